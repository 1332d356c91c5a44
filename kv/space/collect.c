#include "space/collect.h"

#include "base/retire.h"
#include "maps/change.h"
#include "records/catalog.h"
#include "space/mark.h"

enum {
    PATIENCE_MS = 200, /* for one call: more than a busy machine keeps a thread waiting */
    RETRY_MS = 1000,   /* after giving up */
    IDLE_PER_BUSY = 20,
    TINY_FILE = 4 << 20, /* takes less to collect than to open */
    SMALL_LEAK = 256 << 10,
    FILE_PER_URGENT_LEAK = 6,
    FILE_PER_DUE_LEAK = 32,
    GARBAGE_BATCH = 256,
};

typedef rkv_status slot_visitor(const struct op *op, void *context);

/* One round of a wait that began at `since`. */
static bool is_patient(rkv_store *store, uint64_t since, uint64_t round)
{
    reap_if_due(store);
    pause_round(round);
    return now_ms() - since < PATIENCE_MS;
}

/* Returns once each call that was running has ended, by taking its slot. `visit` may be NULL. */
static rkv_status await_calls(rkv_store *store, slot_visitor *visit, void *context)
{
    for (size_t i = 0; i < TABLE_EXTENDERS; i++) {
        for (uint64_t round = 0, since = now_ms(); atomic_load(&store->shared->extenders[i]) != 0;
             round++) {
            if (!is_patient(store, since, round))
                return RKV_BUSY;
        }
    }

    for (uint32_t number = 0; number < array_used(epoch_slots_of(store)); number++) {
        struct op op;
        for (uint64_t round = 0, since = now_ms(); !op_try_slot(store, number, 0, &op); round++) {
            if (!is_patient(store, since, round))
                return RKV_BUSY;
        }
        op_leave_epoch(&op);
        const rkv_status status = visit != NULL ? visit(&op, context) : RKV_OK;
        op_end(&op);
        TRY(status);
    }
    return RKV_OK;
}

static rkv_status retire_tombstones(const struct marking *marking)
{
    struct op op;
    TRY(op_begin_allocating(marking->store, &op));
    for (size_t i = 0; i < marking->tombstones.count; i++) {
        const struct version *tombstone = ((struct version **)marking->tombstones.items)[i];
        if (ralloc_mark(marking->gc, tombstone))
            retire(&op, tombstone, RETIRED_VERSION);
    }
    op_end(&op);
    return RKV_OK;
}

/* E1. */
static rkv_status mark_all(struct marking *marking)
{
    TRY(mark_reachable(marking));
    TRY(await_calls(marking->store, mark_retired, marking));
    ralloc_live_mend(marking->gc);
    return retire_tombstones(marking);
}

/* E2. Gives true if the block may be freed at once, which overwrites a checksum (V2). */
static bool retire_unless_unseen(const struct op *op, const void *block)
{
    const rkv_store *store = op->store;
    const struct version *version = block;
    if (!version_is_intact(version, offset_of(store, block), ralloc_inspect(store->heap, block)) ||
        stamp_load(&version->born) >= PENDING)
        return true;
    if (stamp_load(&version->died) == NEVER)
        return !version_is_live(version);
    retire(op, version, RETIRED_VERSION);
    return false;
}

static rkv_status dispose_of_garbage(rkv_store *store, ralloc_gc *gc)
{
    (void)epoch_advance(store); /* O1: an optimistic get may have begun before it was garbage. */
    void *blocks[GARBAGE_BATCH];
    for (size_t count = 0; (count = ralloc_live_garbage(gc, blocks, GARBAGE_BATCH)) != 0;) {
        struct op op;
        TRY(op_begin_allocating(store, &op));
        uint32_t unseen = 0;
        for (size_t i = 0; i < count; i++) {
            if (retire_unless_unseen(&op, blocks[i]))
                blocks[unseen++] = blocks[i];
        }
        ralloc_live_free(store->heap, blocks, unseen);
        op_end(&op);
    }
    return RKV_OK;
}

static rkv_status collect_now(rkv_store *store, struct progress *progress)
{
    /* Giving up later would leak what the living have in their caches. */
    TRY(await_calls(store, NULL, NULL));
    TRY(status_from_ralloc(ralloc_engine_mark_dirty(store->heap)));

    struct marking marking = {.store = store, .progress = progress};
    ralloc_live_begin(store->heap);
    rkv_status status = await_calls(store, NULL, NULL);
    if (status == RKV_OK)
        status = status_from_ralloc(ralloc_live_mark_free(store->heap, &marking.gc));
    if (status == RKV_OK)
        status = mark_all(&marking);
    ralloc_live_end(store->heap);

    if (status == RKV_OK)
        status = dispose_of_garbage(store, marking.gc);
    if (status != RKV_OK) /* The caches were given up for nothing, so another must follow. */
        ralloc_note_leak(store->heap, 0);
    ralloc_gc_discard(marking.gc);
    free(marking.tombstones.items);
    return status;
}

rkv_status collect(rkv_store *store, struct progress *progress)
{
    /* Its last holder may have died in a collection, which ends when that is reaped. */
    store->reap(store);
    const uint64_t began = now_ms();
    const rkv_status status = collect_now(store, progress);
    const uint64_t ended = now_ms();
    store->shared->collection_took_ms = status == RKV_OK ? ended - began : UINT32_MAX;
    store->shared->collection_ms = ended;
    if (status == RKV_OK)
        atomic_store(&store->has_collected, true);
    return status;
}

/* `is_large` says whether the leaks are too large to wait until the last collection is paid for. */
static void collect_unless_busy(rkv_store *store, struct progress *progress, bool is_large)
{
    if (catalog_lock(store, false) != RKV_OK)
        return;
    const struct shared *shared = store->shared;
    const bool gave_up = shared->collection_took_ms == UINT32_MAX;
    const uint64_t rest = gave_up    ? RETRY_MS
                          : is_large ? 0
                                     : shared->collection_took_ms * IDLE_PER_BUSY;
    if (now_ms() - shared->collection_ms >= rest)
        (void)collect(store, progress);
    catalog_unlock(store);
}

static bool leaks_exceed(const rkv_store *store, uint64_t part)
{
    return ralloc_leaked_bytes(store->heap) >= most(SMALL_LEAK, atomic_load(store->length) / part);
}

void collect_if_urgent(rkv_store *store)
{
    const bool is_free = store->view->resumed && atomic_load(store->length) <= TINY_FILE;
    if (leaks_exceed(store, FILE_PER_URGENT_LEAK) ||
        (is_free && ralloc_leaked_bytes(store->heap) != 0))
        collect_unless_busy(store, &(struct progress){0}, true);
}

void collect_if_due(rkv_store *store, struct progress *progress)
{
    if (ralloc_leaked_bytes(store->heap) != 0)
        collect_unless_busy(store, progress, leaks_exceed(store, FILE_PER_DUE_LEAK));
}

void free_all_space(rkv_store *store)
{
    maps_free_space(store);
    store->reap(store);
    if (ralloc_leaked_bytes(store->heap) == 0 && atomic_load(store->view->collector) == 0)
        return;
    if (catalog_lock(store, true) == RKV_OK) {
        catalog_unlock(store);
        collect_unless_busy(store, &(struct progress){0}, true);
    }
}
