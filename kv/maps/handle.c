#include "maps/handle.h"

#include "base/probe.h"

#include <search.h>
#include <stdlib.h>

_Static_assert(RALLOC_MAX_SIZE / sizeof(struct index) <= UINT64_C(1) << REMEMBERED_SHIFT,
               "an index's offset fits");

static int compare_handles(const void *a, const void *b)
{
    return key_compare(((const rkv_map *)a)->key, ((const rkv_map *)b)->key);
}

void map_name_init(struct map_name *stand_in, rkv_store *store, const char *name)
{
    const size_t size = strlen(name);
    stand_in->bytes[0] = CATALOG_NAME;
    memcpy(stand_in->bytes + 1, name, size + 1);
    stand_in->map = (rkv_map){store, 0, key_hashed(store, key_of(stand_in->bytes, 1 + size))};
}

rkv_map *handle_or_stand_in(struct map_name *stand_in)
{
    rkv_store *store = stand_in->map.store;
    pthread_mutex_lock(&store->handles_lock);
    rkv_map *const *node = tfind(&stand_in->map, &store->handles, compare_handles);
    rkv_map *map = node != NULL ? *node : &stand_in->map;
    pthread_mutex_unlock(&store->handles_lock);
    return map;
}

rkv_status handle_for(rkv_store *store, struct key key, rkv_map **map)
{
    rkv_map *fresh = calloc(1, sizeof *fresh + key.size + 1);
    if (fresh == NULL)
        return fail_memory(store);
    fresh->store = store;
    fresh->key = key_hashed(store, key_of(memcpy(fresh + 1, key.bytes, key.size), key.size));

    pthread_mutex_lock(&store->handles_lock);
    rkv_map *const *node = tsearch(fresh, &store->handles, compare_handles);
    *map = node != NULL ? *node : NULL;
    pthread_mutex_unlock(&store->handles_lock);

    if (*map != fresh)
        free(fresh);
    return *map != NULL ? RKV_OK : fail_memory(store);
}

void handles_free(rkv_store *store)
{
    tdestroy(store->handles, free);
    store->handles = NULL;
}

rkv_status map_index_at(const rkv_map *map, uint64_t time, struct index **index)
{
    const rkv_store *store = map->store;
    for (uint32_t missing = CATALOG_MAP;;) {
        struct map_name_value value;
        rkv_status status = catalog_find_name(store, map->key, time, &value);
        if (status != RKV_OK)
            return status == RKV_NOT_FOUND ? fail_no_map(map) : status;
        if (value.map == missing)
            return fail(RKV_CORRUPT, store, "the map \"%s\" has lost its index", map_name(map));

        /* The map may have been cleared, and its old index emptied, between the two lookups. */
        status = catalog_find_index(store, value.map, index, NULL);
        if (status != RKV_NOT_FOUND)
            return status;
        missing = value.map;
    }
}

rkv_status map_index_afresh(rkv_map *map, struct index **index)
{
    const rkv_store *store = map->store;
    const uint64_t changes = atomic_load(&store->shared->catalog_changes);
    TRY(map_index_at(map, NOW, index));
    if (catalog_is_unchanged(store, changes))
        atomic_store(&map->remembered, changes >> CHANGES_SHIFT << REMEMBERED_SHIFT |
                                           offset_of(store, *index) / sizeof **index);
    return RKV_OK;
}

rkv_status map_kind(rkv_map *map, rkv_kind *kind)
{
    struct op op;
    struct index *index = NULL;
    TRY(op_begin_reading(map->store, &op));
    const rkv_status status = map_index(map, &index);
    if (status == RKV_OK && kind != NULL)
        *kind = index->kind;
    op_end(&op);
    return status;
}
