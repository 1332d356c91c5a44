/*
 * Checkpoints make an ordinary disk safe, although it takes dirty pages in any order.
 *
 *   X1  A slot names a time and the digest of what is visible then. It counts only if a heap scan
 *       over the file finds that digest, so one sync is enough, and an unfinished one is passed
 *       over.
 *   X2  What the last durable slot sees stays in place until the next one is durable (R3).
 *   X3  Taking a time flips the clock's low bit. Once the writes under way have ended, the epoch
 *       slots' sums for the old bit stand still, although writers go on.
 *   X4  A time is noted before it is taken, and the clock's low bit shows that its checkpoint has
 *       not ended. If its taker dies, the next one repeats every step at that time, as R3 holds
 *       blocks for no other.
 *
 * Progress: a checkpoint waits for writers. No writer waits for it, unless it asks to.
 */
#ifndef KV_DURABILITY_CHECKPOINT_H
#define KV_DURABILITY_CHECKPOINT_H

#include "base/failure.h"

bool slot_is_valid(const rkv_store *store, const struct checkpoint_slot *slot);

/* Starts the clock after `time`, with `digest` visible. Slot `slot` is the one to spare next. */
void checkpoints_start(rkv_store *store, unsigned slot, uint64_t time, uint64_t digest);

/* Takes one even if nothing was written. No other may be under way. */
rkv_status checkpoint_now(rkv_store *store);

/* Returns once one that began after the call is durable; callers that wait together share it. The
 * caller holds no epoch slot. */
rkv_status checkpoint(rkv_store *store);

/* The same, but gives RKV_BUSY if one is under way. */
rkv_status checkpoint_unless_busy(rkv_store *store);

COLD rkv_status fail_unsynced(const rkv_store *store);

/* After a failed sync the kernel may have dropped pages, so a later success would prove nothing. */
static inline rkv_status check_syncs(const rkv_store *store)
{
    return LIKELY(atomic_load(store->view->sync_error) == 0) ? RKV_OK : fail_unsynced(store);
}

#endif
