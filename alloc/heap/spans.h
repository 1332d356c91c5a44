/*
 * Spans: runs of superblocks that hold one large block, or the blocks of one size class.
 *
 * A free block is in a cache, or on its span's "chain", which starts at the head's anchor.
 *
 *   SP1 Blocks join a chain by one CAS on the anchor, and leave only all together. So the anchor
 *       needs no counter: whoever adds blocks holds some, and the span cannot change under them.
 *   SP2 Whoever makes a chain non-empty owns the span's listing: they put it on its class's partial
 *       list, or release it if the chain is all of it. Popping it passes that ownership on.
 *   SP3 A block's first word is a valid link exactly while it is on a chain, or on one that a cache
 *       took. Links are tied to the salt and to their own place.
 *   SP4 A head is described after its tails and freed before them, so a kill leaves no overlap.
 *   SP5 A listed span that is empty is counted in `emptied` after both are so: by whoever empties
 *       it, or else by whoever lists it. Anchors and lists are sequentially consistent for that.
 *
 * The reserve's spans depart from SP1 and SP2: see reserve.c. A word that fails its check is
 * dropped with all that hangs from it, until the next collection.
 */
#ifndef RALLOC_HEAP_SPANS_H
#define RALLOC_HEAP_SPANS_H

#include "heap/classes.h"
#include "heap/heap.h"

struct span {
    uint32_t first;  /* the head: its first superblock */
    uint32_t length; /* superblocks; 0 if there is no such span */
    uint32_t kind;   /* a class, or KIND_LARGE */
    uint32_t blocks;
    uint64_t size; /* of a block */
    uint64_t salt;
};

/* What a head's identity says, wherever the file ends. */
static inline struct span span_from(uint32_t first, struct identity head)
{
    if (head.kind == KIND_LARGE)
        return (struct span){first, head.extent, head.kind, 1, bytes_in(head.extent), head.salt};
    if (head.kind >= CLASS_END || head.extent != 0)
        return (struct span){0};
    const struct size_class *class = &ralloc_classes[head.kind];
    return (struct span){first, class->length, head.kind, class->blocks, class->size, head.salt};
}

/* The span, wholly inside the file, whose head is `first`. Any number may be passed. */
static inline struct span span_at(const struct heap_file *file, uint32_t first)
{
    const uint32_t end = superblocks_in(file);
    if (first < FIRST_DATA || first >= end)
        return (struct span){0};
    const struct span span = span_from(first, identity_at(file, first));
    return span.length <= end - first ? span : (struct span){0};
}

/* What the descriptor `distance` superblocks into a span must say. */
static inline struct identity identity_in(const struct span *span, uint32_t distance)
{
    if (span->kind != KIND_LARGE)
        return (struct identity){span->kind, distance, span->salt};
    return distance == 0 ? (struct identity){KIND_LARGE, span->length, span->salt}
                         : (struct identity){KIND_LARGE_TAIL, distance, span->salt};
}

/* The span that a superblock of the file belongs to, if both descriptors agree on that. */
struct span ralloc_span_around(const struct heap_file *file, uint32_t superblock);

/* How many of a span's descriptors, from the head on, say what they must. */
uint32_t ralloc_span_described(const struct heap_file *file, const struct span *span);

/* Links. `within` and `next` are offsets in the span. The last link's `next` means nothing. */

static inline _Atomic uint64_t *link_in(void *block)
{
    return block;
}

static inline uint64_t link_word(uint64_t salt, uint64_t within, uint64_t next)
{
    return ((salt ^ within << 13 ^ next / 8) * GOLDEN & ~UINT64_C(0xffff)) | next / 8;
}

static inline uint32_t link_next(uint64_t word)
{
    return (uint32_t)(word & 0xffff) * 8;
}

static inline bool is_link(uint64_t word, uint64_t salt, uint64_t within)
{
    return word == link_word(salt, within, link_next(word));
}

/* Chains, and the anchors that hold them. */

struct chain {
    uint32_t first; /* an offset in the span */
    uint32_t count;
};

static inline uint64_t anchor_word(struct chain chain)
{
    return ralloc_seal((uint64_t)chain.count << 24 | chain.first);
}

static inline uint32_t anchor_count(uint64_t word)
{
    return (uint32_t)(word >> 32);
}

static inline bool anchor_read(uint64_t word, const struct span *span, struct chain *chain)
{
    *chain = (struct chain){ralloc_unseal(word) & 0xffffff, anchor_count(word)};
    return ralloc_is_sealed(word) && chain->count <= span->blocks &&
           starts_block(&ralloc_classes[span->kind], chain->first);
}

/* The superblock that a list's head or link names; 0 ends the list. */
static inline uint32_t listed_in(uint64_t word)
{
    return ralloc_is_sealed(word) ? ralloc_unseal(word) % MAX_SUPERBLOCKS : 0;
}

static inline uint32_t superblocks_for(size_t size)
{
    return size == 0 ? 1 : superblock_of(size - 1) + 1;
}

/* Makes a span of claimed superblocks. Its blocks are all the caller's, and have no links. */
struct span ralloc_span_carve(ralloc_heap *heap, uint32_t first, uint32_t length, uint32_t kind);

/* Frees the superblocks of a span whose blocks are all the caller's. */
void ralloc_span_release(ralloc_heap *heap, const struct span *span);

/* Adds linked blocks to a span's chain. `last` is the offset of their last. */
void ralloc_span_give(ralloc_heap *heap, const struct span *span, struct chain blocks,
                      uint32_t last);

/* The same without a store to any block, if the span has no chain. Gives false otherwise. */
bool ralloc_span_give_back(ralloc_heap *heap, const struct span *span, struct chain blocks);

/* Takes the chain of a listed span. If that is all its blocks, it is carved anew instead. */
bool ralloc_span_take(ralloc_heap *heap, unsigned kind, bool last_resort, struct span *span,
                      struct chain *chain);

/* For the owner of a span's listing (SP2). */
void ralloc_span_list(ralloc_heap *heap, unsigned kind, uint32_t first);

/* Lists again what an evacuation has parked. */
void ralloc_spans_unpark(ralloc_heap *heap);

/* Notes a use of each span that is listed. Gives false if it may have missed one. */
bool ralloc_spans_touch_listed(ralloc_heap *heap);

/* Which lists a purge goes through. */
enum purge_reach {
    PURGE_WORTHWHILE, /* not one that is too long for the few spans that it would yield */
    PURGE_COUNTED,    /* each that has counted an empty span */
    PURGE_ALL         /* The counts in the file have no check. */
};

/* Releases the listed spans that have become empty, and says whether there were any. */
bool ralloc_spans_purge(ralloc_heap *heap, enum purge_reach reach);

/* A purge hides the spans that it holds. So a search for room starts a watch, and if it finds the
 * heap full it asks whether to search again. That waits for other purges, up to about a second. */
struct purge_watch {
    uint64_t ended;
    int patience; /* milliseconds */
};

struct purge_watch ralloc_purge_watch(const ralloc_heap *heap);
bool ralloc_purge_interfered(ralloc_heap *heap, struct purge_watch *watch);

#endif
