#include "recovery/heap_scan.h"

#include "durability/checkpoint.h"

static bool is_visible(const struct version *version, uint64_t time)
{
    return stamp_load(&version->born) <= time && time < stamp_load(&version->died);
}

static bool collect_span(void *context, const ralloc_span *span)
{
    struct heap_scan *scan = context;
    const rkv_store *store = scan->store;
    const struct checkpoint_slot *slots = store->header->slots;
    const size_t size = span->block.size;

    for (uint64_t i = 0; i < span->count && size >= LINE && size % VERSION_ALIGNMENT == 0; i++) {
        struct version *version = (struct version *)(span->start + i * size);
        if (!ralloc_is_sealed(atomic_load(&version->died)) || !version_is_live(version) ||
            !(is_visible(version, slots[0].time) || is_visible(version, slots[1].time)) ||
            !version_is_intact(version, span->offset + i * size, span->block) ||
            ralloc_inspect(store->heap, version).salt != span->block.salt)
            continue;
        struct leaf_entry *entry = vector_add(&scan->kept, sizeof *entry);
        if (entry == NULL) {
            scan->status = fail_memory(store);
            return false;
        }
        *entry = (struct leaf_entry){version, version->map, 0};
    }
    scan->status = progress_add(&scan->progress, span->offset - scan->progress.done);
    return scan->status == RKV_OK;
}

static bool survives(const struct heap_scan *scan, const struct version *version, uint64_t time)
{
    return is_visible(version, time) &&
           replay_find(&scan->replay, offset_of(scan->store, version)) == NULL;
}

/* X1. Keeps only what the slot sees and its frames leave, if all comes to their digest. Otherwise
 * it gives RKV_NOT_FOUND. */
static rkv_status try_slot(struct heap_scan *scan, unsigned number)
{
    const struct checkpoint_slot *slot = &scan->store->header->slots[number];
    if (!slot_is_valid(scan->store->seed, slot))
        return RKV_NOT_FOUND;
    const rkv_status status = replay_read(&scan->replay, slot, &scan->last_frame);
    if (status == RKV_NO_MEMORY)
        return fail_memory(scan->store);
    scan->broken_frame = scan->broken_frame && status != RKV_OK;
    if (status != RKV_OK)
        return RKV_NOT_FOUND;

    /* Those that survive go to the front, as the other slot may need the rest. */
    struct leaf_entry *entries = scan->kept.items;
    uint64_t digest = replay_births_digest(&scan->replay);
    size_t kept = 0;
    for (size_t i = 0; i < scan->kept.count; i++) {
        const struct leaf_entry entry = entries[i];
        if (!survives(scan, entry.version, slot->time))
            continue;
        digest += version_weight(entry.version);
        entries[i] = entries[kept];
        entries[kept++] = entry;
    }
    if (digest != scan->replay.digest)
        return RKV_NOT_FOUND;
    scan->kept.count = kept;
    scan->slot = number;
    return RKV_OK;
}

bool heap_scan_needs(const struct heap_scan *scan, struct segment segment)
{
    const uint64_t first = scan->store->header->slots[scan->slot].position;
    return most(segment.start, first) < least(segment_end(segment), scan->replay.position);
}

static void mark_kept(ralloc_gc *gc, void *none)
{
    (void)none;
    struct heap_scan *scan = ralloc_gc_context(gc);
    const struct leaf_entry *entries = scan->kept.items;
    for (size_t i = 0; i < scan->kept.count; i++)
        ralloc_mark(gc, entries[i].version);

    for (size_t entry = 0; entry < JOURNAL_SEGMENTS; entry++) {
        const struct segment segment = segment_at(&scan->replay.journal, entry);
        const void *block = address_of(scan->store, segment.offset);
        if (heap_scan_needs(scan, segment) &&
            (ralloc_inspect(scan->store->heap, block).size != segment.size ||
             !ralloc_mark(gc, block)))
            scan->status = fail_damaged(scan->store, "the journal's block", block);
    }
}

rkv_status heap_scan_run(struct heap_scan *scan)
{
    const struct checkpoint_slot *slots = scan->store->header->slots;
    ralloc_scan_spans(scan->store->heap, collect_span, scan);
    TRY(scan->status);

    const unsigned newer = slots[1].time > slots[0].time;
    scan->replay.journal = journal_view_of(scan->store);
    scan->broken_frame = frame_end(&scan->last_frame) != 0;
    const rkv_status status = try_slot(scan, newer);
    TRY(status == RKV_NOT_FOUND ? try_slot(scan, 1 - newer) : status);

    TRY(status_from_ralloc(ralloc_trace(scan->store->heap, mark_kept, scan, &scan->gc)));
    if (scan->status != RKV_OK)
        ralloc_gc_discard(scan->gc);
    return scan->status;
}

void heap_scan_free(struct heap_scan *scan)
{
    free(scan->kept.items);
    free(scan->replay.changes.items);
}
