/* What a cache does when its fast path cannot: refill a bin, make room in one, or go large. */
#include "heap/cache.h"

#include "file/paging.h"
#include "heap/extents.h"
#include "heap/reserve.h"
#include "heap/usage.h"
#include "process/failure.h"

#define LARGEST_SUPPLIED       32768U
#define EXCHANGES_PER_EMPTYING 32 /* keeps a heap that just fits from emptying caches all day */

static bool is_ready(const ralloc_heap *heap)
{
    if (!heap->ready && ralloc_heap_recovered(heap) == RALLOC_OK)
        (void)ralloc_fail(RALLOC_INVALID, heap->file.path, "the heap is not marked dirty");
    return heap->ready;
}

/* Finds superblocks, by ever dearer means. A few cached blocks can pin many spans. */
static uint32_t obtain(ralloc_cache *cache, uint32_t count)
{
    ralloc_heap *heap = cache->heap;
    struct heap_file *file = &heap->file;
    cache->exchanges++;

    uint32_t first = ralloc_extent_claim(file, file->general, count);
    if (first == 0 && ralloc_spans_purge(heap, PURGE_WORTHWHILE))
        first = ralloc_extent_claim(file, file->general, count);
    if (first == 0 && cache->exchanges >= EXCHANGES_PER_EMPTYING) {
        ralloc_cache_empty(cache);
        (void)ralloc_spans_purge(heap, PURGE_WORTHWHILE);
        first = ralloc_extent_claim(file, file->general, count);
    }
    if (first == 0)
        first = ralloc_extent_claim_growing(file, count, true);
    if (first == 0) {
        ralloc_cache_empty(cache);
        ralloc_spans_unpark(heap);

        /* Counts that an earlier open left may be wrong. Ours are right (SP5). */
        const bool again = atomic_exchange(&heap->was_full, true);
        (void)ralloc_spans_purge(heap, again ? PURGE_COUNTED : PURGE_ALL);
        first = ralloc_extent_claim(file, file->general, count);
    }
    return first;
}

static void *supply(ralloc_cache *cache, const struct span *span, struct chain chain)
{
    struct bin *bin = &cache->bins[span->kind];
    bin->span = superblock_at(&cache->heap->file, span->first);
    const bool fresh = chain.count == span->blocks;
    bin->salt = fresh ? 0 : span->salt;
    bin->next = bin->span + (fresh ? 0 : chain.first);
    set_left(bin, chain.count);
    will_write(&cache->heap->file, bin->next);

    /* A span of each big class for each thread would take megabytes, so threads share those. */
    void *block = supply_take(bin);
    if (bin->size > LARGEST_SUPPLIED)
        ralloc_cache_empty_bin(cache, span->kind);
    ralloc_cache_account(cache, span->kind);
    return block;
}

/* A block of a span that exists already, or NULL. */
static void *reuse(ralloc_cache *cache, unsigned kind, bool last_resort)
{
    void *block = bin_take(&cache->bins[kind]);
    struct span span;
    struct chain chain;
    while (block == NULL && ralloc_span_take(cache->heap, kind, last_resort, &span, &chain)) {
        cache->exchanges++;
        block = supply(cache, &span, chain);
    }
    return block;
}

static void *seek_large(ralloc_cache *cache, size_t size, uint32_t alignment)
{
    struct heap_file *file = &cache->heap->file;
    if (size >= RALLOC_MAX_SIZE) {
        (void)ralloc_fail(RALLOC_FULL, file->path, "no heap can hold a block of %zu bytes", size);
        return NULL;
    }

    const uint32_t length = superblocks_for(size);
    const uint32_t claimed = obtain(cache, length + alignment - 1);
    if (claimed == 0)
        return NULL;
    const uint32_t first = (uint32_t)round_up(claimed, alignment);
    ralloc_extent_release(file, claimed, first - claimed);
    ralloc_extent_release(file, first + length, claimed + alignment - 1 - first);
    (void)ralloc_span_carve(cache->heap, first, length, KIND_LARGE);
    return superblock_at(file, first);
}

void *ralloc_cache_malloc_large(ralloc_cache *cache, size_t size, uint32_t alignment)
{
    struct purge_watch watch = ralloc_purge_watch(cache->heap);
    void *block = NULL;
    do
        block = seek_large(cache, size, alignment);
    while (block == NULL && ralloc_purge_interfered(cache->heap, &watch));
    return block;
}

void *ralloc_malloc_promptly(ralloc_heap *heap, size_t size)
{
    if (!is_ready(heap))
        return NULL;
    struct heap_file *file = &heap->file;
    const uint32_t length = superblocks_for(size);
    uint32_t first = ralloc_extent_claim(file, file->general, length);
    if (first == 0 && (first = ralloc_extent_claim_growing(file, length, false)) == 0)
        return NULL;
    (void)ralloc_span_carve(heap, first, length, KIND_LARGE);
    return superblock_at(file, first);
}

static void *seek_span(ralloc_cache *cache, unsigned kind)
{
    const uint32_t length = ralloc_classes[kind].length;
    const uint32_t first = obtain(cache, length);
    if (first == 0) /* Another thread may have freed a block meanwhile. */
        return reuse(cache, kind, true);
    const struct span span = ralloc_span_carve(cache->heap, first, length, kind);
    return supply(cache, &span, (struct chain){0, span.blocks});
}

void *ralloc_cache_malloc_slowly(ralloc_cache *cache, size_t size)
{
    if (!is_ready(cache->heap))
        return NULL;
    if (size > LARGEST_CLASS)
        return ralloc_cache_malloc_large(cache, size, 1);

    const unsigned kind = class_of(size);
    void *block = reuse(cache, kind, false);
    if (block != NULL)
        return block;

    struct purge_watch watch = ralloc_purge_watch(cache->heap);
    do
        block = seek_span(cache, kind);
    while (block == NULL && ralloc_purge_interfered(cache->heap, &watch));
    return block;
}

void *ralloc_cache_malloc_chained(ralloc_cache *cache, size_t size, struct bin *bin)
{
    void *block = supply_take(bin);
    return LIKELY(block != NULL) ? block : ralloc_cache_malloc_slowly(cache, size);
}

static void *seek_urgently(ralloc_cache *cache, size_t size)
{
    void *block = NULL;
    for (unsigned kind = 1; block == NULL && kind < RESERVE_CLASS; kind++) {
        if (size <= ralloc_classes[kind].size && ralloc_classes[kind].size % 32 == 0)
            block = reuse(cache, kind, true);
    }
    if (block == NULL && size < RALLOC_MAX_SIZE)
        block = ralloc_reserve_take(cache->heap, size);
    return block != NULL ? block : seek_large(cache, size, 1);
}

void *ralloc_cache_malloc_urgent(ralloc_cache *cache, size_t size)
{
    if (!is_ready(cache->heap))
        return NULL;

    struct purge_watch watch = ralloc_purge_watch(cache->heap);
    void *block = NULL;
    do
        block = seek_urgently(cache, size);
    while (block == NULL && ralloc_purge_interfered(cache->heap, &watch));
    return block;
}

void ralloc_cache_free_slowly(ralloc_cache *cache, void *block)
{
    ralloc_heap *heap = cache->heap;
    if (block == NULL || !is_ready(heap))
        return;
    if (ralloc_inspect(heap, block).size == 0) {
        (void)ralloc_fail(RALLOC_INVALID, heap->file.path, "cannot free %p: it is not a block",
                          block);
        return;
    }

    set_fast_limit(cache, is_evacuating(&heap->file) ? 0 : known_length_of(&heap->file));
    const uint32_t superblock = superblock_of(offset_of(&heap->file, block));
    const struct identity found = identity_at(&heap->file, superblock);
    if (found.kind >= CLASS_END) {
        const struct span span = span_from(superblock, found);
        ralloc_span_release(heap, &span);
        return;
    }

    struct bin *bin = &cache->bins[found.kind];
    if (*top_of(bin) == block) {
        (void)ralloc_fail(RALLOC_INVALID, heap->file.path, "cannot free %p: it is free", block);
        return;
    }
    if (is_evacuated(&heap->file, superblock)) {
        ralloc_blocks_give(heap, &block, 1);
        return;
    }
    if (top_of(bin) == bin->ceiling)
        ralloc_cache_drain(cache, found.kind, (stacked_in(cache, found.kind) + 1) / 2);
    stack_push(bin, top_of(bin), block);
    if (found.kind >= RESERVE_CLASS)
        ralloc_cache_empty_bin(cache, found.kind);
}
