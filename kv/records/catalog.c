#include "records/catalog.h"

#include "records/read.h"

bool catalog_parse_id(const struct version *version, struct map_name_value *map)
{
    if (version->flags != VERSION_HAS_INDEX || version->key_size != ID_KEY_SIZE ||
        version->bytes[0] != CATALOG_ID || version->value_size != sizeof map->kind)
        return false;
    memcpy(&map->map, version->bytes + 1, sizeof map->map);
    memcpy(&map->kind, version_value(version).data, sizeof map->kind);
    map->map = __builtin_bswap32(map->map);
    return map->map != CATALOG_MAP && map->kind <= RKV_SKIPLIST;
}

bool catalog_parse_name(const struct version *version, struct map_name_value *map)
{
    if (version->flags != 0 || version->key_size < 1 || version->key_size > 1 + RKV_MAX_NAME_SIZE ||
        version->bytes[0] != CATALOG_NAME || version->value_size != sizeof *map)
        return false;
    memcpy(map, version_value(version).data, sizeof *map);
    return map->map != CATALOG_MAP && map->kind <= RKV_SKIPLIST;
}

static rkv_status find(const rkv_store *store, struct key key, uint64_t time,
                       struct version **version)
{
    struct place place;
    key = key_hashed(store, key);
    TRY(index_find(store, store->catalog, &key, &place));
    *version = place.head;
    if (place.head == NULL)
        return RKV_NOT_FOUND;

    TRY(version_verify_if_old(store, place.head, CATALOG_MAP));
    TRY(read_behind(store, place.slot, time, version));
    return version_is_live(*version) ? RKV_OK : RKV_NOT_FOUND;
}

rkv_status catalog_find_name(const rkv_store *store, struct key name, uint64_t time,
                             struct map_name_value *map)
{
    struct version *version = NULL;
    TRY(find(store, name, time, &version));
    return catalog_parse_name(version, map) ? RKV_OK : fail_damaged(store, "the catalog", version);
}

rkv_status catalog_find_index(const rkv_store *store, uint32_t map, struct index **index,
                              uint64_t *made)
{
    uint8_t key[ID_KEY_SIZE];
    struct version *version = NULL;
    TRY(find(store, catalog_id_key(key, map), NOW, &version));

    struct map_name_value value;
    if (!catalog_parse_id(version, &value))
        return fail_damaged(store, "the catalog", version);
    if (made != NULL)
        *made = stamp_load(&version->born);
    const pptr *link = version_index_link(version);
    *index = link_follow(store, link, link_load(link), sizeof **index);
    return index_is_intact(store, *index, map) ? RKV_OK : fail_damaged(store, "the index", link);
}

rkv_status catalog_index_of(const rkv_store *store, const struct version *version,
                            struct index **index)
{
    *index = store->catalog;
    return version->map == CATALOG_MAP ? RKV_OK
                                       : catalog_find_index(store, version->map, index, NULL);
}

rkv_status catalog_lock(rkv_store *store, bool wait)
{
    struct shared *shared = store->shared;
    TRY(status_from_ralloc(ralloc_lock(store->heap, CATALOG_LOCK, wait)));
    if (atomic_exchange(&shared->catalog_held, 1) == 0)
        return RKV_OK;

    /* The last holder died. Its write to a name must have its time and be counted before the
     * catalog passes for unchanged, and it may have left a dropped map. */
    ops_await(store, OP_WRITING, UINT64_MAX);
    shared->catalog_abandoned = 1;
    flag_store(&store->header->dropped_maps, true);
    atomic_fetch_and(&shared->catalog_changes, UINT64_MAX << CHANGES_SHIFT);
    return RKV_OK;
}

void catalog_unlock(const rkv_store *store)
{
    atomic_store(&store->shared->catalog_held, 0);
    ralloc_unlock(store->heap, CATALOG_LOCK);
}
