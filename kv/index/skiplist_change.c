/* Changing the skiplist's shape: copying, splitting and removing leaves. */
#include "index/skiplist.h"

#include "base/retire.h"

enum {
    SPLIT_ABOVE = LEAF_SLOTS * 3 / 4, /* with fewer keys, dropping the REMOVED slots is enough */
    SPARSE_KEYS = 8,                  /* a leaf with no more looks for a neighbour */
    RUN_LEAVES = 32,                  /* that one swing adds at most */
    MERGED_KEYS = LEAF_SLOTS / 2,     /* at most, so that merges and splits do not alternate */
};

static void fill_leaf(const rkv_store *store, struct leaf *leaf, const struct leaf_entry *entries,
                      size_t count, const struct tower *next)
{
    link_store(&leaf->next, next, 0);
    leaf_clear(leaf_view_of(leaf));
    for (size_t i = 0; i < count; i++)
        link_store(&leaf->slots[i], entries[i].version, entries[i].tag);
    flush_lines(store, leaf, sizeof *leaf);
}

/* The shortest key that lies after the entry before `first`, and not after `first`. */
static struct key separator(const struct leaf_entry *first)
{
    struct key key = version_key(first->version);
    const size_t common = key_common(version_key(first[-1].version), key);
    if (common < key.size)
        key.size = common + 1;
    return key;
}

/* A tower with its leaf, or NULL if allocation fails. */
static struct tower *create_pair(const struct op *op, uint32_t map, struct key key,
                                 const struct leaf_entry *entries, size_t count,
                                 const struct tower *next)
{
    struct leaf *leaf = op_allocate_node(op, sizeof *leaf);
    if (leaf == NULL)
        return NULL;
    struct tower *tower = tower_create(op, map, key);
    if (tower == NULL) {
        ralloc_cache_free(op->cache, leaf);
        return NULL;
    }
    fill_leaf(op->store, leaf, entries, count, next);
    link_store(&tower->leaf, leaf, 0);
    flush_lines(op->store, tower, tower_size(tower));
    return tower;
}

/* Frees towers with their leaves, from `tower` up to `end`. Damage cuts that short. */
static void free_pairs(const struct op *op, uint32_t map, struct tower *tower,
                       const struct tower *end)
{
    struct route route;
    while (tower != end && tower != NULL && tower_is_intact(op->store, tower, map) &&
           route_read(op->store, tower, &route) == RKV_OK) {
        tower->height = 0;
        ralloc_cache_free(op->cache, route.leaf);
        ralloc_cache_free(op->cache, tower);
        tower = route.next;
    }
}

/* Freezes the route's leaf and lists it. `*dying` is the stretch after it if that is to go (K2),
 * and its `*heirs` keys follow in the list. */
static rkv_status freeze(const rkv_store *store, const struct index *index,
                         const struct route *route, struct leaf_entry *entries, size_t *count,
                         struct route *dying, size_t *heirs)
{
    TRY(route_verify(store, index, route));
    will_write(store, route->leaf);
    leaf_freeze(leaf_view_of(route->leaf));
    TRY(route_entries(store, index, route, entries, count));

    dying->tower = NULL;
    if (route->next != NULL && link_has(link_load(&route->next->leaf), MARK_DYING)) {
        TRY(route_read(store, route->next, dying));
        TRY(route_verify(store, index, dying));
        TRY(route_entries(store, index, dying, entries + *count, heirs));
        tower_mark(dying->tower);
    }
    return RKV_OK;
}

static void release(const struct op *op, struct index *index, struct tower *tower)
{
    if (tower_release(op->store, index, tower)) {
        tower_index_note_removal(op, index, tower);
        retire(op, tower, RETIRED_NODE);
    }
}

/* W1, for a tower with two parties that has joined the bottom level. */
static void add_to_hints(const struct op *op, struct index *index, struct tower *tower)
{
    tower_link(op->store, index, tower);
    release(op, index, tower);
    tower_index_note_link(op, index, tower);
}

/* Makes a pair of the upper half of the entries, or gives NULL. If they are more than one leaf
 * holds, deletes wait for it, so it may come from the reserve. */
static struct tower *split_off(const struct op *op, const struct index *index,
                               const struct leaf_entry *entries, size_t *count,
                               const struct tower *next)
{
    struct op splitter = *op;
    splitter.urgent = *count > LEAF_SLOTS;
    const size_t half = *count / 2;
    struct tower *right = create_pair(&splitter, index->map, separator(&entries[half]),
                                      &entries[half], *count - half, next);
    if (right != NULL) {
        atomic_store_explicit(&right->parties, 2, memory_order_relaxed);
        *count = half;
    }
    return right;
}

/* Replaces the route's leaf by `spare` (S3), which it uses up. Gives the allocator's failure if the
 * leaf should have been split, and was only copied. */
static rkv_status replace(const struct op *op, struct index *index, const struct route *route,
                          struct leaf *spare, bool *replaced)
{
    struct leaf_entry entries[2 * LEAF_SLOTS];
    size_t count = 0;
    size_t heirs = 0;
    struct route dying = {NULL, 0, NULL, NULL};
    rkv_status status = freeze(op->store, index, route, entries, &count, &dying, &heirs);
    *replaced = status == RKV_OK;
    if (status != RKV_OK) {
        ralloc_cache_free(op->cache, spare);
        return status;
    }

    count += heirs;
    const struct tower *next = dying.tower != NULL ? dying.next : route->next;
    struct tower *right = count > SPLIT_ABOVE ? split_off(op, index, entries, &count, next) : NULL;
    if (right == NULL && count >= LEAF_SLOTS)
        status = allocation_failure();
    if (count > LEAF_SLOTS) { /* The dying tower has to stay for now. */
        count -= heirs;
        next = route->next;
        dying.tower = NULL;
    }

    fill_leaf(op->store, spare, entries, count, right != NULL ? right : next);

    if (!node_link_swing(op->store, &route->tower->leaf, route->word, spare, 0)) {
        ralloc_cache_free(op->cache, spare);
        free_pairs(op, index->map, right, next);
        return RKV_OK;
    }
    retire(op, route->leaf, RETIRED_NODE);
    if (dying.tower != NULL) {
        retire(op, dying.leaf, RETIRED_NODE);
        release(op, index, dying.tower);
    }
    if (right != NULL)
        add_to_hints(op, index, right);
    return status;
}

/* Like replace(), for a caller that needs no room in the new leaf. */
static rkv_status renew(const struct op *op, struct index *index, const struct route *route,
                        struct leaf *spare)
{
    bool replaced = false;
    const rkv_status status = replace(op, index, route, spare, &replaced);
    return replaced ? RKV_OK : status;
}

/* Takes a dying tower out of the bottom level, and first those dying right before it. */
static rkv_status remove_tower(const struct op *op, struct index *index, const struct tower *tower,
                               bool owed)
{
    const struct tower *first = tower;
    rkv_status shortage = RKV_OK;
    for (uint64_t budget = step_budget(op->store); budget > 0; budget--) {
        TRY(tower_verify(op->store, first, index->map));
        const struct target target = target_of(tower_key(first), true);
        struct route route;
        TRY(route_find(op->store, index, &target, &route));
        if (route.next != first) {
            if (first == tower)
                return RKV_OK;
            first = tower;
            shortage = RKV_OK;
        } else if (link_has(route.word, MARK_DYING)) {
            first = route.tower;
        } else {
            TRY(shortage);
            struct leaf *spare = op_allocate_spare(op, sizeof *spare, owed);
            if (spare == NULL)
                return allocation_failure();
            bool replaced = false;
            shortage = replace(op, index, &route, spare, &replaced);
            if (!replaced)
                return shortage;
        }
    }
    return fail_damaged(op->store, "the index", tower);
}

rkv_status skiplist_replace_leaf(const struct op *op, struct index *index,
                                 const struct place *place, bool inserting)
{
    struct route route;
    TRY(route_read(op->store, place->tower, &route));
    if (link_has(route.word, MARK_DYING))
        return remove_tower(op, index, route.tower, !inserting);
    if (route.word != place->parent_word)
        return RKV_OK;

    struct leaf *spare = op_allocate_spare(op, sizeof *spare, !inserting);
    if (spare == NULL)
        return allocation_failure();
    bool replaced = false;
    return link_has(place->word, MARK_FROZEN) ? renew(op, index, &route, spare)
                                              : replace(op, index, &route, spare, &replaced);
}

/* Whether `key` comes after the route's tower, and after all of its leaf's `entries`. */
static bool comes_last(const struct route *route, const struct leaf_entry *entries, size_t count,
                       struct key key)
{
    return key_compare(count > 0 ? version_key(entries[count - 1].version)
                                 : tower_key(route->tower),
                       key) < 0;
}

/* Replaces the route's leaf by a copy that leads to the new pairs from `first` on. */
static bool splice_in(const struct op *op, struct index *index, const struct route *route,
                      const struct tower *first)
{
    struct leaf *spare = ralloc_cache_malloc(op->cache, sizeof *spare);
    if (spare == NULL)
        return false;

    struct leaf_entry entries[2 * LEAF_SLOTS];
    size_t count = 0;
    size_t heirs = 0;
    struct route dying;
    if (freeze(op->store, index, route, entries, &count, &dying, &heirs) != RKV_OK ||
        dying.tower != NULL || !comes_last(route, entries, count, tower_key(first))) {
        (void)renew(op, index, route, spare);
        return false;
    }

    fill_leaf(op->store, spare, entries, count, first);
    if (!node_link_swing(op->store, &route->tower->leaf, route->word, spare, 0)) {
        ralloc_cache_free(op->cache, spare);
        return false;
    }
    retire(op, route->leaf, RETIRED_NODE);
    return true;
}

/* How many full leaves of the entries fit between the route's last key and the next tower. */
static size_t leaves_that_fit(const rkv_store *store, const struct index *index,
                              const struct route *route, const struct leaf_entry *entries,
                              size_t count)
{
    size_t leaves = 0;
    while (leaves < least(count / LEAF_SLOTS, RUN_LEAVES) &&
           (route->next == NULL ||
            key_compare(version_key(entries[(leaves + 1) * LEAF_SLOTS - 1].version),
                        tower_key(route->next)) < 0))
        leaves++;

    struct leaf_entry present[LEAF_SLOTS];
    size_t present_count = 0;
    return leaves > 0 && !link_has(route->word, MARK_DYING) &&
                   route_entries(store, index, route, present, &present_count) == RKV_OK &&
                   comes_last(route, present, present_count, version_key(entries->version))
               ? leaves
               : 0;
}

size_t skiplist_insert_run(const struct op *op, struct index *index, struct leaf_entry *entries,
                           size_t count)
{
    const struct target target = target_of(version_key(entries->version), false);
    struct route route;
    if (count < LEAF_SLOTS || route_find(op->store, index, &target, &route) != RKV_OK ||
        route_verify(op->store, index, &route) != RKV_OK)
        return 0;
    const size_t leaves = leaves_that_fit(op->store, index, &route, entries, count);

    struct tower *towers[RUN_LEAVES + 1];
    size_t first = leaves;
    for (towers[leaves] = route.next; first > 0; first--) {
        struct leaf_entry *part = &entries[(first - 1) * LEAF_SLOTS];
        for (size_t i = 0; i < LEAF_SLOTS; i++)
            part[i].tag = skiplist_tag(part[i].order);
        towers[first - 1] = create_pair(op, index->map, first > 1 ? separator(part) : target.key,
                                        part, LEAF_SLOTS, towers[first]);
        if (towers[first - 1] == NULL)
            break;
        atomic_store_explicit(&towers[first - 1]->parties, 2, memory_order_relaxed);
    }
    if (leaves == 0 || first > 0 || !splice_in(op, index, &route, towers[0])) {
        free_pairs(op, index->map, towers[first], route.next);
        return 0;
    }

    for (size_t i = 0; i < leaves; i++)
        add_to_hints(op, index, towers[i]);
    return leaves * LEAF_SLOTS;
}

/* K2. Hands the route's keys to the leaf before. */
static rkv_status dissolve(const struct op *op, struct index *index, const struct route *route)
{
    /* S3. The spare waits in the op's cache. */
    struct leaf *spare = ralloc_cache_malloc(op->cache, sizeof *spare);
    if (spare == NULL)
        return allocation_failure();
    ralloc_cache_free(op->cache, spare);

    will_write(op->store, route->leaf);
    will_write(op->store, route->tower);
    leaf_freeze(leaf_view_of(route->leaf));

    /* Memory order: a helper that sees the mark, in freeze(), sees the leaf frozen. Persist order:
     * none, as recovery clears the mark. */
    pptr_word word = link_without(route->word, MARK_DYING);
    if (!pptr_cas_word(&route->tower->leaf, &word, link_toggle(word, MARK_DYING)))
        return RKV_OK;

    /* If it cannot be removed now, the next write to its keys tries again, and lacks a spare. */
    const rkv_status status = remove_tower(op, index, route->tower, false);
    if (status == RKV_FULL && leaf_count_keys(leaf_view_of(route->leaf)) != 0)
        ralloc_note_leak(op->store->heap, 0);
    return status;
}

static size_t keys_in(const struct route *route)
{
    return leaf_count_keys(leaf_view_of(route->leaf));
}

/* Whether the route's leaf and the one before have at most `limit` keys together. */
static bool fits_before(const rkv_store *store, const struct index *index,
                        const struct route *route, size_t limit)
{
    const struct target target = target_of(tower_key(route->tower), true);
    struct route before;
    return route_find(store, index, &target, &before) == RKV_OK && before.next == route->tower &&
           keys_in(&before) + keys_in(route) <= limit;
}

void skiplist_prune(const struct op *op, struct index *index, const struct place *place)
{
    /* It looks each time that the keys have halved, as that takes a search. */
    const rkv_store *store = op->store;
    const size_t count = leaf_count_keys(place->leaf);
    struct route route;
    if (count > SPARSE_KEYS || (count & (count - 1)) != 0 ||
        route_read(store, place->tower, &route) != RKV_OK || route.word != place->parent_word ||
        route_verify(store, index, &route) != RKV_OK)
        return;

    struct route after;
    if (place->tower != tower_first(store, index) &&
        (count == 0 || fits_before(store, index, &route, MERGED_KEYS)))
        (void)dissolve(op, index, &route);
    else if (route.next != NULL && route_read(store, route.next, &after) == RKV_OK &&
             count + keys_in(&after) <= MERGED_KEYS)
        (void)dissolve(op, index, &after);
}

rkv_status skiplist_compact_leaf(const struct op *op, struct index *index,
                                 const struct route *route)
{
    const rkv_store *store = op->store;
    if (link_has(route->word, MARK_DYING))
        return remove_tower(op, index, route->tower, false);
    if (route->tower != tower_first(store, index) &&
        (ralloc_is_evacuated(store->heap, route->tower) ||
         fits_before(store, index, route, SPLIT_ABOVE)))
        return dissolve(op, index, route);
    if (!ralloc_is_evacuated(store->heap, route->leaf))
        return RKV_OK;

    struct leaf *spare = ralloc_cache_malloc(op->cache, sizeof *spare);
    return spare != NULL ? renew(op, index, route, spare) : allocation_failure();
}

rkv_status skiplist_build(const struct op *op, struct index *index,
                          const struct leaf_entry *entries, size_t count)
{
    /* From the right, with full leaves: the old index may have left no more room than that. */
    struct tower *after[MAX_HEIGHT] = {NULL};
    uint32_t levels = 0;
    size_t end = count;
    do {
        const size_t start = end > LEAF_SLOTS ? end - LEAF_SLOTS : 0;
        const struct key key = start > 0 ? separator(&entries[start]) : key_of(NULL, 0);
        struct tower *tower = create_pair(op, index->map, key, end > 0 ? &entries[start] : NULL,
                                          end - start, after[0]);
        if (tower == NULL) {
            const rkv_status status = allocation_failure();
            free_pairs(op, index->map, after[0], NULL);
            return status;
        }
        for (unsigned level = 0; level < tower->height; level++) {
            link_store(&tower->hints[level], after[level], 0);
            after[level] = tower;
        }
        if (start > 0 && tower->height > levels)
            levels = tower->height;
        end = start;
    } while (end > 0);

    atomic_store(&index->levels, levels);
    link_store(&index->top, after[0], 0);
    return RKV_OK;
}

void skiplist_free(const struct op *op, struct index *index)
{
    ralloc_cache_free(op->cache, tower_index_of(op->store, index, link_load(&index->tower_index)));
    free_pairs(op, index->map, tower_first(op->store, index), NULL);
}
