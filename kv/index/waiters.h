/*
 * Waiting for a map to change. The root of its index has a futex word, in the cache line that each
 * call reads anyway. The low bit "arms" it.
 *
 *   M1  A waiter arms the word before it looks at the map. A writer reads the word after its write
 *       has taken effect. So the waiter sees the write, or the writer sees the word armed.
 *   M2  That writer adds one, which disarms the word, and wakes all. A waiter leaves nothing else
 *       behind, so it may be killed.
 */
#ifndef KV_INDEX_WAITERS_H
#define KV_INDEX_WAITERS_H

#include "index/root.h"

enum {
    WAITERS_ARMED = 1
};

/* Returns the armed word. */
static inline uint32_t waiters_arm(const rkv_store *store, struct index *index)
{
    const uint32_t seen = atomic_load(&index->changes);
    if ((seen & WAITERS_ARMED) != 0)
        return seen;
    will_write(store, index);
    return atomic_fetch_or(&index->changes, WAITERS_ARMED) | WAITERS_ARMED;
}

static inline void waiters_notify(struct index *index)
{
    /* Memory order: M1, against the fetch-and-or above. Persist order: none, as no waiter outlives
     * a crash. If the CAS fails, another writer has disarmed it. */
    uint32_t seen = atomic_load(&index->changes);
    if (UNLIKELY(seen & WAITERS_ARMED) &&
        atomic_compare_exchange_strong(&index->changes, &seen, seen + 1))
        wake_waiters(&index->changes);
}

#endif
