#include "maps/cursor.h"

static void restart(struct cursor *cursor, bool forward, struct key start)
{
    struct key_range rest = cursor->range;
    *(forward ? &rest.from : &rest.to) = start;
    snapshot_scan(cursor->snapshot, cursor->index, rest, &cursor->scan);
    cursor->forward = forward;
}

/* Moves to the near end of the next batch. That also moves the scan's bound on. */
static rkv_status fetch(struct cursor *cursor)
{
    struct batch *batch = &cursor->batch;
    cursor->record = NULL;
    TRY(scan_next(&cursor->scan, cursor->forward, batch));
    if (cursor->by_hash)
        batch_sort_by_hash(cursor->scan.store, batch);
    if (batch->count != 0) {
        cursor->at = cursor->forward ? 0 : batch->count - 1;
        cursor->record = batch->versions[cursor->at];
    }
    return RKV_OK;
}

rkv_status cursor_seek(struct cursor *cursor, bool forward, struct key start)
{
    cursor->record = NULL;
    if (forward && start.bytes == NULL)
        return RKV_OK;
    restart(cursor, forward, start);
    return fetch(cursor);
}

rkv_status cursor_leave_batch(struct cursor *cursor, bool forward)
{
    if (forward != cursor->forward) {
        restart(cursor, forward, version_key(cursor->record));
        cursor->scan.after = forward;
    }
    return fetch(cursor);
}
