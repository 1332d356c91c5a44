#include "recovery/reap.h"

#include "base/retire.h"
#include "base/snapshot_slot.h"
#include "base/thread_digest.h"
#include "txn/commit.h"

static rkv_status resume(struct op *op)
{
    TRY(status_from_ralloc(ralloc_engine_mark_dirty(op->store->heap))); /* A reader has not yet. */
    TRY(op_use_cache(op));
    ralloc_note_leak(op->store->heap, 0); /* such as a spare leaf: see op_allocate_spare() */
    if ((op->slot->intent & ATTEMPT_COMMIT) != 0)
        commit_resume(op);
    else
        write_resume(op);

    /* A collector may be waiting for this slot, and must find no old block in a cache. */
    ralloc_cache_empty(op->cache);
    return RKV_OK;
}

/* Z1. */
static rkv_status reap_op(rkv_store *store, uint32_t number)
{
    struct op op = {store, array_at(epoch_slots_of(store), number), .number = number,
                    .resumed = true};
    retired_mend(&op);
    if (op.slot->intent != 0)
        TRY(resume(&op));
    op_end(&op);
    return RKV_OK;
}

static bool reap_handle(void *context, unsigned handle_slot)
{
    rkv_store *store = context;
    const struct array epoch_slots = epoch_slots_of(store);
    for (uint32_t number = 0; number < array_used(epoch_slots); number++) {
        if (epoch_slot_holder(array_at(epoch_slots, number)) == handle_slot &&
            reap_op(store, number) != RKV_OK)
            return false;
    }

    for (size_t i = 0; i < TABLE_EXTENDERS; i++) {
        if (atomic_load(&store->shared->extenders[i]) == handle_slot)
            atomic_store(&store->shared->extenders[i], 0);
    }

    /* Memory order: hands the dead one's links to take_right_to_splice(). Persist order: none, as
     * it does not outlive a recovery. */
    atomic_compare_exchange_strong(&store->shared->splicing, &(uint64_t){handle_slot}, 0);
    /* Memory order: hands the dead one's survey to the next remover of expired records. Persist
     * order: none, likewise. */
    atomic_compare_exchange_strong(&store->shared->expiring, &(uint64_t){handle_slot}, 0);
    for (uint32_t number = 0; number < array_used(epoch_slots); number++)
        INVARIANT(Z2, epoch_slot_holder(array_at(epoch_slots, number)) != handle_slot);
    snapshot_slots_release(store, handle_slot);
    thread_digests_release(store, handle_slot);
    return true;
}

void reap_dead(rkv_store *store)
{
    ralloc_reap(store->heap, reap_handle, store);
}

static bool is_anyone_writing(const rkv_store *store)
{
    const struct array epoch_slots = epoch_slots_of(store);
    for (uint32_t number = 0; number < array_used(epoch_slots); number++) {
        const struct epoch_slot *slot = array_at(epoch_slots, number);
        if ((atomic_load(&slot->state) & OP_WRITING) != 0)
            return true;
    }
    return false;
}

void reap_in_passing(rkv_store *store)
{
    if (!store->read_only || !is_anyone_writing(store) || !ralloc_has_living_writer(store->heap))
        reap_dead(store);
}
