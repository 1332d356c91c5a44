#include "base/epoch.h"

#include "base/wait.h"

THREAD_LOCAL uint32_t epoch_slot_hint;

static bool is_for_readers(uint32_t number)
{
    return number < HEADER_EPOCH_SLOTS && number >= HEADER_EPOCH_SLOTS - READERS_EPOCH_SLOTS;
}

void op_find_slot(rkv_store *store, unsigned flags, bool allocating, struct op *op)
{
    const struct array epoch_slots = epoch_slots_of(store);
    for (uint64_t round = 0;;) {
        /* Lowest first, so that the epoch slots and caches of a past burst fall idle. */
        const uint64_t used = array_used(epoch_slots);
        for (uint32_t number = 0; number < used; number++) {
            const struct epoch_slot *slot = array_at(epoch_slots, number);
            if (atomic_load(&slot->state) != 0 || (allocating && is_for_readers(number)) ||
                !op_try_slot(store, number, flags, op))
                continue;
            if (!is_for_readers(number)) /* The thread's next op may write. */
                epoch_slot_hint = number;
            return;
        }

        /* Each living thread adds at most one epoch slot beyond the `used` that it saw. */
        uint64_t added = 0;
        if (used >= MAX_EPOCH_SLOTS / 2 ||
            array_extend(store, epoch_slots, EXTEND_PROMPTLY, &added) != RKV_OK) {
            if (allocating || round >= FIRST_NAP_ROUND) /* Reaping may allocate. */
                reap_if_due(store);
            pause_round(round++);
        }
    }
}

rkv_status local_cache_renew(const rkv_store *store, struct local_cache *local)
{
    if (local->cache == NULL && (local->cache = ralloc_cache_create(store->heap)) == NULL)
        return allocation_failure();
    local->generation = ralloc_cache_renew(local->cache);
    return RKV_OK;
}

void local_caches_empty(rkv_store *store)
{
    for (uint64_t number = array_used(epoch_slots_of(store)); number-- > 0;) {
        struct local_cache *local = &store->locals->caches[number];
        if (local->cache == NULL)
            continue;
        struct op op;
        op_begin(store, 0, &op);
        local->generation = ralloc_cache_renew(local->cache);
        ralloc_cache_empty(local->cache);
        op_end(&op);
    }
}

rkv_status op_begin_allocating(rkv_store *store, struct op *op)
{
    TRY(status_from_ralloc(ralloc_engine_mark_dirty(store->heap)));
    if (!op_try_hint(store, 0, op))
        op_find_slot(store, 0, true, op);
    op_leave_epoch(op);
    const rkv_status status = op_use_cache(op);
    if (status != RKV_OK)
        op_end(op);
    return status;
}

uint64_t epoch_oldest(const rkv_store *store)
{
    const struct array epoch_slots = epoch_slots_of(store);
    uint64_t oldest = NO_EPOCH;
    for (uint64_t number = array_used(epoch_slots); number-- > 0;) {
        const struct epoch_slot *slot = array_at(epoch_slots, number);
        const uint64_t state = atomic_load(&slot->state);
        if (state != 0 && state >> OP_EPOCH_SHIFT < oldest)
            oldest = state >> OP_EPOCH_SHIFT;
    }
    return oldest;
}

uint64_t epoch_slots_sum(const rkv_store *store, size_t offset)
{
    const struct array epoch_slots = epoch_slots_of(store);
    uint64_t sum = 0;
    for (uint64_t number = array_used(epoch_slots); number-- > 0;)
        sum += atomic_load(
            (const _Atomic uint64_t *)((uint8_t *)array_at(epoch_slots, number) + offset));
    return sum;
}

/* It costs a system call for each handle, so with many of them it comes less often. */
void reap_if_due(rkv_store *store)
{
    const uint64_t now = now_ns();
    if (now < atomic_load_explicit(&store->reap_due_ns, memory_order_relaxed))
        return;
    const uint64_t pause = (10 + ralloc_count_handles(store->heap) / 4) * MILLISECOND;
    atomic_store_explicit(&store->reap_due_ns, now + pause, memory_order_relaxed);
    store->reap(store);
}

void ops_await(rkv_store *store, unsigned flags, uint64_t patience)
{
    const struct array epoch_slots = epoch_slots_of(store);
    const uint64_t epoch = epoch_advance(store);
    const uint64_t began = now_ns();
    flags |= OP_RUNNING;

    for (uint64_t number = array_used(epoch_slots); number-- > 0;) {
        const struct epoch_slot *slot = array_at(epoch_slots, number);
        for (uint64_t round = 0;; round++) {
            const uint64_t state = atomic_load(&slot->state);
            if ((state & flags) != flags || state >> OP_EPOCH_SHIFT > epoch)
                break;
            if (now_ns() - began > patience)
                return;
            if (epoch_slot_holder(slot) != store->handle_slot)
                reap_if_due(store);
            pause_round(round);
        }
    }
}
