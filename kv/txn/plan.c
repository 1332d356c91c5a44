#include "txn/plan.h"

#include "records/graveyard.h"
#include "records/read.h"

enum {
    /* Checking this many keys takes a reader that meets the commit some tens of microseconds. */
    MOST_UNGUARDED_READS = 256,
    KEYS_PER_RANGE = 16, /* what finding a range's ends is worth */
    BYTES_PER_KEY = 64,  /* a longer one counts as several, as the descriptor must carry it */
};

/* A map that was made after the snapshot has been read as empty, which its records will tell. */
static bool is_as_read(const struct txn_map *map)
{
    if (map->base != NULL)
        return map->current == map->base;
    return map->current != NULL &&
           (map->view.fate != MAP_KEPT || map->current->kind == map->view.writes.kind);
}

static rkv_status find_current(struct txn_map *map)
{
    const rkv_status status = map_index(map->map, &map->current);
    if (status == RKV_NO_MAP)
        map->current = NULL;
    else
        TRY(status);
    return map->was_read && !is_as_read(map) ? RKV_CONFLICT : RKV_OK;
}

static rkv_status find_indexes(struct transaction *txn, struct txn_map *map)
{
    TRY(find_current(map));
    struct write_set *writes = &map->view.writes;
    if (map->view.fate == MAP_KEPT)
        map->target = writes->count != 0 ? map->current : NULL;
    if (map->target == NULL)
        return writes->count != 0 || map->view.fate == MAP_CLEARED ? fail_no_map(map->map) : RKV_OK;
    if (map->target->kind != writes->kind &&
        !write_set_reorder(writes, &txn->arena, map->map->store))
        return fail_memory(map->map->store);
    return RKV_OK;
}

static uint32_t target_id(const void *item)
{
    const struct txn_map *map = *(struct txn_map *const *)item;
    return map->target != NULL ? map->target->map : CATALOG_MAP;
}

static int compare_targets(const void *left, const void *right)
{
    return (target_id(left) > target_id(right)) - (target_id(left) < target_id(right));
}

static rkv_status plan_writes(struct transaction *txn, struct txn_plan *planned)
{
    if (planned->maps == NULL &&
        (planned->maps = arena_allocate(&txn->arena, txn->map_count * sizeof(void *))) == NULL)
        return fail_memory(txn->snapshot.store);

    rkv_status status = RKV_OK;
    struct txn_map **next = planned->maps;
    planned->plan.write_count = 0;
    for (struct txn_map *map = txn->maps; map != NULL && status != RKV_CONFLICT; map = map->next) {
        const rkv_status found = find_indexes(txn, map);
        status = found != RKV_OK ? found : status;
        planned->plan.write_count += map->view.writes.count + changes_name(map);
        *next++ = map;
    }
    if (status == RKV_OK && txn->map_count > 1)
        qsort(planned->maps, txn->map_count, sizeof(void *), compare_targets);
    return status;
}

static void add_read(struct txn_plan *planned, struct read read)
{
    planned->reads[planned->plan.read_count++] = read;
}

static int compare_ranges(const void *left, const void *right)
{
    const struct read *a = left;
    const struct read *b = right;
    if (a->map != b->map)
        return a->map < b->map ? -1 : 1;
    return key_order(a->kind, a->range.from, b->range.from);
}

/* They come first, in order and apart, as a guard needs them. */
static void plan_ranges(const struct transaction *txn, struct txn_plan *planned)
{
    struct read *reads = planned->reads;
    size_t count = 0;
    for (const struct range_read *read = txn->reads.ranges; read != NULL; read = read->next)
        reads[count++] =
            read_of(read->map->current, READ_RANGE, txn->snapshot.time, range_of(&read->range));
    if (count > 1)
        qsort(reads, count, sizeof *reads, compare_ranges);

    for (size_t i = 0; i < count; i++) {
        struct read *last = i > 0 ? &reads[planned->plan.read_count - 1] : NULL;
        if (last == NULL || last->map != reads[i].map ||
            key_order(last->kind, last->range.to, reads[i].range.from) < 0)
            add_read(planned, reads[i]);
        else if (key_order(last->kind, last->range.to, reads[i].range.to) < 0)
            last->range.to = reads[i].range.to;
    }
}

/* A key that is written too is checked as it is linked. */
static void plan_key(const struct transaction *txn, struct txn_plan *planned,
                     const struct key_read *read)
{
    const struct txn_map *map = read->map;
    struct write_entry *write = map != NULL && map->view.fate == MAP_KEPT
                                    ? write_set_find(&map->view.writes, read->key)
                                    : NULL;
    if (write != NULL && (write->word & WRITE_NEEDLESS) == 0)
        write->word |= read->version != NULL ? EXPECT_PRESENT : EXPECT_ABSENT;
    else
        add_read(planned, read_of_key(map != NULL ? map->current : txn->snapshot.store->catalog,
                                      read->version != NULL ? READ_PRESENT : READ_ABSENT,
                                      txn->snapshot.time, read->key));
}

/* A tombstone for an absent key takes a slot, and there may be no room for a larger leaf. */
static rkv_status plan_needless_deletes(struct txn_plan *planned, const struct txn_map *map)
{
    const rkv_store *store = map->map->store;
    FOR_EACH_WRITE(place, &map->view.writes)
    {
        struct write_entry *write = entry_at(place);
        const struct key key = key_hashed(store, entry_key(write));
        struct version *current = NULL;
        write->word &= ~(uintptr_t)WRITE_TAGS;
        if (version_is_live(entry_image(write)) || is_draft(store, entry_image(write)))
            continue;
        TRY(read_key(store, map->target, &key, NOW, &current));
        if (version_is_live(current))
            continue;
        write->word |= WRITE_NEEDLESS;
        planned->plan.write_count--;
        add_read(planned,
                 read_of_key(map->target, READ_UNUSED, atomic_load(&store->shared->clock), key));
    }
    return RKV_OK;
}

/* What a reader that meets the commit would have to check, in keys. Its own writes may lie in its
 * ranges. */
static uint64_t cost_of_reads(const struct transaction *txn, const struct plan *plan)
{
    uint64_t cost = txn->reads.ranges != NULL ? txn->reads.passed + plan->write_count : 0;
    for (size_t i = 0; i < plan->read_count; i++) {
        const struct read *read = &plan->reads[i];
        if (read->sort == READ_RANGE &&
            graveyard_for(txn->snapshot.store, read->index, read->since) != NULL)
            return UINT64_MAX; /* Any number of graves may lie in it. */
        cost += (read->sort == READ_RANGE ? KEYS_PER_RANGE : 1) +
                (read->range.from.size + read->range.to.size) / BYTES_PER_KEY;
    }
    return cost;
}

static rkv_status plan_reads(struct transaction *txn, struct txn_plan *planned)
{
    rkv_store *store = txn->snapshot.store;
    const struct read_set *set = &txn->reads;
    const size_t capacity = set->range_count + set->key_count + txn->map_count +
                            (planned->is_frugal ? planned->plan.write_count : 0);
    if (capacity > planned->read_capacity) {
        if ((planned->reads = arena_allocate(&txn->arena, capacity * sizeof(struct read))) == NULL)
            return fail_memory(store);
        planned->read_capacity = capacity;
    }
    planned->plan.reads = planned->reads;
    planned->plan.read_count = 0;

    plan_ranges(txn, planned);
    for (const struct txn_map *map = txn->maps; map != NULL; map = map->next) {
        if (map->view.fate == MAP_KEPT && (map->was_read || map->target != NULL))
            add_read(planned,
                     read_of_key(store->catalog, READ_NAME, map->current->map, map->map->key));
        if (planned->is_frugal && map->target != NULL)
            TRY(plan_needless_deletes(planned, map));
    }
    for (size_t i = 0; i < set->capacity; i++) {
        if (set->keys[i] != NULL)
            plan_key(txn, planned, set->keys[i]);
    }
    planned->plan.is_guarded = cost_of_reads(txn, &planned->plan) > MOST_UNGUARDED_READS;
    return RKV_OK;
}

rkv_status plan_commit(struct transaction *txn, struct txn_plan *planned)
{
    planned->plan.snapshot = txn->snapshot.time;
    planned->plan.wall_ms = txn->snapshot.wall_ms;
    planned->plan.catalog_changes = atomic_load(&txn->snapshot.store->shared->catalog_changes);
    TRY(plan_writes(txn, planned));
    return plan_reads(txn, planned);
}

rkv_status plan_reads_alone(struct transaction *txn, struct txn_plan *planned)
{
    planned->plan.catalog_changes = atomic_load(&txn->snapshot.store->shared->catalog_changes);
    for (struct txn_map *map = txn->maps; map != NULL; map = map->next) {
        map->target = NULL;
        TRY(find_current(map));
    }
    return plan_reads(txn, planned);
}
