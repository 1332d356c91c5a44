/* Making caches, and giving their blocks back. */
#include "heap/cache.h"

#include "file/paging.h"
#include "file/sharing.h"
#include "heap/usage.h"
#include "os/os.h"
#include "process/failure.h"

#include <errno.h>
#include <string.h>

#define STACK_BYTES  (128U * 1024) /* that a bin's stack may hold, unless one block is more */
#define STACK_BLOCKS 2048U
#define OPEN_BATCHES 16U

static uint32_t capacity_of(unsigned kind)
{
    if (kind == KIND_NONE)
        return 0;
    return (uint32_t)most(1, least(STACK_BLOCKS, STACK_BYTES / ralloc_classes[kind].size));
}

static size_t cache_size(void)
{
    size_t entries = 0;
    for (unsigned kind = 0; kind < CLASS_END; kind++)
        entries += capacity_of(kind) + 1;
    return sizeof(ralloc_cache) + entries * sizeof(void *);
}

ralloc_cache *ralloc_cache_create(ralloc_heap *heap)
{
    ralloc_cache *cache = ralloc_os_pages(cache_size());
    if (cache == NULL) {
        (void)ralloc_fail_system(ENOMEM, heap->file.path, "cannot make a cache for this thread");
        return NULL;
    }

    void **stack = cache->stacks;
    for (unsigned kind = 0; kind < CLASS_END; kind++) {
        struct bin *bin = &cache->bins[kind];
        const struct size_class *class = &ralloc_classes[kind];
        cache->floors[kind] = stack;
        set_top(bin, stack);
        bin->ceiling = stack + capacity_of(kind);
        bin->reciprocal = class->reciprocal;
        bin->threshold = class->threshold;
        bin->size = class->size;
        if (kind < RESERVE_CLASS) /* Without it, a free takes the slow path. */
            bin->shape = (uint32_t)shape_of(0, (struct identity){.kind = kind});
        stack = bin->ceiling + 1;
    }

    cache->heap = heap;
    cache->generation = atomic_load(&heap->file.shared->generation);

    /* Memory order: hands the cache to those who walk the list, such as ralloc_caches_empty().
     * Persist order: none: it is not in the file. */
    cache->next = atomic_load(&heap->all_caches);
    while (!atomic_compare_exchange_weak(&heap->all_caches, &cache->next, cache)) {
    }
    return cache;
}

void ralloc_cache_account(ralloc_cache *cache, unsigned kind)
{
    const struct bin *bin = &cache->bins[kind];
    const uint32_t bytes = (stacked_in(cache, kind) + left_in(bin)) * bin->size;
    if (bytes != cache->counted[kind])
        ralloc_sharing_note_cached(&cache->heap->file, (uint64_t)bytes - cache->counted[kind]);
    cache->counted[kind] = bytes;
}

/* Blocks on their way to one span, so that they cost one CAS together. */
struct batch {
    struct span span;
    struct chain chain;
    uint32_t last;
};

static void send(ralloc_heap *heap, struct batch *batch)
{
    if (batch->chain.count != 0)
        ralloc_span_give(heap, &batch->span, batch->chain, batch->last);
    batch->chain.count = 0;
}

/* Adds the first of `blocks`, and those after it that lie in the same span. Returns how many. */
static uint32_t gather(uint8_t *start, struct batch *batch, void *const *blocks, uint32_t count)
{
    const uint64_t salt = batch->span.salt;
    const uint64_t end = bytes_in(batch->span.length);
    struct chain chain = batch->chain;
    uint32_t used = 0;
    for (; used < count; used++) {
        const uint64_t within = (uintptr_t)blocks[used] - (uintptr_t)start;
        if (within >= end)
            break;
        _Atomic uint64_t *link = link_in(blocks[used]);
        if (is_link(peek(link), salt, within)) /* It was freed twice (SP3). */
            continue;
        if (chain.count == 0)
            batch->last = chain.first = (uint32_t)within;
        poke(link, link_word(salt, within, chain.first));
        chain = (struct chain){(uint32_t)within, chain.count + 1};
    }
    batch->chain = chain;
    return used;
}

void ralloc_blocks_give(ralloc_heap *heap, void *const *blocks, uint32_t count)
{
    const struct heap_file *file = &heap->file;
    for (uint32_t done = 0; done < count;) {
        struct batch batch = {
            ralloc_span_around(file, superblock_of(offset_of(file, blocks[done]))), {0, 0}, 0};
        will_write(file, blocks[done]);
        if (batch.span.length == 0 || batch.span.kind == KIND_LARGE) {
            ralloc_span_release(heap, &batch.span);
            done++;
        } else {
            done +=
                gather(superblock_at(file, batch.span.first), &batch, blocks + done, count - done);
            send(heap, &batch);
        }
    }
}

/* Whether `blocks` begins with all of the span's, in order, as when a queue or a list is freed. The
 * span can then be released with no store to any of them. */
static bool is_whole_span(const struct heap_file *file, const struct span *span,
                          void *const *blocks, uint32_t count)
{
    uintptr_t due = (uintptr_t)superblock_at(file, span->first);
    if (span->kind >= RESERVE_CLASS || span->blocks > count || (uintptr_t)blocks[0] != due)
        return false;
    uintptr_t differences = 0;
    for (size_t i = 0; i < span->blocks; i++, due += span->size)
        differences |= (uintptr_t)blocks[i] ^ due;

    /* With a chain, some were freed twice, or else the anchor is damaged. */
    return differences == 0 &&
           atomic_load(&descriptor_at(file, span->first)->anchor) == anchor_word((struct chain){0});
}

void ralloc_cache_drain(ralloc_cache *cache, unsigned kind, uint32_t count)
{
    ralloc_heap *heap = cache->heap;
    const struct heap_file *file = &heap->file;
    void **blocks = cache->floors[kind] + 1;
    struct batch batches[OPEN_BATCHES] = {0};

    const uint32_t stacked = stacked_in(cache, kind);
    uint32_t done = 0;
    while (done < count) {
        const uint32_t superblock = superblock_of(offset_of(file, blocks[done]));
        struct batch *batch = &batches[superblock % OPEN_BATCHES];
        if (superblock - batch->span.first >= batch->span.length) {
            send(heap, batch);
            batch->span = ralloc_span_around(file, superblock);
            if (batch->span.kind == kind &&
                is_whole_span(file, &batch->span, blocks + done, stacked - done)) {
                will_write(file, descriptor_at(file, superblock));
                ralloc_span_release(heap, &batch->span);
                done += batch->span.blocks;
                batch->span.length = 0;
                continue;
            }
            will_write(file, blocks[done]);
        }
        if (batch->span.kind == kind)
            done +=
                gather(superblock_at(file, batch->span.first), batch, blocks + done, count - done);
        else
            done++; /* Its head is damaged. */
    }
    for (unsigned i = 0; i < OPEN_BATCHES; i++)
        send(heap, &batches[i]);

    const uint32_t rest = stacked - done;
    memmove(blocks, blocks + done, rest * sizeof *blocks);
    set_top(&cache->bins[kind], cache->floors[kind] + rest);
    cache->exchanges++;
    ralloc_cache_account(cache, kind);
}

/* Whether the few blocks that a fresh span has handed out are all on the stack. If so they are
 * taken off it. */
static bool recall(ralloc_cache *cache, const struct span *span)
{
    struct bin *bin = &cache->bins[span->kind];
    const uint32_t used = span->blocks - left_in(bin);
    if (used >= 64)
        return false;

    void **blocks = cache->floors[span->kind] + 1;
    const uint32_t count = stacked_in(cache, span->kind);
    uint64_t found = 0;
    for (uint32_t i = 0; i < count; i++) {
        const uint64_t number = ((uintptr_t)blocks[i] - (uintptr_t)bin->span) / bin->size;
        found |= number < used ? UINT64_C(1) << number : 0;
    }
    if (found != (UINT64_C(1) << used) - 1)
        return false;

    set_top(bin, cache->floors[span->kind]);
    for (uint32_t i = 0; i < count; i++) {
        if ((uintptr_t)blocks[i] - (uintptr_t)bin->span >= bytes_in(span->length))
            stack_push(bin, top_of(bin), blocks[i]);
    }
    return true;
}

/* Linking a supply's blocks anew would dirty every page of its span. After a short job there is
 * usually no need. */
static void return_supply_untouched(ralloc_cache *cache, unsigned kind)
{
    ralloc_heap *heap = cache->heap;
    struct bin *bin = &cache->bins[kind];
    const struct span span = span_at(&heap->file, superblock_of(offset_of(&heap->file, bin->span)));
    const struct chain rest = {(uint32_t)(bin->next - bin->span), left_in(bin)};
    if (span.kind != kind)
        return;
    if (bin->salt != 0 && ralloc_span_give_back(heap, &span, rest)) {
        set_left(bin, 0);
    } else if (bin->salt == 0 && recall(cache, &span)) {
        set_left(bin, 0);
        ralloc_span_release(heap, &span);
    }
}

void ralloc_cache_empty_bin(ralloc_cache *cache, unsigned kind)
{
    struct bin *bin = &cache->bins[kind];
    if (left_in(bin) != 0)
        return_supply_untouched(cache, kind);
    for (;;) {
        for (void *block; top_of(bin) != bin->ceiling && (block = supply_take(bin)) != NULL;)
            stack_push(bin, top_of(bin), block);
        if (stacked_in(cache, kind) == 0)
            break;
        ralloc_cache_drain(cache, kind, stacked_in(cache, kind));
    }
    ralloc_cache_account(cache, kind);
}

void ralloc_cache_empty(ralloc_cache *cache)
{
    if (!cache->heap->ready)
        return;
    for (unsigned kind = 1; kind < CLASS_END; kind++)
        ralloc_cache_empty_bin(cache, kind);
    cache->exchanges = 0;
}

void ralloc_caches_empty(ralloc_heap *heap)
{
    for (ralloc_cache *cache = atomic_load(&heap->all_caches); cache != NULL; cache = cache->next)
        ralloc_cache_empty(cache);
}

static void forget(ralloc_cache *cache)
{
    for (unsigned kind = 1; kind < CLASS_END; kind++) {
        set_top(&cache->bins[kind], cache->floors[kind]);
        set_left(&cache->bins[kind], 0);
        ralloc_cache_account(cache, kind);
    }
}

uint64_t ralloc_cache_renew(ralloc_cache *cache)
{
    const uint64_t generation = atomic_load(&cache->heap->file.shared->generation);
    if (generation >> GENERATION_SHIFT != cache->generation >> GENERATION_SHIFT)
        forget(cache);
    else if (generation != cache->generation)
        ralloc_cache_empty(cache);
    set_fast_limit(cache, 0);
    return cache->generation = generation;
}

void ralloc_caches_forget(ralloc_heap *heap)
{
    for (ralloc_cache *cache = atomic_load(&heap->all_caches); cache != NULL; cache = cache->next)
        forget(cache);
}

void ralloc_caches_destroy(ralloc_heap *heap)
{
    const size_t size = cache_size();
    for (ralloc_cache *cache = atomic_load(&heap->all_caches), *next; cache != NULL; cache = next) {
        next = cache->next;
        ralloc_os_pages_free(cache, size);
    }
}
