#include "recovery/recover.h"

#include "base/thread_digest.h"
#include "durability/checkpoint.h"
#include "records/catalog.h"
#include "recovery/heap_scan.h"
#include "recovery/trace.h"

#include <stdio.h>

void shared_start(const rkv_store *store)
{
    struct shared *shared = store->shared;
    memset(shared, 0, sizeof *shared);
    shared->incarnation = ralloc_random();
    atomic_store(&shared->catalog_changes, 1 << CHANGES_SHIFT); /* unlike a new handle's */
}

static unsigned newest_slot(const rkv_store *store)
{
    const struct checkpoint_slot *slots = store->header->slots;
    return slot_is_valid(store, &slots[1]) &&
           (!slot_is_valid(store, &slots[0]) || slots[1].time > slots[0].time);
}

static rkv_status sync_file(const rkv_store *store)
{
    return status_from_ralloc(ralloc_sync_file(store->heap));
}

static void apply(const struct vector *edits)
{
    const struct edit *edit = edits->items;
    for (size_t i = 0; i < edits->count; i++)
        __atomic_store_n((uint64_t *)edit[i].word, edit[i].value, __ATOMIC_RELEASE);
}

static void drop_digest_blocks(const rkv_store *store)
{
    for (unsigned block = 0; block < TABLE_BLOCKS; block++)
        pptr_store(&store->header->digest_table.blocks[block], NULL);
}

/* Y3, into the slot that the decision did not rest on. */
static rkv_status finish(rkv_store *store, unsigned slot, uint64_t time, uint64_t digest)
{
    flag_store(&store->header->dropped_maps, true);
    checkpoints_start(store, slot, time, digest);
    TRY(checkpoint_now(store));
    flag_store(&store->header->rebuilding, false);
    return RKV_OK;
}

/* By trace. */

static bool attempt_succeeded(const struct trace *trace, uint64_t attempt)
{
    const rkv_store *store = trace->store;
    const uint64_t offset = attempt & ~(uint64_t)ATTEMPT_COMMIT;
    const void *address = (const void *)((uintptr_t)store->base + offset);
    const ralloc_block block = ralloc_inspect(store->heap, address);
    if (block.size < LINE)
        return false;
    if ((attempt & ATTEMPT_COMMIT) != 0)
        return atomic_load(&((const struct commit *)address)->state) == ralloc_seal(COMMIT_DONE);

    /* Only a linked version is ever stamped, and until then it is its key's newest. */
    const struct version *version = address;
    if (!version_is_intact(version, offset, block))
        return false;
    const struct version *const *unstamped = trace->unstamped.items;
    for (size_t i = 0; i < trace->unstamped.count; i++) {
        if (unstamped[i] == version)
            return true;
    }
    return stamp_load(&version->born) < PENDING;
}

struct digest_sum {
    struct trace *trace;
    uint64_t sum;
};

static void add_thread_digest(void *context, struct thread_digest *thread_digest)
{
    struct digest_sum *total = context;
    const uint64_t attempt = atomic_load(&thread_digest->attempt);
    uint64_t digest = atomic_load(&thread_digest->sum);
    if (attempt != 0) {
        if (attempt_succeeded(total->trace, attempt))
            digest = atomic_load(&thread_digest->after);

        /* Persist order: these go before the other repairs, which remove what they rest on. */
        trace_repair(total->trace, &thread_digest->sum, digest);
        trace_repair(total->trace, &thread_digest->attempt, 0);
    }
    total->sum += digest;
}

/* Adds up the thread digests, and lists in `resolutions` the edits that resolve their attempts. */
static rkv_status check_thread_digests(struct trace *trace, struct vector *resolutions)
{
    const struct vector repairs = trace->repairs;
    struct digest_sum total = {trace, 0};
    trace->repairs = *resolutions;
    thread_digests_visit(trace->store, add_thread_digest, &total);
    *resolutions = trace->repairs;
    trace->repairs = repairs;

    TRY(trace->status);
    if (total.sum != trace->digest)
        return fail(RKV_CORRUPT, trace->store, "the records are not those last written");
    return RKV_OK;
}

/* Gives RKV_CORRUPT only if it has written nothing. */
static rkv_status keep_traced(struct trace *trace, struct vector *resolutions)
{
    rkv_store *store = trace->store;
    TRY(trace_run(trace));
    rkv_status status = trace->keep_digests ? check_thread_digests(trace, resolutions) : RKV_OK;
    if (status == RKV_OK) {
        shared_start(store);
        if (!trace->keep_digests)
            drop_digest_blocks(store);
        apply(resolutions);
        thread_digests_correct(store, trace->digest);
        apply(&trace->repairs);
        status = sync_file(store); /* Y1 */
    }
    if (status != RKV_OK) {
        ralloc_gc_discard(trace->gc);
        return status;
    }

    apply(&trace->restamps);
    TRY(status_from_ralloc(ralloc_sweep(trace->gc)));
    store->catalog = ralloc_get_root(store->heap, CATALOG_ROOT, NULL);
    store->recovery = RKV_RECOVERY_KEPT_ALL;

    const unsigned slot = newest_slot(store);
    const struct checkpoint_slot *newest = &store->header->slots[slot];
    const uint64_t time = slot_is_valid(store, newest) ? newest->time : 1;
    return finish(store, slot, time > trace->latest ? time : trace->latest, trace->digest);
}

static rkv_status recover_by_trace(rkv_store *store, struct progress progress)
{
    struct trace trace = {.store = store,
                          .progress = progress,
                          .keep_digests = store->view->condition == RALLOC_CRASHED_DISK};
    struct vector resolutions = {NULL, 0, 0};
    const rkv_status status = keep_traced(&trace, &resolutions);
    free(resolutions.items);
    trace_free(&trace);
    return status;
}

/* By heap scan. */

static rkv_status keep_scanned(struct heap_scan *scan)
{
    rkv_store *store = scan->store;
    TRY(heap_scan_run(scan));
    const struct checkpoint_slot slot = store->header->slots[scan->slot];

    shared_start(store);
    flag_store(&store->header->rebuilding, true); /* Y2 */
    const rkv_status status = sync_file(store);   /* Y1 */
    if (status != RKV_OK) {
        ralloc_gc_discard(scan->gc);
        return status;
    }

    const struct leaf_entry *entries = scan->kept.items;
    for (size_t i = 0; i < scan->kept.count; i++) {
        if (stamp_load(&entries[i].version->died) != NEVER)
            stamp_store(&entries[i].version->died, NEVER);
    }
    drop_digest_blocks(store);
    thread_digests_correct(store, slot.digest);
    TRY(status_from_ralloc(ralloc_sweep(scan->gc)));

    /* Persist order: a dead version lives on in a swept span until its descriptor is durably gone,
     * and a new node could change its stamps. */
    TRY(sync_file(store));
    TRY(heap_scan_rebuild(scan));
    store->recovery = RKV_RECOVERY_CHECKPOINT;
    return finish(store, scan->slot, slot.time, slot.digest);
}

static rkv_status recover_by_heap_scan(rkv_store *store, struct progress progress,
                                       const char *cause)
{
    struct heap_scan scan = {.store = store, .progress = progress};
    const rkv_status status = keep_scanned(&scan);
    free(scan.kept.items);
    if (status != RKV_NOT_FOUND)
        return status;
    if (cause[0] == '\0')
        return fail(RKV_CORRUPT, store, "the store crashed, and no checkpoint in it is whole");
    return fail_at(RKV_CORRUPT, NULL, 0, "%s, and no checkpoint is whole", cause);
}

rkv_status recover(rkv_store *store, const rkv_options *options)
{
    const bool has_checkpoints = store->view->condition == RALLOC_CRASHED_DISK;
    struct progress progress =
        progress_of(options, store->view->path, "recovering", atomic_load(store->length));

    char cause[512] = "";
    if (!has_checkpoints || !flag_is_set(&store->header->rebuilding)) {
        const rkv_status status = recover_by_trace(store, progress);
        if (status != RKV_CORRUPT || !has_checkpoints)
            return status;
        (void)snprintf(cause, sizeof cause, "%s", ralloc_error_message());
    }
    progress.task = "going back to a checkpoint";
    return recover_by_heap_scan(store, progress, cause);
}

rkv_status resume_closed(rkv_store *store)
{
    const unsigned number = newest_slot(store);
    const struct checkpoint_slot *slot = &store->header->slots[number];
    if (!slot_is_valid(store, slot))
        return fail_damaged(store, "the checkpoint", store->header->slots);
    store->catalog = ralloc_get_root(store->heap, CATALOG_ROOT, NULL);
    if (!index_is_intact(store, store->catalog, CATALOG_MAP) ||
        store->catalog->kind != RKV_SKIPLIST)
        return fail(RKV_CORRUPT, store, "the root of the catalog is damaged");

    shared_start(store);
    flag_store(&store->header->rebuilding, false);
    thread_digests_correct(store, slot->digest);
    checkpoints_start(store, number, slot->time, slot->digest);
    return RKV_OK;
}

void resume_shared(rkv_store *store)
{
    store->catalog = ralloc_get_root(store->heap, CATALOG_ROOT, NULL);
    store->opened_at = store->shared->opened_at;
}
