/* The allocator's invariants, made executable. The heap is only read. */
#include "gc/collection.h"

#include "file/locks.h"
#include "heap/cache.h"
#include "heap/extents.h"
#include "os/os.h"
#include "process/failure.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

struct audit {
    const ralloc_heap *heap;
    const struct heap_file *file;
    struct marks free; /* the blocks on chains and in caches */
    bool *listed;      /* by superblock */
    ralloc_complaint *complain;
    void *context;
    uint64_t faults;
};

static void fault(struct audit *audit, uint64_t offset, const char *what)
{
    char message[160];
    (void)snprintf(message, sizeof message, "offset %" PRIu64 ": %s", offset, what);
    audit->faults++;
    if (audit->complain != NULL)
        audit->complain(audit->context, message);
}

static bool count_free(struct audit *audit, const void *block)
{
    const bool counted = marks_add(&audit->free, block, false);
    if (!counted)
        fault(audit, offset_of(audit->file, block), "a free block is no block, or is free twice");
    return counted;
}

static void check_chain(struct audit *audit, uint8_t *start, uint64_t salt, struct chain chain)
{
    for (uint32_t within = chain.first; chain.count > 0; chain.count--) {
        if (!count_free(audit, start + within))
            return;
        const uint64_t link = peek(link_in(start + within));
        if (!is_link(link, salt, within)) {
            fault(audit, offset_of(audit->file, start + within), "a free block's link is damaged");
            return;
        }
        within = link_next(link);
    }
}

static void check_cache(struct audit *audit, const ralloc_cache *cache)
{
    for (unsigned kind = 1; kind < CLASS_END; kind++) {
        const struct bin *bin = &cache->bins[kind];
        for (uint32_t i = 1; i <= stacked_in(cache, kind); i++)
            (void)count_free(audit, cache->floors[kind][i]);

        if (bin->salt != 0)
            check_chain(audit, bin->span, bin->salt,
                        (struct chain){(uint32_t)(bin->next - bin->span), left_in(bin)});
        for (uint32_t i = 0; bin->salt == 0 && i < left_in(bin); i++)
            (void)count_free(audit, bin->next + i * bin->size);
    }
}

static void check_list(struct audit *audit, unsigned kind)
{
    const _Atomic uint64_t *link = &header_of(audit->file)->lists[kind].head;
    while (ralloc_is_sealed(peek(link))) {
        const uint32_t first = listed_in(peek(link));
        if (first == 0)
            return;
        if (span_at(audit->file, first).kind != kind || audit->listed[first])
            break;
        audit->listed[first] = true;
        link = &descriptor_at(audit->file, first)->next;
    }
    fault(audit, offset_of(audit->file, link), "a list of partly free spans is damaged");
}

static void check_span(struct audit *audit, const struct span *span)
{
    const struct heap_file *file = audit->file;
    const uint64_t offset = bytes_in(span->first);
    if (ralloc_span_described(file, span) != span->length)
        fault(audit, offset, "a span's descriptors disagree");
    if (ralloc_file_has_metadata(file, span->first, span->length))
        fault(audit, offset, "a span overlaps a descriptor table");
    for (uint32_t at = span->first; at < span->first + span->length; at++)
        if (ralloc_extent_is_free(file, at))
            fault(audit, bytes_in(at), "a superblock in use is marked free");
    if (span->kind == KIND_LARGE)
        return;

    struct chain chain;
    if (!anchor_read(peek(&descriptor_at(file, span->first)->anchor), span, &chain)) {
        fault(audit, offset, "a span's anchor is damaged");
        return;
    }
    if (audit->listed[span->first] != (chain.count != 0 && span->kind < RESERVE_CLASS))
        fault(audit, offset, "a span's anchor and its class's list disagree");
    check_chain(audit, superblock_at(file, span->first), span->salt, chain);
}

static void check_outside_spans(struct audit *audit, uint32_t superblock)
{
    const struct heap_file *file = audit->file;
    const bool metadata = ralloc_file_has_metadata(file, superblock, 1);
    if (metadata ? identity_at(file, superblock).kind != KIND_METADATA
                 : !is_vacant(descriptor_at(file, superblock), superblock))
        fault(audit, bytes_in(superblock), "a superblock's descriptor is damaged");
    else if (ralloc_extent_is_free(file, superblock) == metadata)
        fault(audit, bytes_in(superblock),
              metadata ? "a superblock of metadata is marked free"
                       : "a superblock is neither free nor in use");
}

static void compare_with_marks(struct audit *audit, const struct span *span,
                               const struct marks *reached)
{
    const _Atomic uint64_t *free = marks_of(&audit->free, span);
    const _Atomic uint64_t *marked = marks_of(reached, span);
    for (uint32_t number = 0; number < span->blocks; number++) {
        const uint64_t bit = UINT64_C(1) << number % 64;
        const bool is_free = (peek(&free[number / 64]) & bit) != 0;
        if (is_free == (marked != NULL && (peek(&marked[number / 64]) & bit) != 0))
            fault(audit, bytes_in(span->first) + number * span->size,
                  is_free ? "a reachable block is free" : "an allocated block is unreachable");
    }
}

static void check_all(struct audit *audit, const ralloc_gc *gc)
{
    const struct heap_file *file = audit->file;
    for (unsigned kind = 1; kind < RESERVE_CLASS; kind++)
        check_list(audit, kind);
    for (const ralloc_cache *cache = atomic_load(&audit->heap->all_caches); cache != NULL;
         cache = cache->next)
        check_cache(audit, cache);

    for (uint32_t at = 0; at < audit->free.superblocks;) {
        const struct span span = span_at(file, at);
        if (span.length == 0)
            check_outside_spans(audit, at);
        else
            check_span(audit, &span);
        if (span.length != 0 && gc != NULL)
            compare_with_marks(audit, &span, &gc->collection->marks);
        at += (uint32_t)most(span.length, 1);
    }
}

/* A status other than RALLOC_OK means that no audit was made. */
static ralloc_status run(struct audit *audit, const ralloc_gc *gc)
{
    ralloc_status status = ralloc_heap_recovered(audit->heap);
    if (status != RALLOC_OK)
        return status;

    audit->file = &audit->heap->file;
    status = ralloc_marks_create(&audit->free, audit->file);
    const size_t size = audit->free.superblocks * sizeof *audit->listed;
    audit->listed = status == RALLOC_OK ? ralloc_os_pages(size) : NULL;
    if (audit->listed != NULL)
        check_all(audit, gc);
    else
        status = ralloc_fail_system(ENOMEM, audit->file->path, "cannot check the heap");
    ralloc_pages_free(audit->listed, size);
    ralloc_marks_destroy(&audit->free);
    return status;
}

ralloc_status ralloc_audit(ralloc_heap *heap, const ralloc_gc *gc, ralloc_complaint *complain,
                           void *context)
{
    struct audit audit = {.heap = heap, .complain = complain, .context = context};
    const ralloc_status status = run(&audit, gc);
    if (status != RALLOC_OK || audit.faults == 0)
        return status;
    return ralloc_fail(RALLOC_CORRUPT, heap->file.path, "the check found %" PRIu64 " fault%s",
                       audit.faults, audit.faults == 1 ? "" : "s");
}

/* For a holder of the open lock. */
static ralloc_status require_solitude(ralloc_heap *heap)
{
    ralloc_reap(heap, NULL, NULL);
    if (ralloc_count_handles(heap) > 1)
        return ralloc_fail(RALLOC_BUSY, heap->file.path, "another handle has the heap open");
    if (ralloc_has_leaked(heap))
        return ralloc_fail(RALLOC_BUSY, heap->file.path,
                           "a process died in the heap, so it must be collected first");
    return RALLOC_OK;
}

ralloc_status ralloc_check(ralloc_heap *heap, ralloc_complaint *complain, void *context)
{
    if (heap == NULL || !heap->file.sharing)
        return ralloc_audit(heap, NULL, complain, context);

    ralloc_status status = ralloc_open_lock_take(&heap->file, false, false);
    if (status != RALLOC_OK)
        return status;
    status = require_solitude(heap);
    if (status == RALLOC_OK)
        status = ralloc_audit(heap, NULL, complain, context);
    ralloc_open_lock_release(&heap->file);
    return status;
}
