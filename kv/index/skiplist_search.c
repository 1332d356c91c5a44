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
    PLACE_BITS = 6,
    PLACES = 1 << PLACE_BITS,
    WORD_BITS = 31, /* signed, as not all vector units compare unsigned numbers */
};

_Static_assert(LEAF_SLOTS <= 1 << PLACE_BITS, "a slot's number fits");

/* Gives each entry a word: as much of its key after the bytes in `common` as tells the keys apart,
 * above its place. Gives false if the keys are plainly in order already. */
static bool make_words(const struct leaf_entry *entries, size_t count, size_t common,
                       int32_t words[PLACES])
{
    uint64_t prefixes[LEAF_SLOTS];
    uint64_t lowest = UINT64_MAX;
    uint64_t highest = 0;
    bool is_sorted = true;
    for (size_t i = 0; i < count; i++) {
        prefixes[i] = key_prefix(version_key(entries[i].version), common);
        is_sorted &= i == 0 || prefixes[i] > highest;
        lowest = least(lowest, prefixes[i]);
        highest = most(highest, prefixes[i]);
    }
    if (is_sorted)
        return false;

    const int unused = __builtin_clzll((highest - lowest) | 1);
    for (size_t i = 0; i < PLACES; i++)
        words[i] = INT32_MAX;
    for (size_t i = 0; i < count; i++) {
        const uint64_t scaled = (prefixes[i] - lowest) << unused >> (64 - WORD_BITS + PLACE_BITS);
        words[i] = (int32_t)(scaled << PLACE_BITS | i);
    }
    return true;
}

/* Counts the words below each, which vector instructions do with no branch to mispredict. An
 * insertion sort then settles what the words have left tied. */
void route_sort(const struct route *route, struct leaf_entry *entries, size_t count)
{
    /* All the keys start as both towers' keys do. */
    const size_t common =
        route->next != NULL ? key_common(tower_key(route->tower), tower_key(route->next)) : 0;
    int32_t words[PLACES];
    if (!make_words(entries, count, common, words))
        return;

    struct leaf_entry ranked[LEAF_SLOTS];
    for (size_t i = 0; i < count; i++) {
        int32_t rank = 0;
        for (size_t other = 0; other < PLACES; other++)
            rank += words[other] < words[i];
        ranked[rank] = entries[i];
        ranked[rank].order = (uint64_t)words[i] >> PLACE_BITS;
    }

    for (size_t i = 0; i < count; i++) {
        size_t at = i;
        for (;
             at > 0 && UNLIKELY(entries[at - 1].order == ranked[i].order) &&
             key_compare(version_key(ranked[i].version), version_key(entries[at - 1].version)) < 0;
             at--)
            entries[at] = entries[at - 1];
        entries[at] = ranked[i];
    }
}

rkv_status route_entries(const rkv_store *store, const struct index *index,
                         const struct route *route, struct leaf_entry entries[LEAF_SLOTS],
                         size_t *count)
{
    TRY(leaf_entries(store, leaf_view_of(route->leaf), entries, count));
    TRY(entries_verify(store, index->map, entries, *count, false));
    route_sort(route, entries, *count);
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
