/*
 * A cache holds free blocks for one thread at a time, in a bin for each class. A bin has
 *
 *   - a stack of freed blocks, which are pushed and popped without being touched, and
 *   - a "supply" from one span: either a fresh span's blocks in order, or a chain taken whole.
 *
 * The fast paths are here so that both the thread's and the engine's entry points inline them.
 * `top` and `left` are atomic only so that statistics may read them.
 */
#ifndef RALLOC_HEAP_CACHE_H
#define RALLOC_HEAP_CACHE_H

#include "heap/spans.h"

#define LIKELY(condition) __builtin_expect(!!(condition), 1)

#define BINS 64U /* a power of two; those of no class take and give nothing */

struct bin {
    _Alignas(64) void **_Atomic top; /* the newest entry of the stack; its lowest is NULL */
    void **ceiling;                  /* `top` when the stack is full */

    /* Copies of the class's constants, so that a call reads one line. */
    uint64_t reciprocal;
    uint32_t threshold;
    uint32_t size;
    uint32_t shape; /* of the head of its spans, without the superblock */

    _Atomic uint32_t left; /* blocks in the supply */
    uint8_t *next;         /* the first of them */
    uint8_t *span;
    uint64_t salt; /* the span's, or 0 if it is fresh: no salt is 0 */
};

_Static_assert(sizeof(struct bin) == 64 && CLASS_END <= BINS, "a bin is one cache line");

struct ralloc_cache {
    struct bin bins[BINS];
    void **floors[BINS];    /* each bin's `top` when its stack is empty */
    uint32_t counted[BINS]; /* bytes of each bin that the handle's slot has been told of */
    uint64_t fast_limit;    /* a block at a later offset is freed by the slow path */
    uint64_t near_limit;    /* the same, or the end of the first zone if that is less */
    uint64_t generation;    /* the shared one, when it was last renewed */
    ralloc_heap *heap;
    ralloc_cache *next;
    uint64_t exchanges; /* with the heap, since the cache was last emptied */
    void *stacks[];
};

static inline void **top_of(const struct bin *bin)
{
    return atomic_load_explicit(&bin->top, memory_order_relaxed);
}

static inline void set_top(struct bin *bin, void **top)
{
    atomic_store_explicit(&bin->top, top, memory_order_relaxed);
}

static inline uint32_t left_in(const struct bin *bin)
{
    return atomic_load_explicit(&bin->left, memory_order_relaxed);
}

static inline void set_left(struct bin *bin, uint32_t left)
{
    atomic_store_explicit(&bin->left, left, memory_order_relaxed);
}

static inline uint32_t stacked_in(const ralloc_cache *cache, unsigned kind)
{
    return (uint32_t)(top_of(&cache->bins[kind]) - cache->floors[kind]);
}

static inline void stack_push(struct bin *bin, void **top, void *block)
{
    top[1] = block;
    set_top(bin, top + 1);
}

static inline void *stack_pop(struct bin *bin)
{
    void **top = top_of(bin);
    void *block = *top;
    if (LIKELY(block != NULL))
        set_top(bin, top - 1);
    return block;
}

/* NULL if the supply is used up, or is a chain. */
static inline void *fresh_supply_take(struct bin *bin)
{
    const uint32_t left = left_in(bin);
    if (!LIKELY(left != 0 && bin->salt == 0))
        return NULL;
    uint8_t *block = bin->next;
    bin->next = block + bin->size;
    set_left(bin, left - 1);
    if (block == NULL)
        __builtin_unreachable();
    return block;
}

/* NULL if the supply is used up, or its next link is damaged. */
static inline void *supply_take(struct bin *bin)
{
    const uint32_t left = left_in(bin);
    if (left == 0 || bin->salt == 0)
        return fresh_supply_take(bin);

    uint8_t *block = bin->next;
    const uint64_t link = peek(link_in(block));
    if (!LIKELY(is_link(link, bin->salt, (uint64_t)(block - bin->span)) &&
                link_next(link) * bin->reciprocal < bin->threshold)) {
        INVARIANT(SP3, false);
        set_left(bin, 0);
        return NULL;
    }
    poke(link_in(block), 0); /* SP3 */
    bin->next = bin->span + link_next(link);
    __builtin_prefetch(bin->next, 1);
    set_left(bin, left - 1);
    return block;
}

static inline void *bin_take(struct bin *bin)
{
    void *block = stack_pop(bin);
    return LIKELY(block != NULL) ? block : supply_take(bin);
}

/* The whole of each job; the inline functions below do its usual case. */
void *ralloc_cache_malloc_slowly(ralloc_cache *cache, size_t size);
void ralloc_cache_free_slowly(ralloc_cache *cache, void *block);

/* Apart, so that the other ways need save no registers. */
void *ralloc_cache_malloc_chained(ralloc_cache *cache, size_t size, struct bin *bin);

static inline void *cache_malloc(ralloc_cache *cache, size_t size)
{
    if (!LIKELY(size <= LARGEST_LOOKUP))
        return ralloc_cache_malloc_slowly(cache, size);
    struct bin *bin = &cache->bins[class_of(size)];
    __asm__("" : "+r"(bin)); /* Or else GCC works the address out anew for each field. */
    void *block = stack_pop(bin);
    if (!LIKELY(block != NULL))
        block = fresh_supply_take(bin);
    return LIKELY(block != NULL) ? block : ralloc_cache_malloc_chained(cache, size, bin);
}

static inline void set_fast_limit(ralloc_cache *cache, uint64_t limit)
{
    cache->fast_limit = limit;
    cache->near_limit = least(limit, bytes_in(zone_end(0)));
}

/* Usual: the start of a block in the first superblock of a span, and not the last one freed. */
static inline void cache_free_described(ralloc_cache *cache, void *block, uint64_t offset,
                                        const struct descriptor *descriptor)
{
    const uint64_t shape = peek(&descriptor->shape);
    struct bin *bin = &cache->bins[shape % BINS];
    void **top = top_of(bin);
    if (LIKELY(shape == (offset >> SUPERBLOCK_SHIFT << SHAPE_SUPERBLOCK_SHIFT | bin->shape)) &&
        LIKELY(offset % SUPERBLOCK_SIZE * bin->reciprocal < bin->threshold) &&
        LIKELY(top != bin->ceiling) && LIKELY(*top != block))
        stack_push(bin, top, block);
    else
        ralloc_cache_free_slowly(cache, block);
}

static inline void cache_free(const ralloc_heap *heap, ralloc_cache *cache, void *block)
{
    const uint64_t offset = offset_of(&heap->file, block);
    if (LIKELY(offset < cache->fast_limit))
        cache_free_described(cache, block, offset,
                             descriptor_at(&heap->file, offset >> SUPERBLOCK_SHIFT));
    else
        ralloc_cache_free_slowly(cache, block);
}

/* A block of whole superblocks, aligned to `alignment` superblocks: a power of two up to CHUNK. */
void *ralloc_cache_malloc_large(ralloc_cache *cache, size_t size, uint32_t alignment);

/* After an exchange with the heap, tells the handle slot what a death would leak from the bin. */
void ralloc_cache_account(ralloc_cache *cache, unsigned kind);

/* Gives the oldest `count` blocks of a bin's stack back to their spans, or more to complete one. */
void ralloc_cache_drain(ralloc_cache *cache, unsigned kind, uint32_t count);
void ralloc_cache_empty_bin(ralloc_cache *cache, unsigned kind);

/* Frees blocks past any cache. Neighbours in the list that share a span cost one CAS together. */
void ralloc_blocks_give(ralloc_heap *heap, void *const *blocks, uint32_t count);

/* For a heap that nobody else is using. A sweep makes the caches forget what they hold. */
void ralloc_caches_empty(ralloc_heap *heap);
void ralloc_caches_forget(ralloc_heap *heap);
void ralloc_caches_destroy(ralloc_heap *heap);

#endif
