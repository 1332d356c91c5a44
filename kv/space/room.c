#include "space/room.h"

#include "space/collect.h"
#include "space/expiry.h"

enum {
    EXPIRY_PATIENCE_MS = 1000, /* A write in a full store waits for records that expire so soon. */
    EXPIRY_BATCH_MS = 20,      /* It waits this much longer, so that it frees more than one. */
};

static void free_all_sorts(rkv_store *store)
{
    expiry_remove_due(store, &(struct progress){0}, true);
    free_all_space(store);
}

rkv_status write_after_making_room(rkv_store *store, bool urgent, write_attempt *attempt,
                                   void *context)
{
    for (const uint64_t until = now_ms() + EXPIRY_PATIENCE_MS;;) {
        const rkv_status status =
            write_retry_when_full(store, urgent, free_all_sorts, attempt, context);
        const uint64_t deadline = earliest_deadline(store);
        const uint64_t wait = deadline - least(deadline, wall_clock_ms()) + EXPIRY_BATCH_MS;
        if (status != RKV_FULL || now_ms() + wait >= until)
            return status;
        nap(wait * MILLISECOND);
    }
}
