#include "index/visit.h"

static rkv_status visit_leaf(const struct node_visitor *visitor, struct leaf_view leaf)
{
    return visitor->leaf != NULL ? visitor->leaf(visitor->context, leaf) : RKV_OK;
}

/* It recurses no deeper than MAX_DEPTH. */
static rkv_status visit_below(const rkv_store *store, pptr *link, unsigned depth,
                              const struct node_visitor *visitor)
{
    const pptr_word word = node_link_load(store, link);
    const unsigned shape = link_field(word, MARK_SHAPE);
    pptr *node = hash_node(store, link, word, depth);
    if (node == NULL)
        return fail_damaged(store, "the index", link);
    TRY(visitor->node(visitor->context, node));
    if (shape != SHAPE_BRANCH)
        return visit_leaf(visitor, shape_leaf(node, shape));

    for (size_t child = 0; child < BRANCH_LINKS; child++)
        TRY(visit_below(store, &node[child], depth + 1, visitor));
    return RKV_OK;
}

/* A tower whose remover has died may be left in the hints alone. */
static rkv_status visit_hints(const rkv_store *store, const struct tower *tower, unsigned level,
                              const struct node_visitor *visitor)
{
    for (uint64_t budget = step_budget(store); budget > 0; budget--) {
        const pptr *hint = &tower->hints[level];
        const pptr_word word = link_load(hint);
        if (link_is_null(word))
            return RKV_OK;
        if ((tower = link_follow(store, hint, word, sizeof *tower + (level + 1) * sizeof(pptr))) ==
            NULL)
            return fail_damaged(store, "the index", hint);
        TRY(visitor->node(visitor->context, tower));
    }
    return fail_damaged(store, "the index", tower);
}

/* Or in the tower index alone. What that holds may be damaged, and is then harmless (G3). */
static rkv_status visit_tower_index(const rkv_store *store, const struct index *index,
                                    const struct node_visitor *visitor)
{
    const struct tower_index *tower_index =
        tower_index_of(store, index, link_load(&index->tower_index));
    if (tower_index == NULL)
        return RKV_OK;
    for (size_t i = tower_index_count(tower_index); i-- > 0;) {
        const struct tower *tower = pptr_load(&tower_index->entries[i].tower);
        if (ralloc_inspect(store->heap, tower).size != 0)
            TRY(visitor->node(visitor->context, tower));
    }
    return visitor->node(visitor->context, tower_index);
}

static rkv_status visit_skiplist(const rkv_store *store, const struct index *index,
                                 const struct node_visitor *visitor)
{
    struct tower *first = tower_first(store, index);
    if (first == NULL)
        return fail_damaged(store, "the index", index);

    struct route route = {.next = first};
    for (uint64_t budget = step_budget(store); route.next != NULL; budget--) {
        if (budget == 0)
            return fail_damaged(store, "the index", route.next);
        TRY(route_read(store, route.next, &route));
        TRY(visitor->node(visitor->context, route.tower));
        TRY(visitor->node(visitor->context, route.leaf));
        TRY(visit_leaf(visitor, leaf_view_of(route.leaf)));
    }
    for (unsigned level = 0; level < MAX_HEIGHT; level++)
        TRY(visit_hints(store, first, level, visitor));
    return visit_tower_index(store, index, visitor);
}

rkv_status index_visit(const rkv_store *store, struct index *index,
                       const struct node_visitor *visitor)
{
    struct index *graveyard = index_graveyard(store, index);
    if (graveyard != NULL)
        TRY(index_visit(store, graveyard,
                        &(struct node_visitor){visitor->node, NULL, visitor->context}));

    TRY(visitor->node(visitor->context, index));
    return index->kind == RKV_HASH ? visit_below(store, &index->top, 0, visitor)
                                   : visit_skiplist(store, index, visitor);
}

static rkv_status compact_hash_step(const struct op *op, struct index *index,
                                    struct index_position *position, struct leaf_entry *entries,
                                    size_t *count)
{
    const uint64_t hash = position->hash;
    struct place place;
    TRY(hash_descend(op->store, index, hash, &place));
    TRY(leaf_entries(op->store, place.leaf, entries, count));
    position->hash = hash_after(hash, &place);
    position->done = position->hash == 0;
    return hash_compact_path(op, index, hash);
}

static rkv_status compact_skiplist_step(const struct op *op, struct index *index,
                                        struct index_position *position, struct leaf_entry *entries,
                                        size_t *count)
{
    const rkv_store *store = op->store;
    const struct target target = target_of(key_of(position->key, position->key_size), false);
    struct route route;
    TRY(route_find(store, index, &target, &route));
    TRY(route_verify(store, index, &route));
    TRY(leaf_entries(store, leaf_view_of(route.leaf), entries, count));

    position->done = route.next == NULL;
    if (!position->done) {
        position->key_size = route.next->key_size;
        memcpy(position->key, tower_key(route.next).bytes, position->key_size);
    }
    TRY(skiplist_compact_leaf(op, index, &route));
    if (position->done && ralloc_is_evacuated(store->heap, pptr_load(&index->tower_index)))
        tower_index_renew(op, index);
    return RKV_OK;
}

rkv_status index_compact_step(const struct op *op, struct index *index,
                              struct index_position *position,
                              struct leaf_entry entries[MAX_LEAF_SLOTS], size_t *count)
{
    *count = 0;
    return index->kind == RKV_HASH ? compact_hash_step(op, index, position, entries, count)
                                   : compact_skiplist_step(op, index, position, entries, count);
}
