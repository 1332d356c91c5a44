/* The allocation calls. */
#include "heap/cache.h"

#include "process/failure.h"
#include "process/thread.h"

#include <string.h>

void *ralloc_cache_malloc(ralloc_cache *cache, size_t size)
{
    return cache_malloc(cache, size);
}

void ralloc_cache_free(ralloc_cache *cache, void *block)
{
    cache_free(cache->heap, cache, block);
}

/* NULL until own_cache() has made it; no thread has the number 0. */
static inline ralloc_cache *existing_cache(const ralloc_heap *heap)
{
    return LIKELY(heap != NULL) ? heap->caches[ralloc_this_thread] : NULL;
}

static ralloc_cache *own_cache(ralloc_heap *heap)
{
    if (ralloc_heap_writable(heap) != RALLOC_OK)
        return NULL;
    const unsigned thread = ralloc_thread_number();
    if (thread == 0) {
        (void)ralloc_fail(RALLOC_NO_MEMORY, heap->file.path, "too many threads");
        return NULL;
    }
    if (heap->caches[thread] == NULL)
        heap->caches[thread] = ralloc_cache_create(heap);
    return heap->caches[thread];
}

__attribute__((noinline)) static void *first_malloc(ralloc_heap *heap, size_t size)
{
    ralloc_cache *cache = own_cache(heap);
    return cache != NULL ? ralloc_cache_malloc_slowly(cache, size) : NULL;
}

__attribute__((noinline)) static void first_free(ralloc_heap *heap, void *block)
{
    ralloc_cache *cache = block != NULL ? own_cache(heap) : NULL;
    if (cache != NULL)
        ralloc_cache_free_slowly(cache, block);
}

void *ralloc_malloc(ralloc_heap *heap, size_t size)
{
    ralloc_cache *cache = existing_cache(heap);
    return LIKELY(cache != NULL) ? cache_malloc(cache, size) : first_malloc(heap, size);
}

/* The first zone's table has a fixed place. Not looking that up saves a tenth of the time in a heap
 * so small that its blocks are in the processor's cache. */
void ralloc_free(ralloc_heap *heap, void *block)
{
    ralloc_cache *cache = existing_cache(heap);
    if (!LIKELY(cache != NULL)) {
        first_free(heap, block);
        return;
    }
    const uint64_t offset = offset_of(&heap->file, block);
    const struct descriptor *first_table = (const void *)superblock_at(&heap->file, 1);
    if (LIKELY(offset < cache->near_limit))
        cache_free_described(cache, block, offset, &first_table[offset >> SUPERBLOCK_SHIFT]);
    else
        cache_free(heap, cache, block);
}

void *ralloc_malloc_uncached(ralloc_heap *heap, size_t size)
{
    ralloc_cache *cache = own_cache(heap);
    return cache != NULL ? ralloc_cache_malloc_large(cache, size, 1) : NULL;
}

void *ralloc_calloc(ralloc_heap *heap, size_t count, size_t size)
{
    size_t total = 0;
    if (__builtin_mul_overflow(count, size, &total))
        total = SIZE_MAX;
    void *block = ralloc_malloc(heap, total);

    /* The slack too: a stale link in it would keep garbage alive. */
    return block != NULL ? memset(block, 0, ralloc_inspect(heap, block).size) : NULL;
}

void *ralloc_realloc(ralloc_heap *heap, void *block, size_t size)
{
    if (block == NULL)
        return ralloc_malloc(heap, size);
    if (ralloc_heap_writable(heap) != RALLOC_OK)
        return NULL;
    const size_t old_size = ralloc_inspect(heap, block).size;
    if (old_size == 0) {
        (void)ralloc_fail(RALLOC_INVALID, heap->file.path, "cannot resize %p: it is not a block",
                          block);
        return NULL;
    }
    const uint64_t alignment = UINT64_C(1) << __builtin_ctzll(most(size, 1) | SUPERBLOCK_SIZE);
    const bool suits = size <= old_size && (uintptr_t)block % alignment == 0;
    if (suits && most(size, 8) > old_size / 2)
        return block;

    void *moved = ralloc_malloc(heap, size);
    if (moved == NULL)
        return suits ? block : NULL;
    memcpy(moved, block, least(size, old_size));
    ralloc_free(heap, block);
    return moved;
}

void *ralloc_aligned_alloc(ralloc_heap *heap, size_t alignment, size_t size)
{
    ralloc_cache *cache = own_cache(heap);
    if (cache == NULL)
        return NULL;
    if (alignment == 0 || (alignment & (alignment - 1)) != 0 || alignment > RALLOC_MAX_ALIGNMENT) {
        (void)ralloc_fail(RALLOC_INVALID, heap->file.path,
                          "the alignment %zu is not a power of two up to %d", alignment,
                          RALLOC_MAX_ALIGNMENT);
        return NULL;
    }
    if (alignment > SUPERBLOCK_SIZE)
        return ralloc_cache_malloc_large(cache, size, superblock_of(alignment));

    /* The class of a multiple of a power of two is a multiple of it too. */
    return cache_malloc(cache, size < RALLOC_MAX_SIZE ? round_up(most(size, 1), alignment) : size);
}

size_t ralloc_usable_size(const ralloc_heap *heap, const void *block)
{
    return heap != NULL ? ralloc_inspect(heap, block).size : 0;
}

_Static_assert(RALLOC_MAX_ALIGNMENT == CHUNK * SUPERBLOCK_SIZE, "the mapping is aligned to this");
