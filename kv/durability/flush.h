/*
 * A flush makes all earlier writes durable on an ordinary disk, although that takes dirty pages in
 * any order. It appends one frame to the journal. Where that would cost about as much, or there is
 * no room for it, it takes a checkpoint instead.
 *
 *   X3  Taking a time flips the clock's low bit. Once the writes under way have ended, the epoch
 *       slots' sums and logs for the old bit stand still, although writers go on.
 *   X4  A time is noted before it is taken, and the clock's low bit shows that its flush has not
 *       ended. If its leader dies, the next one takes a checkpoint at that time, as R3 holds blocks
 *       for no other.
 *
 * Progress: a flush waits for writers. No writer waits for it, unless it asks to. Callers hold no
 * epoch slot.
 */
#ifndef KV_DURABILITY_FLUSH_H
#define KV_DURABILITY_FLUSH_H

#include "base/failure.h"

/* The state that a first open has found or made. */
struct starting_point {
    unsigned slot; /* the one to spare at the next checkpoint */
    uint64_t time;
    uint64_t digest;
    uint64_t position; /* in the journal */
};

/* Starts the clock after it. */
void flushes_start(rkv_store *store, struct starting_point point);

/* Takes a checkpoint even if nothing was written. The caller has the file to itself. */
rkv_status flush_alone(rkv_store *store);

/* Returns once one that began after the call is durable; callers that wait together share it. */
rkv_status flush(rkv_store *store);

/* The same, but gives RKV_BUSY if one is under way. */
rkv_status flush_unless_busy(rkv_store *store);

/* Flushes by a checkpoint, and gives the journal's space back to the heap. */
rkv_status flush_and_free_journal(rkv_store *store);

/* Whether the last flush covers every write that has ended. */
bool all_is_flushed(const rkv_store *store);

COLD rkv_status fail_unsynced(const rkv_store *store);

/* A sync of a deleted file succeeds, but nobody will find what it wrote. */
static inline rkv_status check_not_deleted(const rkv_store *store)
{
    return status_from_ralloc(ralloc_check_not_deleted(store->heap));
}

/* After a failed sync the kernel may have dropped pages, so a later success would prove nothing. */
static inline rkv_status check_syncs(const rkv_store *store)
{
    return LIKELY(ralloc_sync_error(store->view) == 0) ? RKV_OK : fail_unsynced(store);
}

#endif
