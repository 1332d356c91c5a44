/* Carving and releasing spans, their anchors, and the partial lists. No locks. */
#include "heap/spans.h"

#include "file/paging.h"
#include "heap/extents.h"
#include "heap/usage.h"
#include "os/os.h"

#define PURGE_RATIO 16   /* spans that a purge may pass over for each one that it frees */
#define PATIENCE    1000 /* milliseconds */
#define SEARCH_COST 125  /* of that patience, so that a busy heap is not searched for ever */

struct span ralloc_span_around(const struct heap_file *file, uint32_t superblock)
{
    const struct identity found = identity_at(file, superblock);
    const uint32_t distance = found.kind == KIND_LARGE ? 0 : found.extent;
    const struct span span = span_at(file, superblock - distance);
    const bool agreed = distance < span.length && span.salt == found.salt &&
                        identity_in(&span, distance).kind == found.kind;
    return agreed ? span : (struct span){0};
}

uint32_t ralloc_span_described(const struct heap_file *file, const struct span *span)
{
    uint32_t count = 1;
    while (count < span->length) {
        const struct identity found = identity_at(file, span->first + count);
        const struct identity due = identity_in(span, count);
        if (found.kind != due.kind || found.extent != due.extent || found.salt != due.salt)
            break;
        count++;
    }
    return count;
}

/* SplitMix64 (Steele, Lea and Flood, 2014), seeded at each open. */
static uint64_t new_salt(ralloc_heap *heap)
{
    uint64_t word = atomic_fetch_add_explicit(&heap->salt_state, GOLDEN, memory_order_relaxed);
    word = (word ^ word >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    return salt_from((word ^ word >> 27) * UINT64_C(0x94d049bb133111eb));
}

struct span ralloc_span_carve(ralloc_heap *heap, uint32_t first, uint32_t length, uint32_t kind)
{
    const struct heap_file *file = &heap->file;
    const struct span span =
        span_from(first, (struct identity){kind, kind == KIND_LARGE ? length : 0, new_salt(heap)});

    INVARIANT(XT1, !ralloc_extent_is_free(file, first));
    INVARIANT(FI1, first + length <= superblocks_in(file) && length_of(file) <= file->mapped);
    INVARIANT(FI4,
              atomic_load(&file->shared->dirty) != 0 || file->view.condition != RALLOC_WAS_CLOSED);
    note_use(file, first, length);
    poke(&descriptor_at(file, first)->anchor, anchor_word((struct chain){0}));
    for (uint32_t distance = length; distance-- > 0;) /* SP4 */
        describe(file, first + distance, identity_in(&span, distance));

    INVARIANT(SP4, ralloc_span_described(file, &span) == length);
    INVARIANT(DE1, identity_at(file, first).salt == span.salt);

    /* Persist order: recovery needs a block's size as soon as a link to it can be durable. */
    if (file->view.pmem) {
        for (uint32_t at = first; at < first + length; at++)
            ralloc_os_flush(descriptor_at(file, at), sizeof(struct descriptor));
        ralloc_os_fence();
    }
    return span;
}

void ralloc_span_release(ralloc_heap *heap, const struct span *span)
{
    note_use(&heap->file, span->first, span->length);
    for (uint32_t at = span->first; at < span->first + span->length; at++) /* SP4 */
        describe(&heap->file, at, (struct identity){.kind = KIND_FREE});
    ralloc_extent_release(&heap->file, span->first, span->length);
}

static struct partial_list *list_of(const ralloc_heap *heap, unsigned kind)
{
    return &header_of(&heap->file)->lists[kind];
}

/* The count of changes keeps a slow pop from installing a stale link. */
static uint64_t next_head(uint64_t head, uint32_t first)
{
    return ralloc_seal((ralloc_unseal(head) | (MAX_SUPERBLOCKS - 1)) + 1 + first);
}

static _Atomic uint64_t *aside_of(const ralloc_heap *heap, unsigned kind)
{
    return &heap->file.shared->aside[kind];
}

static _Atomic uint64_t *parked_of(const ralloc_heap *heap, unsigned kind)
{
    return &heap->file.shared->parked[kind];
}

static void push(ralloc_heap *heap, _Atomic uint64_t *head, uint32_t first)
{
    uint64_t seen = peek(head);
    do {
        amend(&descriptor_at(&heap->file, first)->next, next_word(&heap->file, listed_in(seen)));
        /* Memory order: hands the link and the span to the CAS in pop(). Persist order: none, as
         * recovery rebuilds the lists. */
    } while (!atomic_compare_exchange_weak(head, &seen, next_head(seen, first)));
}

void ralloc_span_list(ralloc_heap *heap, unsigned kind, uint32_t first)
{
    push(heap, &list_of(heap, kind)->head, first);

    /* SP5. The span may be another's by now, but a count too many only costs a purge. */
    const uint64_t anchor = atomic_load(&descriptor_at(&heap->file, first)->anchor);
    if (anchor_count(anchor) == ralloc_classes[kind].blocks)
        atomic_fetch_add(&list_of(heap, kind)->emptied, 1);
}

/* Returns a span of length 0 if the list is empty, or its first entry was damaged. */
static struct span pop(ralloc_heap *heap, _Atomic uint64_t *head, unsigned kind)
{
    const struct heap_file *file = &heap->file;
    uint64_t seen = atomic_load(head);
    uint32_t first = 0;
    uint32_t next = 0;
    do {
        first = listed_in(seen);
        if (first == 0)
            return (struct span){0};
        next =
            first < superblocks_in(file) ? listed_in(peek(&descriptor_at(file, first)->next)) : 0;
        /* Memory order: acquires what the CAS in push() has released, and passes it on to the next
         * pop. Persist order: none, as recovery rebuilds the lists. */
    } while (!atomic_compare_exchange_weak_explicit(head, &seen, next_head(seen, next),
                                                    memory_order_acq_rel, memory_order_acquire));

    const struct span span = span_at(file, first);
    if (span.kind != kind)
        return (struct span){0};
    will_write(file, descriptor_at(file, first));

    /* It notes the use, and ends even a list that is bent to a ring. */
    atomic_store(&descriptor_at(file, first)->next, next_word(file, 0));
    return span;
}

void ralloc_span_give(ralloc_heap *heap, const struct span *span, struct chain blocks,
                      uint32_t last)
{
    _Atomic uint64_t *anchor = &descriptor_at(&heap->file, span->first)->anchor;
    _Atomic uint64_t *last_link = link_in(superblock_at(&heap->file, span->first) + last);
    INVARIANT(SP1, blocks.count != 0 && identity_at(&heap->file, span->first).salt == span->salt);
    will_write(&heap->file, anchor);
    uint64_t seen = peek(anchor);
    struct chain old;
    struct chain joined = blocks;
    do {
        if (!anchor_read(seen, span, &old) || old.count + blocks.count > span->blocks)
            return;
        joined.count = old.count + blocks.count;
        poke(last_link, link_word(span->salt, last, old.first));
        /* Memory order: hands the blocks to ralloc_span_take(), and takes over the other givers'
         * blocks, in case this releases the span. Persist order: none, as recovery rebuilds the
         * chains. */
    } while (!atomic_compare_exchange_weak(anchor, &seen, anchor_word(joined)));

    if (span->kind >= RESERVE_CLASS) /* It is on no list. */
        return;
    const bool empty = joined.count == span->blocks;
    if (old.count == 0 && empty) /* SP2 */
        ralloc_span_release(heap, span);
    else if (old.count == 0)
        ralloc_span_list(heap, span->kind, span->first);
    else if (empty)
        atomic_fetch_add(&list_of(heap, span->kind)->emptied, 1);
}

bool ralloc_span_give_back(ralloc_heap *heap, const struct span *span, struct chain blocks)
{
    /* Memory order and persist order: as in ralloc_span_give(). */
    uint64_t none = anchor_word((struct chain){0});
    if (!atomic_compare_exchange_strong(&descriptor_at(&heap->file, span->first)->anchor, &none,
                                        anchor_word(blocks)))
        return false;
    ralloc_span_list(heap, span->kind, span->first); /* SP2 */
    return true;
}

/* Spans that are being evacuated are parked, and handed out only as a `last_resort`. */
static struct span pop_any(ralloc_heap *heap, unsigned kind, bool last_resort)
{
    for (;;) {
        struct span span = pop(heap, &list_of(heap, kind)->head, kind);
        if (span.length == 0)
            span = pop(heap, aside_of(heap, kind), kind);
        if (span.length == 0 && (last_resort || !is_evacuating(&heap->file)))
            return pop(heap, parked_of(heap, kind), kind);
        if (span.length == 0 || !is_evacuated(&heap->file, span.first))
            return span;
        push(heap, parked_of(heap, kind), span.first);
    }
}

bool ralloc_span_take(ralloc_heap *heap, unsigned kind, bool last_resort, struct span *span,
                      struct chain *chain)
{
    *span = pop_any(heap, kind, last_resort);
    if (span->length == 0)
        return false;

    const uint64_t anchor =
        atomic_exchange_explicit(&descriptor_at(&heap->file, span->first)->anchor,
                                 anchor_word((struct chain){0}), memory_order_seq_cst);
    INVARIANT(SP2, anchor_count(anchor) != 0);
    if (!anchor_read(anchor, span, chain) || chain->count == 0)
        return false;

    /* In address order the blocks are faster to hand out and to use. The salt voids their links. */
    if (chain->count == span->blocks)
        *span = ralloc_span_carve(heap, span->first, span->length, kind);
    return true;
}

static void relist(ralloc_heap *heap, _Atomic uint64_t *head, unsigned kind)
{
    for (uint32_t turns = superblocks_in(&heap->file); turns > 0; turns--) {
        const struct span span = pop(heap, head, kind);
        if (span.length == 0)
            break;
        ralloc_span_list(heap, kind, span.first);
    }
}

void ralloc_spans_unpark(ralloc_heap *heap)
{
    for (unsigned kind = 1; kind < RESERVE_CLASS; kind++)
        relist(heap, parked_of(heap, kind), kind);
}

/* Passing them through the other list shows them to takers all the while. */
bool ralloc_spans_touch_listed(ralloc_heap *heap)
{
    bool all = true;
    ralloc_spans_unpark(heap);
    for (unsigned kind = 1; kind < RESERVE_CLASS; kind++) {
        _Atomic uint64_t *head = &list_of(heap, kind)->head;
        relist(heap, aside_of(heap, kind), kind);
        all = all && listed_in(atomic_load(aside_of(heap, kind))) == 0 &&
              listed_in(atomic_load(parked_of(heap, kind))) == 0;

        uint32_t turns = superblocks_in(&heap->file);
        for (; turns > 0 && listed_in(atomic_load(head)) != 0; turns--) {
            const struct span span = pop(heap, head, kind);
            if (span.length != 0)
                push(heap, aside_of(heap, kind), span.first);
        }
        all = all && turns > 0;
        relist(heap, aside_of(heap, kind), kind);
    }
    return all;
}

static bool purge(ralloc_heap *heap, _Atomic uint64_t *list, unsigned kind)
{
    const struct heap_file *file = &heap->file;
    uint32_t survivors = 0;
    bool freed = false;

    /* Bounded, since other threads may list spans as fast as we pop them. */
    for (uint32_t turns = superblocks_in(file); turns > 0; turns--) {
        const struct span span = pop(heap, list, kind);
        if (span.length == 0)
            break;
        struct descriptor *head = descriptor_at(file, span.first);
        struct chain chain;
        if (!anchor_read(atomic_load_explicit(&head->anchor, memory_order_acquire), &span, &chain))
            continue;
        if (chain.count == span.blocks) {
            ralloc_span_release(heap, &span);
            freed = true;
        } else {
            push(heap, aside_of(heap, kind), span.first); /* where a death does not lose it */
            survivors++;
        }
    }

    poke(&list_of(heap, kind)->survivors, survivors);
    relist(heap, aside_of(heap, kind), kind);
    return freed;
}

static bool is_due(const struct partial_list *list, enum purge_reach reach)
{
    if (reach == PURGE_ALL)
        return listed_in(peek(&list->head)) != 0;
    return peek(&list->emptied) >
           (reach == PURGE_COUNTED ? 0 : peek(&list->survivors) / PURGE_RATIO);
}

/* Reaping a dead handle counts all purges as ended, the living's too. */
static void count_purge_end(struct shared_state *shared)
{
    /* Memory order: after the spans are listed again, for ralloc_purge_interfered(). Persist order:
     * none, as the counts do not outlive a crash. */
    uint64_t ended = atomic_load(&shared->purges_ended);
    while (ended < atomic_load(&shared->purges_begun) &&
           !atomic_compare_exchange_weak(&shared->purges_ended, &ended, ended + 1)) {
    }
}

bool ralloc_spans_purge(ralloc_heap *heap, enum purge_reach reach)
{
    bool freed = false;
    for (unsigned kind = 1; kind < RESERVE_CLASS; kind++) {
        struct partial_list *list = list_of(heap, kind);
        if (reach == PURGE_ALL) /* A dead purge may have left spans aside. */
            relist(heap, aside_of(heap, kind), kind);
        if (reach == PURGE_ALL && listed_in(peek(parked_of(heap, kind))) != 0)
            freed |= purge(heap, parked_of(heap, kind), kind);
        if (!is_due(list, reach))
            continue;
        atomic_fetch_add(&heap->file.shared->purges_begun, 1);
        if (atomic_exchange(&list->emptied, 0) != 0 || reach == PURGE_ALL)
            freed |= purge(heap, &list->head, kind);
        count_purge_end(heap->file.shared);
    }
    return freed;
}

struct purge_watch ralloc_purge_watch(const ralloc_heap *heap)
{
    return (struct purge_watch){atomic_load(&heap->file.shared->purges_ended), PATIENCE};
}

bool ralloc_purge_interfered(ralloc_heap *heap, struct purge_watch *watch)
{
    if (atomic_load(&heap->file.shared->purges_begun) == watch->ended || watch->patience <= 0)
        return false;
    if (heap->file.plain) /* An engine reaps for itself. */
        ralloc_reap(heap, NULL, NULL);
    for (watch->patience -= SEARCH_COST;; watch->patience--) {
        watch->ended = atomic_load(&heap->file.shared->purges_ended);
        if (atomic_load(&heap->file.shared->purges_begun) == watch->ended || watch->patience <= 0)
            return true;
        ralloc_os_nap();
    }
}
