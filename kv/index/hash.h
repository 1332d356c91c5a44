/*
 * The hash map: a shallow trie of small hash tables.
 *
 * A branch picks one of 64 children by the next six bits of the hash. A leaf is 1 to 64 cache lines
 * of slots, probed linearly from the line that the key's tag picks; the tag is the 14 bits after
 * those that the branches used. Branches are few and stay in the processor's cache, so a get costs
 * two misses: a line of slots, then the version.
 *
 *   H1  A crowded leaf is replaced (S2) by one that suits its keys. That needs only the tags. Past
 *       64 lines it is replaced by a branch with new leaves. No step moves more than 512 keys.
 *   H2  A leaf that has lost most of its keys is replaced by a smaller one, and a branch with few
 *       keys by one leaf. So a scan that resumes by hash may find itself in the middle of a leaf.
 *   H3  A branch is replaced as a leaf is: its links are frozen, and the link to it is swung.
 *       Anyone who needs to swing a frozen link copies the branch instead, which calls a merge off.
 */
#ifndef KV_INDEX_HASH_H
#define KV_INDEX_HASH_H

#include "index/root.h"

enum {
    BRANCH_BITS = 6,
    BRANCH_LINKS = 1 << BRANCH_BITS,
    BRANCH_SIZE = BRANCH_LINKS * sizeof(pptr),
    MAX_DEPTH = (64 - TAG_BITS) / BRANCH_BITS,
    LINE_SLOTS = LINE / sizeof(pptr),

    /* A node link's marks give the node's shape: a branch, or a leaf of 2^shape lines. */
    MARK_SHAPE = 7,
    SHAPE_LARGEST = 6,
    SHAPE_BRANCH = 7,
    MARK_FROZEN_LINK = 1 << 13,
};

_Static_assert(LINE_SLOTS << SHAPE_LARGEST == MAX_LEAF_SLOTS, "leaf sizes");

static inline size_t shape_size(unsigned shape)
{
    return shape == SHAPE_BRANCH ? BRANCH_SIZE : (size_t)LINE << shape;
}

static inline struct leaf_view shape_leaf(pptr *slots, unsigned shape)
{
    return (struct leaf_view){slots, (size_t)LINE_SLOTS << shape};
}

static inline size_t hash_child(uint64_t hash, unsigned depth)
{
    return hash << depth * BRANCH_BITS >> (64 - BRANCH_BITS);
}

static inline uint16_t hash_tag(uint64_t hash, unsigned depth)
{
    return (uint16_t)(hash << depth * BRANCH_BITS >> (64 - TAG_BITS));
}

static inline size_t tag_start(uint16_t tag, unsigned shape)
{
    return (size_t)(tag >> (TAG_BITS - shape)) * LINE_SLOTS;
}

/* The node that `word` leads to at `depth`, or NULL if the link is damaged. */
static inline pptr *hash_node(const rkv_store *store, const pptr *link, pptr_word word,
                              unsigned depth)
{
    const unsigned shape = link_field(word, MARK_SHAPE);
    if (UNLIKELY(shape == SHAPE_BRANCH && depth == MAX_DEPTH))
        return NULL;
    return link_follow(store, link, word, shape_size(shape));
}

/* Fills in the place's leaf, start, tag and parent, and prefetches the probe's first line. Gives
 * false if `parent` is damaged. */
static inline bool hash_walk(const rkv_store *store, struct index *index, uint64_t hash,
                             struct place *place)
{
    const uint64_t checked = UINT64_MAX << PPTR_TAG_SHIFT | MARK_BITS(MARK_UNFLUSHED) | 7;
    const uint64_t room = atomic_load(store->length) - FILE_HEADER - shape_size(SHAPE_LARGEST);
    const uintptr_t heap = (uintptr_t)store->base + FILE_HEADER;

    pptr *link = &index->top;
    pptr *node = NULL;
    pptr_word word = 0;
    unsigned depth = 0;
    for (;; link = &node[hash >> (64 - BRANCH_BITS)], hash <<= BRANCH_BITS, depth++) {
        /* Most links pass these few checks, which are stricter than hash_node()'s. */
        word = link_load(link);
        node = pptr_target(link, word);
        if (UNLIKELY((word & checked) != SLOT_REMOVED || !__builtin_parityll(word) ||
                     (uintptr_t)node - heap > room || depth == MAX_DEPTH)) {
            word = node_link_load(store, link);
            node = hash_node(store, link, word, depth);
        }
        if (UNLIKELY(node == NULL) || link_field(word, MARK_SHAPE) != SHAPE_BRANCH)
            break;
    }
    place->parent = link;
    if (UNLIKELY(node == NULL))
        return false;

    const unsigned shape = link_field(word, MARK_SHAPE);
    place->tag = hash_tag(hash, 0);
    place->start = tag_start(place->tag, shape);
    __builtin_prefetch(&node[place->start]);
    place->leaf = shape_leaf(node, shape);
    place->parent_word = word;
    place->depth = depth;
    return true;
}

/* The same, with a message. */
rkv_status hash_descend(const rkv_store *store, struct index *index, uint64_t hash,
                        struct place *place);

/* Whether a new key should wait for a larger leaf, although it has a slot. */
bool hash_is_crowded(const struct place *place);

/* Replaces the place's leaf, or finds it replaced. */
rkv_status hash_replace_leaf(const struct op *op, struct index *index, uint64_t hash,
                             const struct place *place, bool inserting);

/* As index_insert_run(). It fills an empty leaf, and splits one ahead of too many keys. */
size_t hash_insert_run(const struct op *op, struct index *index, struct leaf_entry *entries,
                       size_t count);

/* Fills a leaf of that shape with entries that have their tags. */
void hash_fill_leaf(const rkv_store *store, pptr *slots, unsigned shape,
                    const struct leaf_entry *entries, size_t count);

/* The shape that a new node for so many keys should have. */
uint16_t hash_shape_for(size_t count);

/* H3. Copies the branches that have a frozen link on the way to `hash`. */
rkv_status hash_thaw_path(const struct op *op, struct index *index, uint64_t hash, bool owed);

/* H2, after a removal from the place's slot, as far as there is room. */
void hash_prune(const struct op *op, struct index *index, uint64_t hash, const struct place *place);

/* Moves the nodes on the way to `hash` that are evacuated, and makes them no larger than need be.
 */
rkv_status hash_compact_path(const struct op *op, struct index *index, uint64_t hash);

/* The first hash of the next leaf, or 0 after the last. */
static inline uint64_t hash_after(uint64_t hash, const struct place *place)
{
    return (hash | UINT64_MAX >> place->depth * BRANCH_BITS) + 1;
}

/* Gives a new index the nodes for `entries`, whose order is their hash. It permutes them. */
rkv_status hash_build(const struct op *op, struct index *index, struct leaf_entry *entries,
                      size_t count, bool tight);

/* Frees the nodes of an index that nobody can reach. */
void hash_free(const struct op *op, struct index *index);

#endif
