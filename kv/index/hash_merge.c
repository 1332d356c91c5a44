/* Making the hash map smaller again: H2 and H3. */
#include "index/hash.h"

#include "base/retire.h"

enum {
    SPARSE_LEAF = 8,  /* slots for each key */
    MERGED_KEYS = 96, /* far fewer than make a leaf split, so that the two do not alternate */
    GATHERED_ROOM = MAX_LEAF_SLOTS / 2 + MAX_LEAF_SLOTS, /* a merged leaf, and one child too many */
};

/* A branch on the way to some hash. */
struct branch {
    pptr *links; /* or NULL */
    unsigned depth;
    pptr *parent;
    pptr_word parent_word;
};

/* Moves `*at` down to the next branch, or gives false at a leaf or at damage. It starts as zeros.
 */
static bool next_branch(const rkv_store *store, struct index *index, uint64_t hash,
                        struct branch *at)
{
    struct branch next = {NULL, 0, &index->top, 0};
    if (at->links != NULL)
        next = (struct branch){NULL, at->depth + 1, &at->links[hash_child(hash, at->depth)], 0};
    next.parent_word = node_link_load(store, next.parent);
    next.links = hash_node(store, next.parent, next.parent_word, next.depth);
    if (next.links == NULL || link_field(next.parent_word, MARK_SHAPE) != SHAPE_BRANCH)
        return false;
    *at = next;
    return true;
}

/* The node behind one of its links, or NULL if that is damaged. */
static pptr *child_of(const rkv_store *store, const struct branch *branch, size_t child,
                      unsigned *shape)
{
    const pptr_word word = node_link_load(store, &branch->links[child]);
    *shape = link_field(word, MARK_SHAPE);
    return hash_node(store, &branch->links[child], word, branch->depth + 1);
}

static void freeze_links(const rkv_store *store, const struct branch *branch)
{
    will_write(store, branch->links);
    for (size_t child = 0; child < BRANCH_LINKS; child++)
        link_mark(&branch->links[child], MARK_FROZEN_LINK);
}

/* Replaces the branch by `spare`, which it uses up, or finds it replaced. */
static rkv_status copy_branch(const struct op *op, const struct branch *branch, pptr *spare)
{
    const rkv_store *store = op->store;
    freeze_links(store, branch);
    for (size_t child = 0; child < BRANCH_LINKS; child++) {
        unsigned shape = 0;
        const pptr *node = child_of(store, branch, child, &shape);
        if (node == NULL) {
            ralloc_cache_free(op->cache, spare);
            return fail_damaged(store, "the index", &branch->links[child]);
        }
        INVARIANT(H3, link_has(link_load(&branch->links[child]), MARK_FROZEN_LINK));
        link_store(&spare[child], node, (uint16_t)shape);
    }

    flush_lines(store, spare, BRANCH_SIZE);
    if (node_link_swing(store, branch->parent, branch->parent_word, spare, SHAPE_BRANCH))
        retire(op, branch->links, RETIRED_NODE);
    else
        ralloc_cache_free(op->cache, spare);
    return RKV_OK;
}

/* From the top, so that the link to each is not frozen itself. */
rkv_status hash_thaw_path(const struct op *op, struct index *index, uint64_t hash, bool owed)
{
    for (struct branch at = {0}; next_branch(op->store, index, hash, &at);) {
        if (link_has(at.parent_word, MARK_FROZEN_LINK)) {
            if (at.depth == 0)
                return fail_damaged(op->store, "the index", at.parent);
            at = (struct branch){0}; /* It was frozen since this passed it. */
        } else if (link_has(link_load(&at.links[hash_child(hash, at.depth)]), MARK_FROZEN_LINK)) {
            pptr *spare = op_allocate_spare(op, BRANCH_SIZE, owed);
            if (spare == NULL)
                return allocation_failure();
            TRY(copy_branch(op, &at, spare));
            at = (struct branch){0};
        }
    }
    return RKV_OK;
}

/* Lists the keys under a branch, with their tags for a leaf in its place. Gives false if there are
 * more than `limit`, or if a child is no leaf. With `freezing` the list stays true. */
static bool gather(const rkv_store *store, const struct branch *branch, bool freezing, size_t limit,
                   struct leaf_entry entries[GATHERED_ROOM], size_t *count)
{
    *count = 0;
    for (size_t child = 0; child < BRANCH_LINKS && *count <= limit; child++) {
        unsigned shape = 0;
        pptr *node = child_of(store, branch, child, &shape);
        size_t added = 0;
        if (node == NULL || shape == SHAPE_BRANCH)
            return false;
        if (freezing) {
            will_write(store, node);
            leaf_freeze(shape_leaf(node, shape));
        }
        if (leaf_entries(store, shape_leaf(node, shape), entries + *count, &added) != RKV_OK)
            return false;
        for (struct leaf_entry *entry = entries + *count; added-- > 0; entry++, ++*count)
            entry->tag = (uint16_t)(child << (TAG_BITS - BRANCH_BITS) | entry->tag >> BRANCH_BITS);
    }
    return *count <= limit;
}

/* After a merge that was called off. A leaf that stays frozen lacks its spare (S3). */
static void thaw_leaves(const struct op *op, struct index *index, uint64_t hash, unsigned depth)
{
    const unsigned shift = 64 - (depth + 1) * BRANCH_BITS;
    for (uint64_t child = 0; child < BRANCH_LINKS; child++) {
        const uint64_t below = (hash & ~((uint64_t)(BRANCH_LINKS - 1) << shift)) | child << shift;
        struct place place = {.word = 0};
        if (hash_descend(op->store, index, below, &place) == RKV_OK &&
            link_has(link_load(place.leaf.slots), MARK_FROZEN) &&
            hash_replace_leaf(op, index, below, &place, true) != RKV_OK)
            ralloc_note_leak(op->store->heap, 0);
    }
}

/* Uses up `leaf`. */
static bool merge_into(const struct op *op, const struct branch *branch, pptr *leaf, uint16_t shape,
                       struct leaf_entry *entries)
{
    const rkv_store *store = op->store;
    size_t count = 0;
    freeze_links(store, branch);
    bool merged = gather(store, branch, true, shape_leaf(leaf, shape).count, entries, &count);
    if (merged) {
        hash_fill_leaf(store, leaf, shape, entries, count);
        merged = node_link_swing(store, branch->parent, branch->parent_word, leaf, shape);
    }
    if (!merged) {
        ralloc_cache_free(op->cache, leaf);
        return false;
    }

    for (size_t child = 0; child < BRANCH_LINKS; child++)
        retire(op, pptr_load(&branch->links[child]), RETIRED_NODE);
    retire(op, branch->links, RETIRED_NODE);
    return true;
}

/* Replaces the last branch on the way to `hash` by one leaf, if it has few keys. */
static bool merge_last_branch(const struct op *op, struct index *index, uint64_t hash)
{
    struct branch branch = {0};
    while (next_branch(op->store, index, hash, &branch))
        continue;
    struct leaf_entry entries[GATHERED_ROOM];
    size_t count = 0;
    if (branch.links == NULL || link_has(branch.parent_word, MARK_FROZEN_LINK) ||
        !gather(op->store, &branch, false, MERGED_KEYS, entries, &count))
        return false;

    INVARIANT(H2, hash_shape_for(count) != SHAPE_BRANCH);
    const uint16_t shape = hash_shape_for(count);
    pptr *spare = ralloc_cache_malloc(op->cache, BRANCH_SIZE);
    pptr *leaf = spare != NULL ? ralloc_cache_malloc(op->cache, shape_size(shape)) : NULL;
    if (leaf == NULL || merge_into(op, &branch, leaf, shape, entries)) {
        ralloc_cache_free(op->cache, spare);
        return leaf != NULL;
    }
    (void)copy_branch(op, &branch, spare);
    thaw_leaves(op, index, hash, branch.depth);
    return false;
}

void hash_prune(const struct op *op, struct index *index, uint64_t hash, const struct place *place)
{
    /* Counting a whole leaf is dear, so a line without keys prompts it. */
    const size_t at = (size_t)(place->slot - place->leaf.slots);
    if (leaf_count_keys((struct leaf_view){place->slot - at % LINE_SLOTS, LINE_SLOTS}) != 0)
        return;

    const size_t count = leaf_count_keys(place->leaf);
    if (place->leaf.count > LINE_SLOTS && count * SPARSE_LEAF < place->leaf.count)
        (void)hash_replace_leaf(op, index, hash, place, true);
    while (count <= 1 && merge_last_branch(op, index, hash))
        continue;
}

rkv_status hash_compact_path(const struct op *op, struct index *index, uint64_t hash)
{
    const rkv_store *store = op->store;
    for (struct branch at = {0}; next_branch(store, index, hash, &at);) {
        if (!ralloc_is_evacuated(store->heap, at.links) ||
            link_has(at.parent_word, MARK_FROZEN_LINK) || hash << at.depth * BRANCH_BITS != 0)
            continue;
        pptr *spare = ralloc_cache_malloc(op->cache, BRANCH_SIZE);
        if (spare == NULL)
            return allocation_failure();
        TRY(copy_branch(op, &at, spare));

        /* The next step down must start from the copy. */
        const pptr_word word = node_link_load(store, at.parent);
        at.links = hash_node(store, at.parent, word, at.depth);
        if (at.links == NULL || link_field(word, MARK_SHAPE) != SHAPE_BRANCH)
            break;
    }

    struct place place = {.word = 0};
    TRY(hash_descend(store, index, hash, &place));
    if (ralloc_is_evacuated(store->heap, place.leaf.slots) ||
        hash_shape_for(leaf_count_keys(place.leaf)) < link_field(place.parent_word, MARK_SHAPE))
        TRY(hash_replace_leaf(op, index, hash, &place, true));
    while (place.depth > 0 && hash_child(hash, place.depth - 1) == BRANCH_LINKS - 1 &&
           merge_last_branch(op, index, hash))
        continue;
    return RKV_OK;
}
