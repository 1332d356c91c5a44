#include "base/probe.h"

static rkv_status probe(const rkv_store *store, const void *start, const void *end)
{
    return status_from_ralloc(
        ralloc_probe_pages(store->heap, start, (uintptr_t)end - (uintptr_t)start));
}

rkv_status probe_header(const rkv_store *store, bool snapshot_slots)
{
    const struct store_header *header = store->header;
    const uint64_t slots = least(array_used(epoch_slots_of(store)) + 1, HEADER_EPOCH_SLOTS);
    TRY(probe_file_system(store));
    TRY(probe(store, store->view->stored_at, store->view->stored_at + 1));
    TRY(probe(store, store->shared, &store->shared->epoch_slots[slots]));
    if (snapshot_slots)
        TRY(probe(store, header->snapshot_slots, &header->snapshot_slots[HEADER_SNAPSHOT_SLOTS]));
    note_stores(store); /* A probe changes the file's time as a store does. */
    return RKV_OK;
}

rkv_status probe_and_remember(rkv_store *store, uint64_t moment)
{
    TRY(probe_header(store, true));
    atomic_store_explicit(&store->probed_at, moment, memory_order_relaxed);
    return RKV_OK;
}
