#include "maps/snapshot.h"

#include "base/deadlines.h"
#include "base/probe.h"
#include "base/snapshot_slot.h"
#include "records/read.h"

enum {
    CLOCK_TRIES = 8 /* Under an emulator, taking a slot may always outlast a millisecond. */
};

rkv_status snapshot_begin(rkv_store *store, bool for_transaction, rkv_snapshot *snapshot)
{
    TRY(check_stores(store));
    snapshot->store = store;
    snapshot->catalog_changes = atomic_load(&store->shared->catalog_changes);
    atomic_init(&snapshot->cursors, 0);

    /* Both clocks must be of one instant. Or it could miss a record that was renewed in time, or
     * see one beside a write that had found it expired. */
    for (int tries = 1;; tries++) {
        snapshot->wall_ms = wall_clock_ms();
        TRY(snapshot_slot_take(store, for_transaction, &snapshot->slot, &snapshot->time));
        if (LIKELY(!deadlines_exist(store)) || wall_clock_ms() == snapshot->wall_ms ||
            tries == CLOCK_TRIES)
            return RKV_OK;
        snapshot_slot_release(store, snapshot->slot);
    }
}

/* If the file takes no stores, the slot stays taken until the handle ends. */
void snapshot_end(const rkv_snapshot *snapshot)
{
    if (check_stores(snapshot->store) == RKV_OK)
        snapshot_slot_release(snapshot->store, snapshot->slot);
}

rkv_status snapshot_index(const rkv_snapshot *snapshot, rkv_map *map, struct index **index)
{
    struct op op;
    TRY(op_begin_reading(snapshot->store, &op));
    rkv_status status = map_index(map, index);
    if (!catalog_is_unchanged(snapshot->store, snapshot->catalog_changes))
        status = map_index_at(map, snapshot->time, index);
    op_end(&op);
    return status;
}

rkv_status snapshot_read(const rkv_snapshot *snapshot, struct index *index, const struct key *key,
                         const struct version **version)
{
    struct op op;
    struct version *visible = NULL;
    TRY(op_begin_reading(snapshot->store, &op));
    rkv_status status = read_key(snapshot->store, index, key, snapshot->time, &visible);
    if (status == RKV_OK && !version_is_live(visible))
        status = graveyards_read(snapshot->store, index, key, snapshot->time, &visible);
    *version = status == RKV_OK && version_is_live(visible) ? visible : NULL;
    op_end(&op);
    return status;
}

void snapshot_scan(const rkv_snapshot *snapshot, struct index *index, struct key_range range,
                   struct scan *scan)
{
    scan_init(scan, snapshot->store, index, snapshot->time, range);
    scan->wall_ms = snapshot->wall_ms;
}

struct catalog_visit {
    const rkv_store *store;
    catalog_visitor *visit;
    void *context;
    rkv_status status;
};

static bool parse_and_visit(void *context, const struct version *version)
{
    struct catalog_visit *visit = context;
    struct map_name_value map;
    if (catalog_parse_name(version, &map) || catalog_parse_id(version, &map))
        return visit->visit(visit->context, version, map);
    visit->status = fail_damaged(visit->store, "the catalog", version);
    return false;
}

rkv_status snapshot_visit_catalog(const rkv_snapshot *snapshot, uint8_t sort,
                                  catalog_visitor *visit, void *context)
{
    const uint8_t next_sort = (uint8_t)(sort + 1);
    struct catalog_visit state = {snapshot->store, visit, context, RKV_OK};
    struct scan scan;
    snapshot_scan(snapshot, snapshot->store->catalog,
                  (struct key_range){key_of(&sort, 1), key_of(&next_sort, 1)}, &scan);
    TRY(scan_visit(&scan, parse_and_visit, &state));
    return state.status;
}
