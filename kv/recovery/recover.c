#include "recovery/recover.h"

#include "base/deadlines.h"
#include "base/thread_digest.h"
#include "durability/checkpoint.h"
#include "durability/flush.h"
#include "durability/journal.h"
#include "records/catalog.h"
#include "recovery/rebuild.h"
#include "recovery/trace.h"

#include <stdio.h>

/* Most of it is never used, and its pages stay clean. */
static void zero_where_needed(void *start, size_t size)
{
    static const uint8_t zeros[LINE];
    for (uint8_t *line = start; line < (uint8_t *)start + size; line += LINE) {
        if (memcmp(line, zeros, LINE) != 0)
            memset(line, 0, LINE);
    }
}

void shared_clear(const rkv_store *store)
{
    zero_where_needed(store->shared, sizeof *store->shared);
    zero_where_needed(store->header->snapshot_slots, sizeof store->header->snapshot_slots);
}

void shared_start(const rkv_store *store)
{
    struct shared *shared = store->shared;
    ralloc_forbid_resuming(store->heap);
    shared_clear(store);
    shared->incarnation = ralloc_random();
    atomic_store(&shared->catalog_changes, 1 << CHANGES_SHIFT); /* unlike a new handle's */
}

/* For when nothing rests on it any more. Its blocks are free, or about to be swept. */
static void forget_journal(const rkv_store *store)
{
    if (has_journal(store))
        journal_table_init(&store->header->journal);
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
static rkv_status finish(rkv_store *store, struct starting_point point)
{
    flag_store(&store->header->dropped_maps, true);
    flushes_start(store, point);
    INVARIANT(Y3, point.time < atomic_load(&store->shared->clock));
    INVARIANT(A3, atomic_load(&store->header->deadlines.earliest) == 0);
    INVARIANT(B3, atomic_load(&store->shared->has_graveyards) == 0);
    TRY(flush_alone(store));
    journal_free_before(store, UINT64_MAX);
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
    const struct frame_header *last_frame;
    uint64_t sum;
    uint32_t covering; /* how many of the first cover that frame */
    uint32_t seen;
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

    const struct journal_view journal = journal_view_of(total->trace->store);
    if (total->covering == total->seen++ &&
        frames_are_covered(&journal, frame_end(total->last_frame), thread_digest))
        total->covering++;
}

/* Adds up the thread digests, and lists in `resolutions` the edits that resolve their attempts. */
static rkv_status check_thread_digests(struct trace *trace, const struct frame_header *last_frame,
                                       struct vector *resolutions)
{
    const struct vector repairs = trace->repairs;
    struct digest_sum total = {trace, last_frame, 0, 0, 0};
    trace->repairs = *resolutions;
    thread_digests_visit(trace->store, add_thread_digest, &total);
    *resolutions = trace->repairs;
    trace->repairs = repairs;

    TRY(trace_status(trace));
    if (total.sum != trace->digest)
        return fail(RKV_CORRUPT, trace->store, "the records are not those last written");
    if (total.covering < last_frame->thread_digests) /* T3 */
        return fail(RKV_CORRUPT, trace->store, "the records are older than the journal");
    return RKV_OK;
}

/* Gives RKV_CORRUPT only if it has written nothing. */
static rkv_status keep_traced(struct trace *trace, const struct frame_header *last_frame,
                              struct vector *resolutions)
{
    rkv_store *store = trace->store;
    TRY(trace_run(trace));
    rkv_status status =
        trace->keep_digests ? check_thread_digests(trace, last_frame, resolutions) : RKV_OK;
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

    forget_journal(store);
    deadlines_drop(store, trace->has_deadlines);
    apply(&trace->restamps);
    TRY(status_from_ralloc(ralloc_sweep(trace->gc)));
    store->catalog = ralloc_get_root(store->heap, CATALOG_ROOT, NULL);
    store->recovery = RKV_RECOVERY_KEPT_ALL;

    /* No frame follows the new checkpoint, so any position will do. */
    const unsigned slot = newest_slot(store->header);
    const struct checkpoint_slot *newest = &store->header->slots[slot];
    const uint64_t time = slot_is_valid(store->seed, newest) ? newest->time : 1;
    return finish(store,
                  (struct starting_point){slot, most(most(time, last_frame->time), trace->latest),
                                          trace->digest, 0});
}

static rkv_status recover_by_trace(rkv_store *store, struct progress progress,
                                   const struct frame_header *last_frame, bool has_checkpoints)
{
    struct trace trace = {.store = store, .progress = progress, .keep_digests = has_checkpoints};
    struct vector resolutions = {NULL, 0, 0};
    const rkv_status status = keep_traced(&trace, last_frame, &resolutions);
    free(resolutions.items);
    trace_free(&trace);
    return status;
}

/* By heap scan. */

/* The sweep is about to free them. */
static void drop_needless_segments(const struct heap_scan *scan)
{
    for (size_t entry = 0; has_journal(scan->store) && entry < JOURNAL_SEGMENTS; entry++) {
        if (!heap_scan_needs(scan, segment_at(&scan->replay.journal, entry)))
            journal_drop_entry(&scan->store->header->journal, entry);
    }
}

static bool has_deadlines(const struct vector *kept)
{
    const struct leaf_entry *entries = kept->items;
    for (size_t i = 0; i < kept->count; i++) {
        if ((entries[i].version->flags & VERSION_EXPIRES) != 0)
            return true;
    }
    return false;
}

static rkv_status keep_scanned(struct heap_scan *scan)
{
    rkv_store *store = scan->store;
    TRY(heap_scan_run(scan));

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
    drop_needless_segments(scan);
    TRY(status_from_ralloc(ralloc_sweep(scan->gc)));

    /* Persist order: a dead version lives on in a swept span until its descriptor is durably gone,
     * and a new node could change its stamps. */
    TRY(sync_file(store));
    INVARIANT(Y2, flag_is_set(&store->header->rebuilding));
    TRY(rebuild(scan));
    deadlines_drop(store, has_deadlines(&scan->kept));
    const struct replay *replay = &scan->replay;
    thread_digests_correct(store, replay->digest);
    store->recovery = RKV_RECOVERY_CHECKPOINT;
    return finish(
        store, (struct starting_point){scan->slot, replay->time, replay->digest, replay->position});
}

static rkv_status recover_by_heap_scan(rkv_store *store, struct progress progress,
                                       const struct frame_header *last_frame, const char *cause)
{
    struct heap_scan scan = {.store = store, .progress = progress, .last_frame = *last_frame};
    const rkv_status status = keep_scanned(&scan);
    heap_scan_free(&scan);
    if (status != RKV_NOT_FOUND)
        return status;
    if (scan.broken_frame)
        return fail(RKV_CORRUPT, store,
                    "the store crashed, and its journal or its checkpoint is damaged");
    if (cause[0] == '\0')
        return fail(RKV_CORRUPT, store, "the store crashed, and no checkpoint in it is whole");
    return fail_at(RKV_CORRUPT, NULL, 0, "%s, and no checkpoint is whole", cause);
}

static rkv_status find_last_frame(const rkv_store *store, struct frame_header *last)
{
    const struct journal_view journal = journal_view_of(store);
    if (!journal_table_is_intact(&journal))
        return fail_damaged(store, "the journal's table", journal.table);
    for (size_t entry = 0; entry < JOURNAL_SEGMENTS; entry++) {
        const struct segment segment = segment_at(&journal, entry);
        ralloc_read_ahead(store->heap, address_of(store, segment.offset), segment.size);
    }
    if (frame_find_last(&journal, last) == RKV_NO_MEMORY)
        return fail_memory(store);
    if (last->size == 0 && last->position != 0) {
        const uint64_t used = array_used(thread_digests_of(store));
        last->thread_digests = (uint32_t)most(used, most(last->thread_digests, 1));
    }
    return RKV_OK;
}

rkv_status recover(rkv_store *store, const rkv_options *options)
{
    const bool has_checkpoints = store->view->condition == RALLOC_CRASHED_DISK;
    struct progress progress =
        progress_of(options, store->view->path, "recovering", atomic_load(store->length));

    struct frame_header last_frame = {0};
    if (has_checkpoints && has_journal(store))
        TRY(find_last_frame(store, &last_frame));

    char cause[512] = "";
    if (!has_checkpoints || !flag_is_set(&store->header->rebuilding)) {
        const rkv_status status = recover_by_trace(store, progress, &last_frame, has_checkpoints);
        if (status != RKV_CORRUPT || !has_checkpoints)
            return status;
        (void)snprintf(cause, sizeof cause, "%s", ralloc_error_message());
    }
    progress.task = "going back to a checkpoint";
    return recover_by_heap_scan(store, progress, &last_frame, cause);
}

rkv_status recover_in_place(rkv_store *store)
{
    return recover_by_trace(store, (struct progress){0}, &(struct frame_header){0}, !store->pmem);
}

rkv_status resume_closed(rkv_store *store)
{
    const unsigned number = newest_slot(store->header);
    const struct checkpoint_slot *slot = &store->header->slots[number];
    if (!slot_is_valid(store->seed, slot))
        return fail_damaged(store, "the checkpoint", store->header->slots);
    store->catalog = ralloc_get_root(store->heap, CATALOG_ROOT, NULL);
    if (!index_is_intact(store, store->catalog, CATALOG_MAP) ||
        store->catalog->kind != RKV_SKIPLIST)
        return fail(RKV_CORRUPT, store, "the root of the catalog is damaged");

    shared_start(store);
    flag_store(&store->header->rebuilding, false);
    thread_digests_correct(store, slot->digest);
    deadlines_check(store);
    forget_journal(store);
    flushes_start(store, (struct starting_point){number, slot->time, slot->digest, slot->position});
    return RKV_OK;
}

void resume_shared(rkv_store *store)
{
    store->catalog = ralloc_get_root(store->heap, CATALOG_ROOT, NULL);
    store->opened_at = store->shared->opened_at;
}
