#include "space/room.h"

#include "space/collect.h"
#include "space/expiry.h"

enum {
    EXPIRY_PATIENCE_MS = 1000, /* A write in a full store waits for records that expire so soon. */
    FIRST_BATCH_MS = 20,       /* It waits this much longer, so that it frees more than one. */
};

bool has_made_room(rkv_store *store, rkv_status status)
{
    if (status != RKV_FULL || !expiry_is_due(store))
        return false;
    expiry_remove_due(store, &(struct progress){0}, true);
    return true;
}

rkv_status write_after_making_room(rkv_store *store, bool urgent, write_attempt *attempt,
                                   rkv_progress *let_go, void *context)
{
    /* Only the waits count, so that a slow disk does not use up the patience. */
    for (uint64_t waited = 0, batch = FIRST_BATCH_MS;; batch *= 2) {
        expiry_remove_due(store, &(struct progress){.report = let_go, .context = context}, true);
        const rkv_status status =
            write_retry_when_full(store, urgent, free_all_space, attempt, context);
        const uint64_t deadline = earliest_deadline(store);
        const uint64_t wait = deadline - least(deadline, wall_clock_ms()) + batch;
        waited += wait;
        if (status != RKV_FULL || waited >= EXPIRY_PATIENCE_MS)
            return status;
        nap(wait * MILLISECOND);
    }
}
