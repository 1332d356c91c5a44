/* The public calls on maps. */
#include "api/guard.h"
#include "maps/change.h"

static const char *kind_name(rkv_kind kind)
{
    return kind == RKV_HASH ? "hash map" : "skiplist";
}

static rkv_status handle_by_name(rkv_store *store, const char *name, rkv_map **map)
{
    if (map == NULL)
        return fail_null("map");
    *map = NULL;
    TRY(guard_store(store));
    if (name == NULL)
        return fail_null("name");

    uint8_t key[1 + RKV_MAX_NAME_SIZE];
    const size_t size = strlen(name);
    TRY(guard_bytes(store, "name", name, size, RKV_MAX_NAME_SIZE));
    key[0] = CATALOG_NAME;
    memcpy(key + 1, key_of(name, size).bytes, size);
    return handle_for(store, key_of(key, 1 + size), map);
}

rkv_status rkv_map_find(rkv_store *store, const char *name, rkv_kind *kind, rkv_map **map)
{
    TRY(handle_by_name(store, name, map));
    const rkv_status status = map_kind(*map, kind);
    if (status != RKV_OK)
        *map = NULL;
    return status;
}

static rkv_status find_or_create(rkv_map *map, rkv_kind kind)
{
    rkv_store *store = map->store;
    if (kind != RKV_HASH && kind != RKV_SKIPLIST)
        return fail(RKV_INVALID, store, "there is no kind of map %d", (int)kind);

    rkv_kind found = kind;
    rkv_status status = map_kind(map, &found);
    if (status == RKV_NO_MAP && !store->read_only)
        status = acknowledge(store, map_create(map, &found));
    if (status == RKV_OK && found != kind)
        return fail(RKV_WRONG_KIND, store, "the map \"%s\" is a %s, not a %s", map_name(map),
                    kind_name(found), kind_name(kind));
    return status;
}

rkv_status rkv_map_open(rkv_store *store, const char *name, rkv_kind kind, rkv_map **map)
{
    TRY(handle_by_name(store, name, map));
    const rkv_status status = find_or_create(*map, kind);
    if (status != RKV_OK)
        *map = NULL;
    return status;
}

struct listing {
    rkv_store *store;
    rkv_map_visitor *visit;
    void *context;
    rkv_status status;
};

static bool list_name(void *context, const struct version *version, struct map_name_value value)
{
    struct listing *listing = context;
    rkv_map *map = NULL;
    listing->status = handle_for(listing->store, version_key(version), &map);
    if (listing->status != RKV_OK)
        return false;
    const bool more = listing->visit(listing->context, map_name(map), value.kind, map);
    listing->status = guard_store(listing->store); /* The visitor may have forked. */
    return more && listing->status == RKV_OK;
}

static rkv_status list_maps(const rkv_snapshot *snapshot, rkv_map_visitor *visit, void *context)
{
    struct listing listing = {snapshot->store, visit, context, RKV_OK};
    TRY(snapshot_visit_catalog(snapshot, CATALOG_NAME, list_name, &listing));
    return listing.status;
}

rkv_status rkv_map_list(rkv_store *store, rkv_map_visitor *visit, void *context)
{
    rkv_snapshot snapshot;
    TRY(guard_store(store));
    if (visit == NULL)
        return fail_null("visit");
    TRY(user_snapshot_begin(store, false, &snapshot));
    const rkv_status status = list_maps(&snapshot, visit, context);
    user_snapshot_end(&snapshot);
    return status;
}

rkv_status rkv_snapshot_maps(rkv_snapshot *snapshot, rkv_map_visitor *visit, void *context)
{
    if (snapshot == NULL || visit == NULL)
        return fail_null(snapshot == NULL ? "snapshot" : "visit");
    TRY(guard_store(snapshot->store));

    /* It counts as a cursor, so that the visitor cannot end the snapshot. */
    atomic_fetch_add(&snapshot->cursors, 1);
    const rkv_status status = list_maps(snapshot, visit, context);
    atomic_fetch_sub(&snapshot->cursors, 1);
    return status;
}

rkv_status rkv_map_clear(rkv_map *map)
{
    TRY(guard_map(map));
    TRY(guard_writable(map->store));
    return acknowledge(map->store, map_clear(map));
}

rkv_status rkv_map_drop(rkv_map *map)
{
    TRY(guard_map(map));
    TRY(guard_writable(map->store));
    return acknowledge(map->store, map_drop(map));
}

rkv_status rkv_map_stat(rkv_map *map, rkv_map_stats *stats)
{
    TRY(guard_map(map));
    TRY(guard_sized((uint32_t *)stats, sizeof *stats, "RKV_MAP_STATS_INIT"));

    struct op op;
    struct index *index = NULL;
    op_begin(map->store, 0, &op);
    rkv_status status = map_index(map, &index);
    if (status == RKV_OK)
        status = index_measure(map->store, index, stats);
    op_end(&op);
    return status;
}
