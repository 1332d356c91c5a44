/* The public calls on maps and on the store as a whole. */
#include "api/guard.h"
#include "base/snapshot_slot.h"
#include "base/wait.h"
#include "maps/change.h"
#include "records/reclaim.h"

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

static rkv_status measure(const rkv_store *store, const struct index *index, rkv_map_stats *stats)
{
    stats->kind = index->kind;
    if (!index_counts(index, &stats->records, &stats->bytes))
        return fail_damaged(store, "the count of records", index->counts);
    return RKV_OK;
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
        status = measure(map->store, index, stats);
    op_end(&op);
    return status;
}

struct totals {
    rkv_store *store;
    rkv_stats *stats;
    rkv_status status;
};

static bool add_map(void *context, const struct version *version, struct map_name_value value)
{
    (void)version;
    struct totals *totals = context;
    struct op op;
    struct index *index = NULL;
    rkv_map_stats map = RKV_MAP_STATS_INIT;
    op_begin(totals->store, 0, &op);
    totals->status = catalog_find_index(totals->store, value.map, &index, NULL);
    if (totals->status == RKV_OK)
        totals->status = measure(totals->store, index, &map);
    else if (totals->status == RKV_NOT_FOUND)
        totals->status = fail_damaged(totals->store, "the catalog", version);
    op_end(&op);

    totals->stats->maps++;
    totals->stats->records += map.records;
    totals->stats->live_bytes += map.bytes;
    return totals->status == RKV_OK;
}

static uint64_t age_ms(uint64_t since)
{
    const uint64_t now = now_ms();
    return since != 0 && since < now ? now - since : 0;
}

rkv_status rkv_stat(rkv_store *store, rkv_stats *stats)
{
    TRY(guard_store(store));
    TRY(guard_sized((uint32_t *)stats, sizeof *stats, "RKV_STATS_INIT"));

    struct snapshot_set snapshots;
    store->reap(store);
    snapshot_set_read(store, &snapshots);
    *stats = (rkv_stats){
        .size = stats->size,
        .recovery = store->recovery,
        .persistent_memory = store->view->pmem,
        .file_bytes = atomic_load(store->length),
        .held_bytes = EPOCH_SLOTS_SUM(store, retired_bytes),
        .leaked_bytes = ralloc_leaked_bytes(store->heap),
        .handles = ralloc_count_handles(store->heap),
        .snapshots = snapshots.open,
        .oldest_snapshot_ms = age_ms(snapshots.oldest_began_ms),
        .last_checkpoint_ms = store->pmem ? 0 : age_ms(atomic_load(&store->shared->checkpoint_ms)),
    };

    rkv_snapshot snapshot;
    struct totals totals = {store, stats, RKV_OK};
    TRY(snapshot_begin(store, false, &snapshot));
    const rkv_status status = snapshot_visit_catalog(&snapshot, CATALOG_NAME, add_map, &totals);
    snapshot_end(&snapshot);
    return status != RKV_OK ? status : totals.status;
}

rkv_status rkv_sync(rkv_store *store)
{
    TRY(guard_store(store));
    if (store->view->private_copy)
        return RKV_OK;

    /* With no timer, this is where the timer's other work gets done. */
    const bool tidies = store->timer == NULL && !store->read_only;
    if (tidies)
        maps_tidy(store, UINT64_MAX);
    TRY(store->pmem ? check_syncs(store) : checkpoint(store));
    if (tidies)
        reclaim_all(store, false);
    return RKV_OK;
}
