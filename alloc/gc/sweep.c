/*
 * Sweeping: rebuilding all of the allocator's state from the marks and the marked spans' heads.
 * It stores only where a word changes, and allocates nothing.
 */
#include "gc/collection.h"

#include "file/paging.h"
#include "heap/cache.h"
#include "heap/extents.h"
#include "heap/usage.h"

#define SWEEP_STEP 64U /* superblocks that a thread takes at once */

/* Chains the unmarked blocks in address order. */
static void rebuild_chain(const struct marks *marks, const struct span *span)
{
    const _Atomic uint64_t *words = marks_of(marks, span);
    uint8_t *start = superblock_at(marks->file, span->first);
    struct chain chain = {0};

    for (uint32_t word = words_for(span); word-- > 0;) {
        const uint64_t width = least(span->blocks - word * 64, 64);
        for (uint64_t free = ~peek(&words[word]) & UINT64_MAX >> (64 - width); free != 0;) {
            const uint32_t bit = 63 - (uint32_t)__builtin_clzll(free);
            const uint32_t within = (word * 64 + bit) * (uint32_t)span->size;
            will_write(marks->file, start + within);
            amend(link_in(start + within), link_word(span->salt, within, chain.first));
            chain = (struct chain){within, chain.count + 1};
            free ^= UINT64_C(1) << bit;
        }
    }
    amend(&descriptor_at(marks->file, span->first)->anchor, anchor_word(chain));
}

static void *rebuild_chains(void *part)
{
    struct collection *collection = ((ralloc_gc *)part)->collection;
    const struct marks *marks = &collection->marks;
    for (uint32_t first;
         (first = atomic_fetch_add(&collection->swept, SWEEP_STEP)) < marks->superblocks;) {
        for (uint32_t at = first; at < first + SWEEP_STEP; at++) {
            const struct span span = ralloc_marked_span(marks, at);
            if (span.length != 0 && span.kind != KIND_LARGE)
                rebuild_chain(marks, &span);
        }
    }
    return NULL;
}

static bool has_stale_tail(const struct marks *marks)
{
    for (uint32_t at = 0; at < marks->superblocks; at++) {
        const struct span span = ralloc_marked_span(marks, at);
        if (span.length > 1 && span.kind != KIND_LARGE &&
            ralloc_span_described(marks->file, &span) < span.length)
            return true;
    }
    return false;
}

static void redescribe(const ralloc_heap *heap, uint32_t superblock, struct identity identity)
{
    /* A kept span's descriptor that a power cut left stale must be durable before the blocks that
     * will be allocated under it. */
    describe(&heap->file, superblock, identity);
    if (identity.extent != 0 && identity.kind < CLASS_END)
        ralloc_flush(heap, descriptor_at(&heap->file, superblock), sizeof(struct descriptor));
}

static void rebuild_descriptors(const ralloc_heap *heap, const struct marks *marks)
{
    const struct heap_file *file = &heap->file;
    for (uint32_t at = 0; at < superblocks_in(file);) {
        const struct span span = ralloc_marked_span(marks, at);
        for (uint32_t distance = 1; distance < span.length; distance++)
            redescribe(heap, at + distance, identity_in(&span, distance));

        if (span.length == 0 && ralloc_file_has_metadata(file, at, 1))
            describe(file, at, (struct identity){.kind = KIND_METADATA});
        else if (span.length == 0 && !is_blank(descriptor_at(file, at)))
            describe(file, at, (struct identity){.kind = KIND_FREE});
        at += (uint32_t)most(span.length, 1);
    }
    ralloc_fence(heap);
}

/* Lower spans come first, so that the end of the file drains. */
static void rebuild_lists(const struct heap_file *file)
{
    uint32_t heads[LISTS] = {0};
    for (uint32_t at = superblocks_in(file); at-- > FIRST_DATA;) {
        const struct span span = span_at(file, at);
        struct descriptor *head = descriptor_at(file, at);
        struct chain chain;
        if (span.length != 0 && span.kind < RESERVE_CLASS &&
            anchor_read(peek(&head->anchor), &span, &chain) && chain.count != 0) {
            amend(&head->next, ralloc_seal(heads[span.kind]));
            heads[span.kind] = at;
        } else if (ralloc_unseal(peek(&head->next)) >> NEXT_USE_SHIFT != 0) {
            poke(&head->next, ralloc_seal(0)); /* The next open numbers its collections anew. */
        }
    }
    for (unsigned kind = 0; kind < LISTS; kind++) {
        struct partial_list *list = &header_of(file)->lists[kind];
        amend(&list->head, ralloc_seal(heads[kind]));
        amend(&list->emptied, 0);
        amend(&list->survivors, 0);
        amend(&file->shared->aside[kind], 0);
        amend(&file->shared->parked[kind], 0);
    }
}

ralloc_status ralloc_sweep(ralloc_gc *gc)
{
    ralloc_heap *heap = gc->collection->heap;
    struct heap_file *file = &heap->file;

    ralloc_status status = file->plain ? RALLOC_OK : ralloc_file_drop_excess(file);
    if (status == RALLOC_OK) {
        ralloc_caches_forget(heap);
        ralloc_collection_run(gc->collection, rebuild_chains);

        /* Persist order: a stale descriptor hid its blocks from the engine's heap scan. Mending it
         * must not show them again with their old first words. */
        if (!file->plain && has_stale_tail(&gc->collection->marks))
            status = ralloc_file_sync(file);
    }
    if (status != RALLOC_OK) {
        ralloc_gc_discard(gc);
        return status;
    }

    rebuild_descriptors(heap, &gc->collection->marks);
    rebuild_lists(file);
    ralloc_extents_rebuild(file);
    amend(&file->shared->leaked, 0);
    amend(&file->shared->has_leaked, 0);
    ralloc_gc_discard(gc);

    /* What the open forgave a crashed file must not fail the next one. */
    for (unsigned index = 0; index < RALLOC_ROOTS; index++)
        if (ralloc_root_at(heap, index) == NULL)
            amend(&header_of(file)->roots[index], ralloc_seal(0));

    heap->ready = heap->ready || heap->needs_recovery;
    heap->needs_recovery = false;
    return RALLOC_OK;
}
