/* The public calls on an open store as a whole. */
#include "api/guard.h"

#include "base/snapshot_slot.h"
#include "base/wait.h"
#include "maps/change.h"
#include "records/reclaim.h"
#include "recovery/reap.h"
#include "space/collect.h"
#include "space/expired.h"
#include "space/expiry.h"
#include "space/shrink.h"

const char *rkv_version(void)
{
    return RKV_VERSION;
}

struct totals {
    rkv_store *store;
    rkv_stats *stats;
    const struct expired *expired;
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
        totals->status = index_measure(totals->store, index, &map);
    else if (totals->status == RKV_NOT_FOUND)
        totals->status = fail_damaged(totals->store, "the catalog", version);
    op_end(&op);

    expired_subtract(totals->expired, value.map, &map);
    totals->stats->maps++;
    totals->stats->records += map.records;
    totals->stats->live_bytes += map.bytes;
    return totals->status == RKV_OK;
}

static rkv_status add_maps(const struct expired *expired, void *context)
{
    struct totals *totals = context;
    totals->expired = expired;
    totals->stats->maps = totals->stats->records = totals->stats->live_bytes = 0;

    rkv_snapshot snapshot;
    TRY(snapshot_begin(totals->store, false, &snapshot));
    const rkv_status status = snapshot_visit_catalog(&snapshot, CATALOG_NAME, add_map, totals);
    snapshot_end(&snapshot);
    return status != RKV_OK ? status : totals->status;
}

static uint64_t age_ms(uint64_t since)
{
    const uint64_t now = now_ms();
    return since != 0 && since < now ? now - since : 0;
}

static rkv_status fill_stats(rkv_store *store, rkv_stats *stats)
{
    struct snapshot_set snapshots;
    reap_in_passing(store);
    snapshot_set_read(store, &snapshots);
    *stats = (rkv_stats){
        .size = stats->size,
        .recovery = store->recovery,
        .quick_open = store->view->resumed,
        .persistent_memory = store->view->pmem,
        .file_bytes = atomic_load(store->length),
        .held_bytes = EPOCH_SLOTS_SUM(store, retired_bytes),
        .leaked_bytes = ralloc_leaked_bytes(store->heap),
        .handles = ralloc_count_handles(store->heap),
        .snapshots = snapshots.open,
        .oldest_snapshot_ms = age_ms(snapshots.oldest_began_ms),
        .last_checkpoint_ms = store->pmem ? 0 : age_ms(atomic_load(&store->shared->flush_ms)),
    };

    return expired_count(store, add_maps, &(struct totals){store, .stats = stats});
}

rkv_status rkv_stat(rkv_store *store, rkv_stats *stats)
{
    TRY(guard_store(store));
    TRY(guard_sized((uint32_t *)stats, offsetof(rkv_stats, quick_open), "RKV_STATS_INIT"));
    TRY(check_stores(store));

    /* A caller of an earlier release has a shorter struct. */
    rkv_stats all = {.size = stats->size};
    const rkv_status status = fill_stats(store, &all);
    memcpy(stats, &all, least(stats->size, sizeof all));
    return status;
}

rkv_status rkv_shrink(rkv_store *store)
{
    TRY(guard_store(store));
    TRY(guard_writable(store));

    /* It counts as a scan, so that the progress callback cannot close the store. */
    atomic_fetch_add(&store->user_snapshots, 1);
    expiry_remove_due(store, &(struct progress){0}, true);
    const rkv_status status = shrink(store);
    atomic_fetch_sub(&store->user_snapshots, 1);
    return status;
}

rkv_status rkv_sync(rkv_store *store)
{
    TRY(guard_store(store));
    if (store->view->private_copy)
        return RKV_OK;
    TRY(probe_file_system(store));

    /* With no timer, this is where the timer's other work gets done. */
    const bool tidies = store->timer == NULL && !store->read_only;
    if (tidies) {
        expiry_remove_due(store, &(struct progress){0}, false);
        maps_tidy_all(store);
    }
    TRY(store->pmem ? check_syncs(store) : flush(store));
    if (tidies) {
        collect_if_due(store, &(struct progress){0});
        reclaim_all(store, false);
    }
    return check_not_deleted(store);
}
