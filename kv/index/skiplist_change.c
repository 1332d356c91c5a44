/* Changing the skiplist's shape: copying, splitting and removing leaves. */
#include "index/skiplist.h"

#include "base/retire.h"

enum {
    SPLIT_ABOVE = LEAF_SLOTS * 3 / 4 /* with fewer keys, dropping the REMOVED slots is enough */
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

/* Freezes the route's leaf and lists it. `*dying` is the stretch after it if that is to go (K2). */
static rkv_status freeze(const rkv_store *store, const struct index *index,
                         const struct route *route, struct leaf_entry *entries, size_t *count,
                         struct route *dying)
{
    TRY(route_verify(store, index, route));
    leaf_freeze(leaf_view_of(route->leaf));
    TRY(route_entries(store, index, route, false, entries, count));

    dying->tower = NULL;
    if (route->next != NULL && link_has(link_load(&route->next->leaf), MARK_DYING)) {
        TRY(route_read(store, route->next, dying));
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

/* Replaces the route's leaf by `spare` (S3), which it uses up. Gives the allocator's failure if the
 * leaf should have been split, and was only copied. */
static rkv_status replace(const struct op *op, struct index *index, const struct route *route,
                          struct leaf *spare, bool *replaced)
{
    struct leaf_entry entries[LEAF_SLOTS];
    size_t count = 0;
    struct route dying = {NULL, 0, NULL, NULL};
    rkv_status status = freeze(op->store, index, route, entries, &count, &dying);
    *replaced = status == RKV_OK;
    if (status != RKV_OK) {
        ralloc_cache_free(op->cache, spare);
        return status;
    }

    const struct tower *next = dying.tower != NULL ? dying.next : route->next;
    struct tower *right = NULL;
    if (count > SPLIT_ABOVE) {
        const size_t half = count / 2;
        right = create_pair(op, index->map, separator(&entries[half]), &entries[half], count - half,
                            next);
        if (right != NULL) {
            atomic_store_explicit(&right->parties, 2, memory_order_relaxed);
            count = half;
        } else if (count == LEAF_SLOTS) {
            status = allocation_failure();
        }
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
    if (right != NULL) {
        tower_link(op->store, index, right);
        release(op, index, right);
        tower_index_note_link(op, index, right);
    }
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
static rkv_status remove_tower(const struct op *op, struct index *index, const struct tower *tower)
{
    const struct tower *first = tower;
    for (uint64_t budget = step_budget(op->store); budget > 0; budget--) {
        TRY(tower_verify(op->store, first, index->map));
        const struct target target = target_of(tower_key(first), true);
        struct route route;
        TRY(route_find(op->store, index, &target, &route));

        if (route.next != first) {
            if (first == tower)
                return RKV_OK;
            first = tower;
        } else if (link_has(route.word, MARK_DYING)) {
            first = route.tower;
        } else {
            struct leaf *spare = ralloc_cache_malloc(op->cache, sizeof *spare);
            if (spare == NULL)
                return allocation_failure();
            TRY(renew(op, index, &route, spare));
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
        return remove_tower(op, index, route.tower);
    if (route.word != place->parent_word)
        return RKV_OK;

    struct leaf *spare = op_allocate_spare(op, sizeof *spare, !inserting);
    if (spare == NULL)
        return allocation_failure();
    bool replaced = false;
    return link_has(place->word, MARK_FROZEN) ? renew(op, index, &route, spare)
                                              : replace(op, index, &route, spare, &replaced);
}

void skiplist_prune(const struct op *op, struct index *index, const struct place *place)
{
    struct route route;
    if (place->tower == tower_first(op->store, index) || leaf_has_keys(place->leaf) ||
        route_read(op->store, place->tower, &route) != RKV_OK || route.word != place->parent_word)
        return;
    struct leaf *spare = ralloc_cache_malloc(op->cache, sizeof *spare);
    if (spare == NULL)
        return;

    leaf_freeze(place->leaf);
    if (leaf_has_keys(place->leaf)) {
        (void)renew(op, index, &route, spare);
        return;
    }
    ralloc_cache_free(op->cache, spare);

    /* If the heap is too full to remove it, it bars only inserts, and the next one tries again. */
    if (pptr_cas_word(place->parent, &route.word, link_toggle(route.word, MARK_DYING)))
        (void)remove_tower(op, index, route.tower);
}

rkv_status skiplist_build(const struct op *op, struct index *index,
                          const struct leaf_entry *entries, size_t count)
{
    /* From the right, with full leaves: the old index may have left no more room than that. */
    struct tower *after[MAX_HEIGHT] = {NULL};
    uint64_t levels = 0;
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
