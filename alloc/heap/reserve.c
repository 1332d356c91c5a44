/*
 * Small blocks share a superblock of the reserve, since a transaction needs many at once. No cache
 * keeps them, and they leave their chain one at a time, so that a process that idles or dies holds
 * only those that it was using.
 *
 * Their spans are on no list. Anyone adds to a chain, but only a holder of GROWTH_LOCK takes from
 * it or releases its span. So the anchor still needs no counter.
 *
 * Superblocks past the first RALLOC_URGENT_RESERVE are kept for ralloc_malloc_reserved(). They only
 * ever hold large blocks, so they need no lock.
 */
#include "heap/reserve.h"

#include "file/locks.h"
#include "heap/extents.h"
#include "heap/spans.h"
#include "heap/usage.h"

/* By size. The second has room for a kibibyte and a header. Class 57, of 1,024 bytes, occurs only
 * in older files. */
static const unsigned kinds[] = {RESERVE_CLASS, RESERVE_CLASS + 3, RESERVE_CLASS + 2};

static uint32_t urgent_end(const struct heap_file *file)
{
    return (uint32_t)least(file->general, FIRST_DATA + RALLOC_URGENT_RESERVE);
}

static void *take_one(const struct heap_file *file, const struct span *span)
{
    _Atomic uint64_t *anchor = &descriptor_at(file, span->first)->anchor;
    uint64_t seen = atomic_load(anchor);
    for (struct chain chain; anchor_read(seen, span, &chain) && chain.count != 0;) {
        uint8_t *block = superblock_at(file, span->first) + chain.first;
        const uint64_t link = peek(link_in(block));
        if (!is_link(link, span->salt, chain.first))
            break;
        note_use(file, span->first, 1);
        const struct chain rest = {link_next(link), chain.count - 1};

        /* Memory order: acquires the block from ralloc_span_give(). Persist order: none, as
         * recovery rebuilds the chains. */
        if (atomic_compare_exchange_strong(anchor, &seen, anchor_word(rest))) {
            poke(link_in(block), 0); /* SP3 */
            return block;
        }
    }
    return NULL;
}

static void *take_existing(const struct heap_file *file, unsigned kind)
{
    void *block = NULL;
    for (uint32_t first = FIRST_DATA; block == NULL && first < file->general; first++) {
        const struct span span = span_at(file, first);
        if (span.kind == kind)
            block = take_one(file, &span);
    }
    return block;
}

static void release_empty_spans(ralloc_heap *heap)
{
    const struct heap_file *file = &heap->file;
    for (uint32_t first = FIRST_DATA; first < file->general; first++) {
        const struct span span = span_at(file, first);
        struct chain chain;
        if (span.kind >= RESERVE_CLASS && span.kind < CLASS_END &&
            anchor_read(atomic_load(&descriptor_at(file, first)->anchor), &span, &chain) &&
            chain.count == span.blocks)
            ralloc_span_release(heap, &span);
    }
}

/* Empty spans stay until their room is needed: a death while carving one would lose it whole. */
static uint32_t claim(ralloc_heap *heap, uint32_t length)
{
    struct heap_file *file = &heap->file;
    const uint32_t claimed =
        ralloc_extent_claim_reserve(file, FIRST_DATA, urgent_end(file), length);
    if (claimed != 0)
        return claimed;
    release_empty_spans(heap);
    return ralloc_extent_claim_reserve(file, FIRST_DATA, urgent_end(file), length);
}

/* Returns its first block, and chains the rest. */
static void *carve(ralloc_heap *heap, uint32_t length, unsigned kind)
{
    const uint32_t first = claim(heap, length);
    if (first == 0)
        return NULL;
    const struct span span = ralloc_span_carve(heap, first, length, kind);
    uint8_t *start = superblock_at(&heap->file, first);
    struct chain chain = {0};
    for (; chain.count + 1 < span.blocks; chain.count++) {
        const uint32_t within = (span.blocks - 1 - chain.count) * (uint32_t)span.size;
        poke(link_in(start + within), link_word(span.salt, within, chain.first));
        chain.first = within;
    }
    atomic_store(&descriptor_at(&heap->file, first)->anchor, anchor_word(chain));
    return start;
}

static void *take(ralloc_heap *heap, size_t size)
{
    for (size_t i = 0; i < sizeof kinds / sizeof *kinds; i++) {
        const unsigned kind = kinds[i];
        if (size > ralloc_classes[kind].size)
            continue;
        void *block = take_existing(&heap->file, kind);
        if (block != NULL || (block = carve(heap, 1, kind)) != NULL)
            return block;
    }
    return carve(heap, superblocks_for(size), KIND_LARGE);
}

void *ralloc_reserve_take(ralloc_heap *heap, size_t size)
{
    if (ralloc_file_lock(&heap->file, GROWTH_LOCK, true) != RALLOC_OK)
        return NULL;
    void *block = take(heap, size);
    ralloc_file_unlock(&heap->file, GROWTH_LOCK);
    return block;
}

/* The last that is free, so that those left lie together. */
static uint32_t borrow_one(ralloc_heap *heap)
{
    struct heap_file *file = &heap->file;
    if (ralloc_file_lock(file, GROWTH_LOCK, true) != RALLOC_OK)
        return 0;
    release_empty_spans(heap);
    uint32_t claimed = 0;
    for (uint32_t end = file->general; claimed == 0 && end > FIRST_DATA; end--)
        claimed = ralloc_extent_claim_reserve(file, end - 1, end, 1);
    ralloc_file_unlock(file, GROWTH_LOCK);
    return claimed;
}

void *ralloc_malloc_reserved(ralloc_heap *heap, bool borrow)
{
    struct heap_file *file = &heap->file;
    if (!heap->ready)
        return NULL;
    const uint32_t first =
        borrow && urgent_end(file) == file->general
            ? borrow_one(heap)
            : ralloc_extent_claim_reserve(file, urgent_end(file), file->general, 1);
    if (first == 0)
        return NULL;
    (void)ralloc_span_carve(heap, first, 1, KIND_LARGE);
    return superblock_at(file, first);
}
