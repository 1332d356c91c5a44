/*
 * The allocator's part in a collection beside running calls: see <ralloc/engine/live.h>.
 *
 *   LV1 From the collection's beginning, whoever takes, lists, carves or releases a superblock
 *       first notes that use in its descriptor. So one without the note has stood still.
 *   LV2 A span that has not stood still until its chain was read is marked whole. Its garbage waits
 *       for the next collection.
 *   LV3 What a running call has in hand, it has put down or used by step 5. So if a superblock has
 *       stood still from step 3 until then, and is nowhere to be had, a dead thread had it.
 */
#include "gc/collection.h"

#include "heap/cache.h"
#include "heap/extents.h"
#include "heap/usage.h"
#include "os/os.h"
#include "process/failure.h"

#include <errno.h>

enum {
    SUSPECT_UNCLAIMED = 1, /* it is in no span, and not free */
    SUSPECT_UNLISTED,      /* it heads a span that should be listed */
};

void ralloc_live_begin(ralloc_heap *heap)
{
    /* Memory order: a call that sees the new generation also sees that it must free nothing. */
    struct shared_state *shared = heap->file.shared;
    atomic_store(&shared->collector, heap->file.view.handle_slot);
    atomic_fetch_add(&shared->generation, UINT64_C(1) << GENERATION_SHIFT);
    atomic_store(&shared->has_leaked, 1);
}

void ralloc_live_end(ralloc_heap *heap)
{
    atomic_store(&heap->file.shared->collector, 0);
}

/* The span as the marks know it. Its descriptors may have changed since. */
static struct span noted_span(const struct marks *marks, uint32_t first)
{
    const struct mark_entry entry = marks->entries[first];
    if (entry.kind == KIND_NONE || entry.distance != 0)
        return (struct span){0};
    return span_from(first, (struct identity){entry.kind, entry.kind == KIND_LARGE, 0});
}

/* A taker may be writing to the block already. LV2 then discards what this has read. */
__attribute__((no_sanitize("thread"), noinline)) static uint64_t racy_link(const uint8_t *block)
{
    return *(const volatile uint64_t *)block;
}

static bool mark_chain(const struct marks *marks, const struct span *span, struct chain chain)
{
    const uint8_t *start = superblock_at(marks->file, span->first);
    for (uint32_t within = chain.first; chain.count > 0; chain.count--) {
        if (!starts_block(&ralloc_classes[span->kind], within) ||
            !marks_add(marks, start + within, false))
            return false;
        const uint64_t link = racy_link(start + within);
        if (!is_link(link, span->salt, within))
            return false;
        within = link_next(link);
    }
    return true;
}

static bool mark_free_blocks(struct collection *collection, const struct span *noted)
{
    const struct heap_file *file = collection->marks.file;
    const struct span span = span_at(file, noted->first);
    struct chain chain = {0, 0};
    if (span.kind != noted->kind)
        return false;
    if (span.kind != KIND_LARGE &&
        !(anchor_read(atomic_load(&descriptor_at(file, span.first)->anchor), &span, &chain) &&
          mark_chain(&collection->marks, &span, chain)))
        return false;

    if (chain.count != 0 && span.kind < RESERVE_CLASS)
        collection->suspects[span.first] = SUSPECT_UNLISTED;
    return !was_used(file, span.first);
}

/* A death while a span is carved or released leaves tails without a head (SP4). */
static bool is_loose_tail(const struct heap_file *file, uint32_t superblock)
{
    const struct identity tail = identity_at(file, superblock);
    const uint32_t head = superblock - tail.extent;
    return tail.kind != KIND_LARGE && tail.extent != 0 && tail.extent <= superblock &&
           is_vacant(descriptor_at(file, head), head);
}

/* A descriptor that is damaged may hide blocks, so its superblock is left alone. */
static bool is_unclaimed(const struct heap_file *file, uint32_t superblock)
{
    return (is_vacant(descriptor_at(file, superblock), superblock) ||
            is_loose_tail(file, superblock)) &&
           !ralloc_extent_is_free(file, superblock) &&
           !ralloc_file_has_metadata(file, superblock, 1);
}

static void mark_free(struct collection *collection)
{
    const struct marks *marks = &collection->marks;
    for (uint32_t at = FIRST_DATA; at < marks->superblocks; at++) {
        const struct span span = noted_span(marks, at);
        if (marks->entries[at].kind == KIND_NONE && is_unclaimed(marks->file, at))
            collection->suspects[at] = SUSPECT_UNCLAIMED;
        if (span.length == 0 || mark_free_blocks(collection, &span))
            continue;

        collection->suspects[at] = 0;
        for (uint32_t word = 0; word < words_for(&span); word++) /* LV2 */
            poke(&marks_of(marks, &span)[word], UINT64_MAX);
    }
}

ralloc_status ralloc_live_mark_free(ralloc_heap *heap, ralloc_gc **gc)
{
    if ((*gc = ralloc_collection_begin(heap, 1, NULL)) == NULL)
        return ralloc_failure();
    struct collection *collection = (*gc)->collection;
    collection->leaked = ralloc_leaked_bytes(heap);
    collection->suspects = ralloc_os_pages(collection->marks.superblocks);
    if (collection->suspects == NULL) {
        ralloc_gc_discard(*gc);
        *gc = NULL;
        return ralloc_fail_system(ENOMEM, heap->file.path, "cannot start the collector");
    }

    INVARIANT(LV1, present_use(&heap->file) != 0);
    mark_free(collection);
    if (!ralloc_spans_touch_listed(heap)) {
        for (uint32_t at = 0; at < collection->marks.superblocks; at++)
            collection->suspects[at] &= SUSPECT_UNCLAIMED;
    }
    return RALLOC_OK;
}

/* LV3. Backwards, as a tail is loose only until its head is used again. */
void ralloc_live_mend(ralloc_gc *gc)
{
    const struct collection *collection = gc->collection;
    ralloc_heap *heap = collection->heap;
    INVARIANT(LV3, present_use(&heap->file) != 0);
    for (uint32_t at = collection->marks.superblocks; at-- > FIRST_DATA;) {
        const uint8_t suspicion = collection->suspects[at];
        if (suspicion == SUSPECT_UNCLAIMED && is_unclaimed(&heap->file, at) &&
            !was_used(&heap->file, at))
            ralloc_span_release(heap, &(struct span){.first = at, .length = 1});
        else if (suspicion == SUSPECT_UNLISTED && !was_used(&heap->file, at))
            ralloc_span_list(heap, collection->marks.entries[at].kind, at);
    }
}

size_t ralloc_live_garbage(ralloc_gc *gc, void **blocks, size_t capacity)
{
    struct collection *collection = gc->collection;
    const struct marks *marks = &collection->marks;
    size_t count = 0;
    for (; collection->next_garbage < marks->superblocks; collection->next_garbage++) {
        const struct span span = noted_span(marks, collection->next_garbage);
        _Atomic uint64_t *words = marks_of(marks, &span);
        for (uint32_t number = 0; number < span.blocks; number++) {
            const uint64_t unmarked = ~peek(&words[number / 64]) >> number % 64;
            if (unmarked == 0)
                number |= 63;
            if (unmarked % 2 == 0)
                continue;
            if (count == capacity)
                return count;
            poke(&words[number / 64], peek(&words[number / 64]) | UINT64_C(1) << number % 64);
            blocks[count++] = superblock_at(marks->file, span.first) + number * span.size;
        }
    }
    if (count == 0) {
        atomic_fetch_sub(&marks->file->shared->leaked, collection->leaked);
        collection->leaked = 0;
    }
    return count;
}

void ralloc_live_free(ralloc_heap *heap, void *const *blocks, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++)
        amend(link_in(blocks[i]), 0); /* SP3: it may have been on a chain that a cache took. */
    ralloc_blocks_give(heap, blocks, count);
}
