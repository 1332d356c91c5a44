/*
 * Collecting what dead processes have leaked, while the store is in use. The allocator's side, and
 * the steps, are in <ralloc/engine/live.h>.
 *
 *   E1  A block only ever moves from an index, a log or the journal to an epoch slot's lists, as
 *       nothing is freed. The lists are marked last, each after the op that held its slot has
 *       ended. So a block that was anywhere at the start is found.
 *   E2  Garbage that is a version may still be seen by a snapshot or a flush. It is retired as its
 *       dead writer would have done, and a record that has not died is never touched.
 *
 * Progress: no call waits for a collection, but replaced records are not reused until it has
 * marked. It waits for each running call twice, and gives up if one has stopped. Callers hold no
 * epoch slot.
 */
#ifndef KV_SPACE_COLLECT_H
#define KV_SPACE_COLLECT_H

#include "base/progress.h"

/* For a holder of the catalog's lock. Gives RKV_BUSY, with no message, if it has given up. */
rkv_status collect(rkv_store *store, struct progress *progress);

/* For an open: collects only if the leaks are a large part of the file, which keeps them bounded
 * however short the processes' lives are. */
void collect_if_urgent(rkv_store *store);

/* For the timer: collects any leak, but spends only a small part of the time on it. */
void collect_if_due(rkv_store *store, struct progress *progress);

/* A space_source that empties the dropped maps and collects, or waits for another who does. */
void free_all_space(rkv_store *store);

#endif
