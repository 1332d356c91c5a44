/* Marking all that the store holds, for a live collection. Nothing is freed meanwhile. */
#ifndef KV_SPACE_MARK_H
#define KV_SPACE_MARK_H

#include "base/progress.h"
#include "base/vector.h"
#include "index/index.h"

struct marking {
    /* The caller sets these, and zeroes the rest. */
    rkv_store *store;
    ralloc_gc *gc;
    struct progress *progress;

    struct vector tombstones; /* of pointers: those in the indexes, which are left unmarked */
};

/* All that can still be retired: the indexes with their records, the drafts, the tables, the
 * journal and the change logs. */
rkv_status mark_reachable(struct marking *marking);

/* Then what has been, for each epoch slot in turn. `context` is the marking. */
rkv_status mark_retired(const struct op *op, void *context);

#endif
