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
    struct index *index; /* once it is made */
};

static rkv_status try_add_index(void *context)
{
    struct new_index *job = context;
    rkv_store *store = job->store;
    const struct map_name_value map = job->map;
    struct op op;
    struct thread_digest *thread_digest = NULL;
    TRY(write_begin(store, false, &op, &thread_digest));

    uint8_t key[ID_KEY_SIZE];
    struct write write = {{key_hashed(store, catalog_id_key(key, map.map)), &map.kind,
                           sizeof map.kind, .flags = VERSION_HAS_INDEX},
                          .condition = WRITE_ALWAYS};
    rkv_status status = index_create(&op, map.map, map.kind, NULL, 0, false, &write.content.index);
    if (status == RKV_OK &&
        (status = write_key(&op, thread_digest, store->catalog, &write)) != RKV_OK)
        index_free(&op, write.content.index);
    job->index = write.content.index;
    write_end(&op);
    return status;
}

rkv_status map_add_index(rkv_store *store, rkv_kind kind, struct index **index)
{
    struct new_index job = {store, {0, kind}, NULL};
    TRY(take_map_id(store, &job.map.map));
    TRY(try_add_index(&job));
    *index = job.index;
    return RKV_OK;
}

struct content name_content(const rkv_map *map, const struct map_name_value *value)
{
    return value != NULL ? (struct content){map->key, value, sizeof *value, .flags = 0}
                         : (struct content){map->key, .flags = VERSION_TOMBSTONE};
}

static rkv_status write_name(rkv_map *map, const struct map_name_value *value)
{
    const struct write write = {name_content(map, value),
                                .condition = value != NULL ? WRITE_ALWAYS : WRITE_IF_PRESENT};
    catalog_begin_change(map->store);
    const rkv_status status = write_to(map->store, map->store->catalog, &write);
    catalog_end_change(map->store);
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
                  &(struct new_index){store, value, NULL}));

    const rkv_status status = write_name(map, &value);
    if (status != RKV_OK)
        flag_store(&store->header->dropped_maps, true);
    return status;
}

rkv_status map_locked_index(rkv_map *map, struct index **index)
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
    rkv_status status = map_locked_index(map, &index);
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
    TRY(map_locked_index(map, &index));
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

struct index_job {
    rkv_store *store;
    void (*work)(const struct op *op, struct index *index);
};

static bool work_on_map(void *context, const struct version *version, struct map_name_value map)
{
    (void)version;
    const struct index_job *job = context;
    struct op op;
    struct index *index = NULL;
    op_begin(job->store, 0, &op);
    if (op_use_cache(&op) == RKV_OK &&
        catalog_find_index(op.store, map.map, &index, NULL) == RKV_OK) {
        job->work(&op, index);
        ralloc_cache_empty(op.cache); /* A check may follow, and would find its blocks leaked. */
    }
    op_end(&op);
    return true;
}

static void work_on_maps(struct index_job job)
{
    rkv_snapshot snapshot;
    if (snapshot_begin(job.store, false, &snapshot) != RKV_OK)
        return;
    (void)snapshot_visit_catalog(&snapshot, CATALOG_ID, work_on_map, &job);
    snapshot_end(&snapshot);
}

static void renew_tower_index(const struct op *op, struct index *index)
{
    if (index->kind == RKV_SKIPLIST)
        tower_index_renew(op, index);
}

void maps_renew_tower_indexes(rkv_store *store)
{
    work_on_maps((struct index_job){store, renew_tower_index});
}

static void free_graveyards(const struct op *op, struct index *index)
{
    struct index *graveyard = index_graveyard(op->store, index);
    if (graveyard != NULL) {
        pptr_store(&index->graveyard, NULL);
        index_free(op, graveyard);
    }
}

void maps_free_graveyards(rkv_store *store)
{
    if (atomic_load(&store->shared->has_graveyards))
        work_on_maps((struct index_job){store, free_graveyards});
}
