/* Reading the skiplist. Nothing here changes it. */
#include "index/skiplist.h"

rkv_status route_read(const rkv_store *store, struct tower *tower, struct route *route)
{
    route->tower = tower;
    route->word = node_link_load(store, &tower->leaf);
    route->leaf = link_follow(store, &tower->leaf, route->word, sizeof *route->leaf);
    if (UNLIKELY(route->leaf == NULL))
        return fail_damaged(store, "the index", tower);
    prefetch(route->leaf, sizeof *route->leaf);

    const pptr_word next = link_load(&route->leaf->next);
    route->next = link_follow(store, &route->leaf->next, next, sizeof *route->next);
    if (UNLIKELY(route->next == NULL && !link_is_null(next)))
        return fail_damaged(store, "the index", route->leaf);
    return RKV_OK;
}

/* Finds a tower from which the bottom level leads to the target. */
static rkv_status search(const rkv_store *store, const struct index *index,
                         const struct target *target, struct descent *descent)
{
    /* Where many towers are newer than the tower index, as under ascending keys, the top is closer.
     */
    unsigned level = 0;
    descent->before = tower_index_search(store, index, target, &level);
    descent->levels = level + 1;
    if (LIKELY(descent->before != NULL) &&
        LIKELY(towers_descend(store, target, 6 + 16 * level, descent) == RKV_OK))
        return RKV_OK;

    const uint64_t levels = atomic_load_explicit(&index->levels, memory_order_relaxed);
    descent->before = tower_first(store, index);
    descent->levels = levels < MAX_HEIGHT ? (unsigned)levels : MAX_HEIGHT;
    const rkv_status status = descent->before != NULL
                                  ? towers_descend(store, target, step_budget(store), descent)
                                  : RKV_BUSY;
    return status == RKV_BUSY ? fail_damaged(store, "the index", index) : status;
}

/* K3: the hints led to a dying tower, so look further left. */
static COLD rkv_status route_back_off(const rkv_store *store, const struct index *index,
                                      struct route *route)
{
    if (is_speculating) /* The tower's key would have to stand still. */
        return RKV_BUSY;
    for (uint64_t budget = step_budget(store); link_has(route->word, MARK_DYING); budget--) {
        if (budget == 0 || !tower_is_intact(store, route->tower, index->map) ||
            route->tower->key_size == 0)
            return fail_damaged(store, "the index", route->tower);

        const struct target target = target_of(tower_key(route->tower), true);
        struct descent descent;
        TRY(search(store, index, &target, &descent));
        TRY(route_read(store, descent.before, route));
    }
    return RKV_OK;
}

rkv_status route_find(const rkv_store *store, const struct index *index,
                      const struct target *target, struct route *route)
{
    struct descent descent;
    TRY(search(store, index, target, &descent));
    TRY(route_read(store, descent.before, route));
    if (UNLIKELY(link_has(route->word, MARK_DYING)))
        TRY(route_back_off(store, index, route));

    for (uint64_t steps = 0; route->next != descent.after && route->next != NULL &&
                             tower_precedes(store, route->next, target);
         steps++) {
        if (UNLIKELY(steps > step_budget(store)))
            return fail_damaged(store, "the index", route->leaf);
        TRY(route_read(store, route->next, route));
    }
    return RKV_OK;
}

rkv_status route_verify(const rkv_store *store, const struct index *index,
                        const struct route *route)
{
    TRY(tower_verify(store, route->tower, index->map));
    return route->next != NULL ? tower_verify(store, route->next, index->map) : RKV_OK;
}

enum {
    PLACE_MASK = 63
};

_Static_assert(LEAF_SLOTS <= PLACE_MASK + 1, "a slot's number fits");

/* Insertion sorts, as most entries are in order. The first is on single words: the start of each
 * key after the bytes in `common`, above the entry's place. The second settles what that left tied.
 */
static void sort_entries(const struct leaf_entry *unsorted, size_t count, size_t common,
                         struct leaf_entry *sorted)
{
    uint64_t words[1 + LEAF_SLOTS];
    words[0] = 0;
    for (size_t i = 0; i < count; i++) {
        const uint64_t word =
            (key_prefix(version_key(unsorted[i].version), common) & ~(uint64_t)PLACE_MASK) | i;
        uint64_t *at = &words[i + 1];
        for (; at[-1] > word; at--)
            *at = at[-1];
        *at = word;
    }

    for (size_t i = 0; i < count; i++) {
        const struct leaf_entry entry = unsorted[words[i + 1] & PLACE_MASK];
        size_t at = i;
        for (; at > 0 && (words[at] ^ words[i + 1]) <= PLACE_MASK &&
               key_compare(version_key(entry.version), version_key(sorted[at - 1].version)) < 0;
             at--)
            sorted[at] = sorted[at - 1];
        sorted[at] = entry;
    }
}

rkv_status route_entries(const rkv_store *store, const struct index *index,
                         const struct route *route, bool values,
                         struct leaf_entry entries[LEAF_SLOTS], size_t *count)
{
    struct leaf_entry unsorted[LEAF_SLOTS];
    TRY(leaf_entries(store, leaf_view_of(route->leaf), unsorted, count));
    TRY(entries_verify(store, index->map, unsorted, *count, values));

    /* All the keys start as both towers' keys do. */
    const size_t common =
        route->next != NULL ? key_common(tower_key(route->tower), tower_key(route->next)) : 0;
    sort_entries(unsorted, *count, common, entries);
    return RKV_OK;
}

rkv_status skiplist_find(const rkv_store *store, const struct index *index, const struct key *key,
                         struct place *place)
{
    const struct target target = target_of(*key, false);
    struct route route;
    TRY(route_find(store, index, &target, &route));

    place->leaf = leaf_view_of(route.leaf);
    place->start = 0;
    place->tag = skiplist_tag(key->hash);
    place->tower = route.tower;
    place->parent = &route.tower->leaf;
    place->parent_word = route.word;
    TRY(leaf_probe(store, index->map, key, place));

    /* A key that is there was in the right leaf; one that is not needs the proof. */
    return LIKELY(place->head != NULL) ? RKV_OK : route_verify(store, index, &route);
}

void skiplist_prefetch_leaf(const rkv_store *store, const struct index *index,
                            const struct key *key, struct place *place)
{
    const struct target target = target_of(*key, false);
    struct descent descent;
    if (search(store, index, &target, &descent) != RKV_OK)
        return;
    const struct tower *tower = descent.before;
    struct leaf *leaf = link_follow(store, &tower->leaf, link_load(&tower->leaf), sizeof *leaf);
    if (leaf != NULL) {
        prefetch(leaf, sizeof *leaf);
        place->leaf = leaf_view_of(leaf);
        place->tag = skiplist_tag(key->hash);
    }
}
