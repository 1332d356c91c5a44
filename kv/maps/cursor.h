/* Stepping through the records that a snapshot sees in one index, either way. */
#ifndef KV_MAPS_CURSOR_H
#define KV_MAPS_CURSOR_H

#include "maps/snapshot.h"

struct cursor {
    /* The owner sets these. */
    const rkv_snapshot *snapshot;
    struct index *index;
    struct key_range range;
    bool by_hash; /* a hash map's records come in the order of its index, which costs more */

    const struct version *record; /* NULL past the end, and after a failure */
    bool forward;                 /* the way in which `scan` goes on from `batch` */
    size_t at;
    struct scan scan;
    struct batch batch;
};

/* Goes to the first record from `start` on, or else to the last one before it. `start` lies in the
 * range, and is not kept. In a hash map this may also find a lesser key with the same hash. */
rkv_status cursor_seek(struct cursor *cursor, bool forward, struct key start);

rkv_status cursor_leave_batch(struct cursor *cursor, bool forward);

/* For a cursor that is on a record. */
static inline rkv_status cursor_step(struct cursor *cursor, bool forward)
{
    if (UNLIKELY(forward ? cursor->at + 1 == cursor->batch.count : cursor->at == 0))
        return cursor_leave_batch(cursor, forward);
    cursor->at = forward ? cursor->at + 1 : cursor->at - 1;
    cursor->record = cursor->batch.versions[cursor->at];
    return RKV_OK;
}

#endif
