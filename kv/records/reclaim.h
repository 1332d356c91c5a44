/*
 * Reclaiming: a retired block passes three stages, a chunk of them at a time.
 *
 *   R1  No snapshot sees it. If an older one must get past it, it is spliced out of its chain first
 *       (Wei et al., 2023), so a forgotten snapshot holds only what it sees.
 *   R2  No op that could have reached it still runs (L2).
 *   R3  Neither the last flush that has ended nor the one under way sees it.
 *
 * A tombstone is retired at once by its writer, and by nobody else. It passes R1 by being taken out
 * of the index (B1), or like any version if it has been replaced.
 *
 * Progress: what cannot pass a stage is tried again later, so nothing here waits for a thread. But
 * beside an op that lags, a write that has reclaimed may nap for up to 2 ms: see give_way().
 */
#ifndef KV_RECORDS_RECLAIM_H
#define KV_RECORDS_RECLAIM_H

#include "base/retire.h"

void reclaim_and_end(struct op *op);

static inline bool reclaim_is_due(const struct op *op)
{
    const struct epoch_slot *slot = op->slot;
    const struct chunk *open = chunk_at(op->store, slot->open);
    return open != NULL && (open->count >= CHUNK_BATCH || slot->backlog != 0 ||
                            slot->open_bytes >= CHUNK_BATCH_BYTES);
}

/* Ends a writing op, and now and then reclaims a little more than its epoch slot has retired. */
static inline void write_end(struct op *op)
{
    if (UNLIKELY(reclaim_is_due(op)))
        reclaim_and_end(op);
    else
        op_end(op);
}

/* For a thread that has ended its last op by op_end(), though reclaiming was due. */
void reclaim_belatedly(rkv_store *store);

/* Frees what can be freed in each epoch slot that it can take, and returns whether all are then
 * empty. With `thorough` it waits a little for running ops, and empties the epoch slots' caches
 * too. The caller holds no epoch slot. */
bool reclaim_all(rkv_store *store, bool thorough);

#endif
