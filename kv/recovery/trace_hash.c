/* The hash map's filter. Only a node link says which leaf is the true one (S2). */
#include "recovery/trace.h"

bool hash_leaf_suits(const rkv_store *store, const struct listed_leaf *listed,
                     const struct version *record, uint16_t tag)
{
    const uint64_t hash = key_hashed(store, version_key(record)).hash;
    const unsigned depth = listed->depth;
    return hash_tag(hash, depth) == tag &&
           (depth == 0 || hash >> (64 - depth * BRANCH_BITS) == listed->path);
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
        trace_list_leaf(trace,
                        (struct listed_leaf){shape_leaf(node, shape), shape, {{path, depth}}});
        return;
    }
    for (size_t child = 0; child < BRANCH_LINKS && trace_goes_on(trace); child++)
        trace_below(trace, &node[child], depth + 1, path << BRANCH_BITS | child);
}

void trace_hash(struct trace *trace, struct index *index)
{
    trace_below(trace, &index->top, 0, 0);
}
