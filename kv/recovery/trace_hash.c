/* The hash map's filter. Only a node link says which leaf is the true one (S2). */
#include "recovery/trace.h"

/* `path` is what the hashes under this leaf start with. */
static void trace_hash_leaf(struct trace *trace, pptr *slots, unsigned shape, unsigned depth,
                            uint64_t path)
{
    const struct leaf_view leaf = shape_leaf(slots, shape);
    const struct version *kept[MAX_LEAF_SLOTS];
    trace_leaf(trace, leaf, kept);

    for (size_t at = 0; at < leaf.count; at++) {
        if (kept[at] == NULL)
            continue;
        const uint64_t hash = key_hashed(trace->store, version_key(kept[at])).hash;
        const uint16_t tag = hash_tag(hash, depth);
        if (depth != 0 && hash >> (64 - depth * BRANCH_BITS) != path)
            trace_fault(trace, "the index", &slots[at]);
        else
            trace_probe(trace, leaf, kept, tag_start(tag, shape), at, tag);
    }
}

/* It recurses no deeper than MAX_DEPTH. */
static void trace_below(struct trace *trace, pptr *link, unsigned depth, uint64_t path)
{
    const pptr_word word = link_load(link);
    const unsigned shape = link_field(word, MARK_SHAPE);
    pptr *node = hash_node(trace->store, link, word, depth);
    if (!trace_node(trace, link, node, shape_size(shape)))
        return;
    trace_repair(trace, link, link_without(link_without(word, MARK_UNFLUSHED), MARK_FROZEN_LINK));

    if (shape != SHAPE_BRANCH) {
        trace_hash_leaf(trace, node, shape, depth, path);
        return;
    }
    for (size_t child = 0; child < BRANCH_LINKS && trace_goes_on(trace); child++) {
        if (child + 1 < BRANCH_LINKS)
            prefetch(pptr_load(&node[child + 1]), 4 * LINE);
        trace_below(trace, &node[child], depth + 1, path << BRANCH_BITS | child);
    }
}

void trace_hash(struct trace *trace, struct index *index)
{
    trace_below(trace, &index->top, 0, 0);
}
