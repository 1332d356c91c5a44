#include "maps/wait.h"

#include "base/probe.h"
#include "index/waiters.h"

/* A writer that is killed wakes nobody, but its reaper does. This is how often a waiter reaps. */
#define LONGEST_SLEEP (900 * MILLISECOND)

/* A token is the map's id, which a clear changes, above its armed word (M1). */
static rkv_status arm(rkv_map *map, uint64_t *token, _Atomic uint32_t **word)
{
    struct op op;
    struct index *index = NULL;
    TRY(op_begin_reading(map->store, &op));
    const rkv_status status = map_index(map, &index);
    if (status == RKV_OK) {
        *token = (uint64_t)index->map << 32 | waiters_arm(map->store, index);
        *word = &index->changes;
    }
    op_end(&op);
    return status;
}

rkv_status map_wait(rkv_map *map, uint64_t *token, uint32_t timeout_ms)
{
    const uint64_t seen = *token;
    for (const uint64_t end = now_ns() + timeout_ms * MILLISECOND;;) {
        reap_if_due(map->store);
        _Atomic uint32_t *word = NULL;
        TRY(arm(map, token, &word));
        if (*token != seen)
            return RKV_OK;
        const uint64_t now = now_ns();
        if (now >= end)
            return RKV_TIMED_OUT;

        INVARIANT(M1, (seen & WAITERS_ARMED) != 0);

        /* The index may be freed by now, but only the kernel reads its word, which has changed. */
        await_change(word, (uint32_t)seen, least(end - now, LONGEST_SLEEP));
    }
}
