/*
 * A read that takes an epoch slot or a snapshot slot stores to the file's header. Once the file
 * system takes no writes, a store to a clean page raises SIGBUS. So such a read first has the
 * kernel make those pages writable, which fails with a status instead.
 *
 * That is done once in a tick of the coarse clock. A failure that begins within the tick is missed.
 */
#ifndef KV_BASE_PROBE_H
#define KV_BASE_PROBE_H

#include "base/epoch.h"

/* Gives RKV_IO unless the header's slots can be stored to. */
rkv_status probe_header(const rkv_store *store, bool snapshot_slots);

/* Only a part of that, which dirties no page. */
static inline rkv_status probe_file_system(const rkv_store *store)
{
    return status_from_ralloc(ralloc_probe_file_system(store->heap));
}

COLD rkv_status probe_and_remember(rkv_store *store, uint64_t moment);

/* The same, unless that has passed in this tick and no sync has cleaned the pages since. */
static inline rkv_status check_stores(rkv_store *store)
{
    const uint64_t moment = coarse_wall_clock_ns() + atomic_load(&store->shared->durable) +
                            (uint64_t)ralloc_sync_error(store->view);
    return LIKELY(atomic_load_explicit(&store->probed_at, memory_order_relaxed) == moment)
               ? RKV_OK
               : probe_and_remember(store, moment);
}

/* Begins the op of a call that only reads. */
static inline rkv_status op_begin_reading(rkv_store *store, struct op *op)
{
    TRY(check_stores(store));
    op_begin(store, 0, op);
    return RKV_OK;
}

#endif
