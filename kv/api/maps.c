/* The public calls on maps, inside transactions too. */
#include "api/transactions.h"
#include "maps/change.h"
#include "maps/wait.h"
#include "space/expired.h"
#include "space/room.h"

static const char *kind_name(rkv_kind kind)
{
    return kind == RKV_HASH ? "hash map" : "skiplist";
}

static rkv_status guard_name(rkv_store *store, const char *name, struct map_name *stand_in)
{
    TRY(guard_store(store));
    if (name == NULL)
        return fail_null("name");
    TRY(guard_bytes(store, "name", name, strlen(name), RKV_MAX_NAME_SIZE));
    map_name_init(stand_in, store, name);
    return RKV_OK;
}

static rkv_status guard_result(rkv_map **map)
{
    if (map == NULL)
        return fail_null("map");
    *map = NULL;
    return RKV_OK;
}

static rkv_status guard_kind(const rkv_store *store, rkv_kind kind)
{
    return kind == RKV_HASH || kind == RKV_SKIPLIST
               ? RKV_OK
               : fail(RKV_INVALID, store, "there is no kind of map %d", (int)kind);
}

static rkv_status check_kind(const rkv_map *map, rkv_kind found, rkv_kind wanted)
{
    return found == wanted ? RKV_OK
                           : fail(RKV_WRONG_KIND, map->store, "the map \"%s\" is a %s, not a %s",
                                  map_name(map), kind_name(found), kind_name(wanted));
}

rkv_status rkv_map_find(rkv_store *store, const char *name, rkv_kind *kind, rkv_map **map)
{
    struct map_name named;
    TRY(guard_result(map));
    TRY(guard_name(store, name, &named));
    TRY(map_kind(&named.map, kind));
    return handle_for(store, named.map.key, map);
}

static rkv_status create(rkv_map *map, rkv_kind *kind)
{
    const rkv_status status = map_create(map, kind);
    return has_made_room(map->store, status) ? map_create(map, kind) : status;
}

rkv_status rkv_map_open(rkv_store *store, const char *name, rkv_kind kind, rkv_map **map)
{
    struct map_name named;
    TRY(guard_result(map));
    TRY(guard_name(store, name, &named));
    TRY(guard_kind(store, kind));

    rkv_kind found = kind;
    const rkv_status status = map_kind(&named.map, &found);
    if (status != RKV_NO_MAP || store->read_only)
        TRY(status);

    /* The handle comes first, so that a call that fails has made no map. */
    rkv_map *handle = NULL;
    TRY(handle_for(store, named.map.key, &handle));
    if (status == RKV_NO_MAP)
        TRY(acknowledge(store, create(handle, &found)));
    TRY(check_kind(handle, found, kind));
    *map = handle;
    return RKV_OK;
}

rkv_status rkv_txn_map_find(rkv_txn *txn, const char *name, rkv_kind *kind, rkv_map **map)
{
    struct map_name named;
    TRY(guard_result(map));
    TRY(guard_txn(txn));
    TRY(guard_name(txn->whole->snapshot.store, name, &named));
    TRY(txn_check_name(txn->whole, handle_or_stand_in(&named)));

    rkv_map *handle = NULL;
    struct txn_map *found = NULL;
    TRY(handle_for(named.map.store, named.map.key, &handle));
    TRY(txn_map_to_read(txn->whole, handle, &found));
    if (kind != NULL)
        *kind = found->view.writes.kind;
    *map = handle;
    return RKV_OK;
}

rkv_status rkv_txn_map_open(rkv_txn *txn, const char *name, rkv_kind kind, rkv_map **map)
{
    struct map_name named;
    TRY(guard_result(map));
    TRY(guard_txn(txn));
    rkv_store *store = txn->whole->snapshot.store;
    TRY(guard_name(store, name, &named));
    TRY(guard_kind(store, kind));
    if (store->read_only)
        TRY(txn_check_name(txn->whole, handle_or_stand_in(&named)));

    rkv_map *handle = NULL;
    rkv_kind found = kind;
    TRY(handle_for(store, named.map.key, &handle));
    TRY(txn_open_map(txn->whole, handle, &found));
    TRY(check_kind(handle, found, kind));
    *map = handle;
    return RKV_OK;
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
    const rkv_status status = map_clear(map);
    return acknowledge(map->store, has_made_room(map->store, status) ? map_clear(map) : status);
}

rkv_status rkv_map_drop(rkv_map *map)
{
    TRY(guard_map(map));
    TRY(guard_writable(map->store));
    return acknowledge(map->store, map_drop(map));
}

rkv_status rkv_txn_map_clear(rkv_txn *txn, rkv_map *map)
{
    TRY(guard_txn_map(txn, map));
    TRY(guard_writable(map->store));
    return txn_clear_map(txn->whole, map);
}

rkv_status rkv_txn_map_drop(rkv_txn *txn, rkv_map *map)
{
    TRY(guard_txn_map(txn, map));
    TRY(guard_writable(map->store));
    return txn_drop_map(txn->whole, map);
}

struct measuring {
    rkv_map *map;
    rkv_map_stats *stats;
};

static rkv_status measure(const struct expired *expired, void *context)
{
    const struct measuring *job = context;
    struct op op;
    struct index *index = NULL;
    op_begin(job->map->store, 0, &op);
    rkv_status status = map_index(job->map, &index);
    if (status == RKV_OK && (status = index_measure(op.store, index, job->stats)) == RKV_OK)
        expired_subtract(expired, index->map, job->stats);
    op_end(&op);
    return status;
}

rkv_status rkv_map_stat(rkv_map *map, rkv_map_stats *stats)
{
    TRY(guard_map(map));
    TRY(guard_sized((uint32_t *)stats, sizeof *stats, "RKV_MAP_STATS_INIT"));
    TRY(check_stores(map->store));
    return expired_count(map->store, measure, &(struct measuring){map, stats});
}

rkv_status rkv_map_wait(rkv_map *map, uint64_t *token, uint32_t timeout_ms)
{
    TRY(guard_map(map));
    return token != NULL ? map_wait(map, token, timeout_ms) : fail_null("token");
}
