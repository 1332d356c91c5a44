#include "maps/change.h"

#include "durability/flush.h"
#include "maps/dropped.h"
#include "maps/snapshot.h"
#include "records/reclaim.h"
#include "records/write.h"

static rkv_status take_map_id(rkv_store *store, uint32_t *map)
{
    TRY(map_ids_start(store));
    if (store->shared->next_map >= UINT32_MAX)
        return fail(RKV_FULL, store, "the ids for maps are used up: compact the store");
    *map = (uint32_t)store->shared->next_map++;
    return RKV_OK;
}

struct new_index {
    rkv_store *store;
    struct map_name_value map;
};

static rkv_status try_add_index(void *context)
{
    rkv_store *store = ((const struct new_index *)context)->store;
    const struct map_name_value map = ((const struct new_index *)context)->map;
    struct op op;
    struct thread_digest *thread_digest = NULL;
    TRY(write_begin(store, false, &op, &thread_digest));

    uint8_t key[ID_KEY_SIZE];
    struct write write = {{key_hashed(store, catalog_id_key(key, map.map)), &map.kind,
                           sizeof map.kind, VERSION_HAS_INDEX, NULL},
                          .condition = WRITE_ALWAYS};
    rkv_status status = index_create(&op, map.map, map.kind, NULL, 0, false, &write.content.index);
    if (status == RKV_OK &&
        (status = write_key(&op, thread_digest, store->catalog, &write)) != RKV_OK)
        index_free(&op, write.content.index);
    write_end(&op);
    return status;
}

/* Points the name at `value`, or removes it if that is NULL. Handles look the name up for
 * themselves while this runs, so all see the change at the same instant. */
static rkv_status write_name(rkv_map *map, const struct map_name_value *value)
{
    _Atomic uint64_t *changes = &map->store->shared->catalog_changes;
    const struct write write = {{map->key, value, value != NULL ? sizeof *value : 0,
                                 value != NULL ? 0 : VERSION_TOMBSTONE, NULL},
                                .condition = value != NULL ? WRITE_ALWAYS : WRITE_IF_PRESENT};
    atomic_fetch_add(changes, (1 << CHANGES_SHIFT) + 1);
    const rkv_status status = write_to(map->store, map->store->catalog, &write);
    atomic_fetch_sub(changes, 1);
    return status;
}

/* A space_source for a holder of the catalog's lock. */
static void empty_dropped_maps(rkv_store *store)
{
    if (flag_is_set(&store->header->dropped_maps) && (store->pmem || flush(store) == RKV_OK))
        (void)dropped_maps_remove(store, UINT64_MAX);
}

/* The index comes first, so a crash or a failure between the two leaves only a dropped map. */
static rkv_status name_new_map(rkv_map *map, rkv_kind kind)
{
    rkv_store *store = map->store;
    struct map_name_value value = {0, kind};
    TRY(take_map_id(store, &value.map));

    TRY(write_run(store, false, empty_dropped_maps, try_add_index,
                  &(struct new_index){store, value}));

    const rkv_status status = write_name(map, &value);
    if (status != RKV_OK)
        flag_store(&store->header->dropped_maps, true);
    return status;
}

/* Under the catalog's lock, the index outlives the op. */
static rkv_status locked_index(rkv_map *map, struct index **index)
{
    struct op op;
    op_begin(map->store, 0, &op);
    const rkv_status status = map_index(map, index);
    op_end(&op);
    return status;
}

rkv_status map_create(rkv_map *map, rkv_kind *kind)
{
    struct index *index = NULL;
    TRY(catalog_lock(map->store, true));
    rkv_status status = locked_index(map, &index);
    if (status == RKV_OK)
        *kind = index->kind;
    else if (status == RKV_NO_MAP)
        status = name_new_map(map, *kind);
    catalog_unlock(map->store);
    return status;
}

static rkv_status take_name(rkv_map *map, bool successor)
{
    rkv_store *store = map->store;
    struct index *index = NULL;
    TRY(locked_index(map, &index));
    TRY(successor ? name_new_map(map, index->kind) : write_name(map, NULL));
    dropped_map_note(store, index);

    /* Earlier dropped maps go too, or clears could outrun the timer. A crash needs no flag:
     * recovery sets it. */
    uint64_t budget = UINT64_MAX;
    if (flag_is_set(&store->header->dropped_maps))
        (void)dropped_maps_remove(store, budget);
    else if (dropped_map_remove(store, index->map, &budget) != RKV_OK)
        flag_store(&store->header->dropped_maps, true);
    return RKV_OK;
}

static rkv_status take_name_locked(rkv_map *map, bool successor)
{
    TRY(catalog_lock(map->store, true));
    const rkv_status status = take_name(map, successor);
    catalog_unlock(map->store);
    return status;
}

rkv_status map_clear(rkv_map *map)
{
    return take_name_locked(map, true);
}

rkv_status map_drop(rkv_map *map)
{
    return take_name_locked(map, false);
}

/* The lock's holder may have died before it could set the flag. */
static bool may_have_dropped_maps(const rkv_store *store)
{
    return flag_is_set(&store->header->dropped_maps) ||
           atomic_load(&store->shared->catalog_held) != 0;
}

void maps_tidy(rkv_store *store, uint64_t budget)
{
    if (!may_have_dropped_maps(store) || catalog_lock(store, false) != RKV_OK)
        return;
    (void)dropped_maps_remove(store, budget); /* The flag stays set for another try. */
    catalog_unlock(store);
}

static void lock_and_empty(rkv_store *store, bool wait)
{
    if (may_have_dropped_maps(store) && catalog_lock(store, wait) == RKV_OK) {
        empty_dropped_maps(store);
        catalog_unlock(store);
    }
}

void maps_tidy_all(rkv_store *store)
{
    lock_and_empty(store, false);
}

void maps_free_space(rkv_store *store)
{
    lock_and_empty(store, true);
}

static bool renew_tower_index(void *context, const struct version *version,
                              struct map_name_value map)
{
    (void)version;
    struct op op;
    struct index *index = NULL;
    op_begin(context, 0, &op);
    if (map.kind == RKV_SKIPLIST && op_use_cache(&op) == RKV_OK &&
        catalog_find_index(op.store, map.map, &index, NULL) == RKV_OK) {
        tower_index_renew(&op, index);
        ralloc_cache_empty(op.cache); /* A check may follow, and would find its blocks leaked. */
    }
    op_end(&op);
    return true;
}

void maps_renew_tower_indexes(rkv_store *store)
{
    rkv_snapshot snapshot;
    if (snapshot_begin(store, false, &snapshot) != RKV_OK)
        return;
    (void)snapshot_visit_catalog(&snapshot, CATALOG_NAME, renew_tower_index, store);
    snapshot_end(&snapshot);
}
