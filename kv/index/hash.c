#include "index/hash.h"

#include "base/retire.h"

rkv_status hash_descend(const rkv_store *store, struct index *index, uint64_t hash,
                        struct place *place)
{
    return LIKELY(hash_walk(store, index, hash, place))
               ? RKV_OK
               : fail_damaged(store, "the index", place->parent);
}

/* Leaves keep no count, which every insert would have to write. A long probe prompts one. */
bool hash_is_crowded(const struct place *place)
{
    const struct leaf_view leaf = place->leaf;
    const size_t probed = ((size_t)(place->slot - leaf.slots) - place->start) & (leaf.count - 1);
    if (LIKELY(probed < LINE_SLOTS + LINE_SLOTS / 2))
        return false;

    size_t empty = 0;
    for (size_t at = 0; at < leaf.count; at++)
        empty += link_load(&leaf.slots[at]) == SLOT_EMPTY;
    return empty < leaf.count / 4;
}

/* A subtree under construction. */
struct node {
    pptr *links;
    uint16_t shape;
};

/* How many eighths of a new leaf its keys may fill. */
enum {
    FILL_ROOMY = 5,
    FILL_TIGHT = 8,
};

static uint16_t shape_for(size_t count, unsigned fill)
{
    uint16_t shape = 0;
    while (shape < SHAPE_BRANCH && count > (size_t)fill << shape)
        shape++;
    return shape;
}

uint16_t hash_shape_for(size_t count)
{
    return shape_for(count, FILL_ROOMY);
}

void hash_fill_leaf(const rkv_store *store, pptr *slots, unsigned shape,
                    const struct leaf_entry *entries, size_t count)
{
    const struct leaf_view leaf = shape_leaf(slots, shape);
    leaf_clear(leaf);
    for (size_t i = 0; i < count; i++) {
        size_t at = tag_start(entries[i].tag, shape);
        while (leaf.slots[at].bits != SLOT_EMPTY)
            at = (at + 1) & (leaf.count - 1);
        link_store(&leaf.slots[at], entries[i].version, entries[i].tag);
    }
    flush_lines(store, slots, shape_size(shape));
}

static void free_below(const struct op *op, const pptr *link, unsigned depth)
{
    const pptr_word word = link_load(link);
    pptr *node = hash_node(op->store, link, word, depth);
    if (node != NULL && link_field(word, MARK_SHAPE) == SHAPE_BRANCH) {
        for (size_t child = 0; child < BRANCH_LINKS; child++)
            free_below(op, &node[child], depth + 1);
    }
    if (node != NULL)
        ralloc_cache_free(op->cache, node);
}

static void free_node(const struct op *op, struct node node, unsigned depth, size_t children)
{
    for (size_t child = 0; node.shape == SHAPE_BRANCH && child < children; child++)
        free_below(op, &node.links[child], depth + 1);
    ralloc_cache_free(op->cache, node.links);
}

/* Groups the entries by child, in place. Those of child c then end at ends[c]. */
static void partition(struct leaf_entry *entries, size_t count, unsigned depth,
                      size_t ends[BRANCH_LINKS])
{
    size_t next[BRANCH_LINKS];
    memset(ends, 0, BRANCH_LINKS * sizeof *ends);
    for (size_t i = 0; i < count; i++)
        ends[hash_child(entries[i].order, depth)]++;
    for (size_t child = 0, sum = 0; child < BRANCH_LINKS; child++) {
        next[child] = sum;
        ends[child] = sum += ends[child];
    }
    for (size_t child = 0; child < BRANCH_LINKS; child++) {
        while (next[child] < ends[child]) {
            const struct leaf_entry entry = entries[next[child]];
            const size_t home = next[hash_child(entry.order, depth)]++;
            if (home >= ends[child])
                entries[next[child]] = entries[home];
            entries[home] = entry;
        }
    }
}

/* Gives the node, whose shape is set, its links. The entries have their tags for `depth`; for a
 * branch, their hashes too. */
static rkv_status build(const struct op *op, struct leaf_entry *entries, size_t count,
                        unsigned depth, unsigned fill, struct node *node)
{
    if (node->shape == SHAPE_BRANCH && depth == MAX_DEPTH)
        return fail(RKV_FULL, op->store, "hundreds of keys have the same hash");
    node->links = op_allocate_node(op, shape_size(node->shape));
    if (node->links == NULL)
        return allocation_failure();
    if (node->shape != SHAPE_BRANCH) {
        hash_fill_leaf(op->store, node->links, node->shape, entries, count);
        return RKV_OK;
    }

    size_t ends[BRANCH_LINKS];
    partition(entries, count, depth, ends);
    for (size_t i = 0; i < count; i++)
        entries[i].tag = hash_tag(entries[i].order, depth + 1);
    for (size_t child = 0, start = 0; child < BRANCH_LINKS; start = ends[child++]) {
        struct node below = {NULL, shape_for(ends[child] - start, fill)};
        const rkv_status status =
            build(op, entries + start, ends[child] - start, depth + 1, fill, &below);
        if (status != RKV_OK) {
            free_node(op, *node, depth, child);
            return status;
        }
        link_store(&node->links[child], below.links, below.shape);
    }
    flush_lines(op->store, node->links, BRANCH_SIZE);
    return RKV_OK;
}

/* New keys in a leaf's part of the hashes, on their way in. */
struct run {
    struct leaf_entry *entries;
    size_t count;
    bool is_in; /* the new node has them */
};

/* A leaf with no keys takes the run in, and one that the run would overfill becomes a branch. */
static rkv_status build_successor(const struct op *op, const struct index *index, unsigned depth,
                                  struct leaf_entry *entries, size_t count, struct run *run,
                                  struct node *node)
{
    run->is_in = count == 0 && run->count < MAX_LEAF_SLOTS;
    if (run->is_in) {
        for (size_t i = 0; i < run->count; i++)
            run->entries[i].tag = hash_tag(run->entries[i].order, depth);
        node->shape = hash_shape_for(run->count);
        return build(op, run->count != 0 ? run->entries : entries, run->count, depth, FILL_ROOMY,
                     node);
    }

    node->shape = hash_shape_for(count + run->count);
    if (node->shape == SHAPE_BRANCH) {
        TRY(entries_verify(op->store, index->map, entries, count, false));
        for (size_t i = 0; i < count; i++)
            entries[i].order = key_hashed(op->store, version_key(entries[i].version)).hash;
    }
    return build(op, entries, count, depth, FILL_ROOMY, node);
}

/* Gives the failure to make a new node, although it has then put a plain copy in its place. */
static rkv_status replace(const struct op *op, const struct index *index, const struct place *place,
                          pptr *spare, struct run *run, bool *replaced)
{
    const rkv_store *store = op->store;
    leaf_freeze(place->leaf);
    struct leaf_entry entries[MAX_LEAF_SLOTS];
    size_t count = 0;
    rkv_status status = leaf_entries(store, place->leaf, entries, &count);
    *replaced = status == RKV_OK;
    if (status != RKV_OK) {
        ralloc_cache_free(op->cache, spare);
        return status;
    }

    struct node node = {NULL, 0};
    status = build_successor(op, index, place->depth, entries, count, run, &node);
    if (status == RKV_OK) {
        ralloc_cache_free(op->cache, spare);
    } else {
        (void)leaf_entries(store, place->leaf, entries, &count); /* for the tags again */
        node = (struct node){spare, link_field(place->parent_word, MARK_SHAPE)};
        hash_fill_leaf(store, node.links, node.shape, entries, count);
    }

    if (node_link_swing(store, place->parent, place->parent_word, node.links, node.shape)) {
        retire(op, place->leaf.slots, RETIRED_NODE);
    } else {
        free_node(op, node, place->depth, BRANCH_LINKS);
        run->is_in = false;
    }
    return status;
}

rkv_status hash_replace_leaf(const struct op *op, struct index *index, uint64_t hash,
                             const struct place *place, bool inserting)
{
    if (UNLIKELY(link_has(place->parent_word, MARK_FROZEN_LINK)))
        return hash_thaw_path(op, index, hash, !inserting);

    pptr *spare = op_allocate_spare(op, place->leaf.count * sizeof(pptr), !inserting);
    if (spare == NULL)
        return allocation_failure(); /* S3 */
    bool replaced = false;
    const rkv_status status = replace(op, index, place, spare, &(struct run){0}, &replaced);

    /* A plain copy serves all but the one who needed a larger leaf. */
    return replaced && link_has(place->word, MARK_FROZEN) ? RKV_OK : status;
}

size_t hash_insert_run(const struct op *op, struct index *index, struct leaf_entry *entries,
                       size_t count)
{
    for (;;) {
        struct place place;
        if (hash_descend(op->store, index, entries->order, &place) != RKV_OK ||
            link_has(place.parent_word, MARK_FROZEN_LINK))
            return 0;
        const uint64_t last = hash_after(entries->order, &place) - 1;
        struct run run = {entries, 0, false};
        while (run.count < least(count, MAX_LEAF_SLOTS) && entries[run.count].order <= last)
            run.count++;
        if (run.count < MAX_LEAF_SLOTS &&
            (run.count < LINE_SLOTS / 2 || leaf_count_keys(place.leaf) != 0))
            return 0;

        pptr *spare = ralloc_cache_malloc(op->cache, place.leaf.count * sizeof(pptr));
        bool replaced = false;
        will_write(op->store, place.leaf.slots);
        if (spare == NULL || replace(op, index, &place, spare, &run, &replaced) != RKV_OK)
            return 0;
        if (run.is_in)
            return run.count;
    }
}

rkv_status hash_build(const struct op *op, struct index *index, struct leaf_entry *entries,
                      size_t count, bool tight)
{
    for (size_t i = 0; i < count; i++)
        entries[i].tag = hash_tag(entries[i].order, 0);
    const unsigned fill = tight ? FILL_TIGHT : FILL_ROOMY;
    struct node node = {NULL, shape_for(count, fill)};
    const rkv_status status = build(op, entries, count, 0, fill, &node);
    if (status == RKV_OK)
        link_store(&index->top, node.links, node.shape);
    return status;
}

void hash_free(const struct op *op, struct index *index)
{
    free_below(op, &index->top, 0);
}
