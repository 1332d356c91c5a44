/* A snapshot: a snapshot slot, and the maps as they stood at its time. */
#ifndef KV_MAPS_SNAPSHOT_H
#define KV_MAPS_SNAPSHOT_H

#include "maps/handle.h"
#include "records/scan.h"

struct rkv_snapshot {
    rkv_store *store;
    struct snapshot_slot *slot;
    uint64_t time;
    uint64_t wall_ms;         /* by which it judges deadlines */
    uint64_t catalog_changes; /* as it was before the time was taken */
    _Atomic size_t cursors;
};

rkv_status snapshot_begin(rkv_store *store, bool for_transaction, rkv_snapshot *snapshot);
void snapshot_end(const rkv_snapshot *snapshot);

/* The map's index at the snapshot's time, which lasts as long as the snapshot. */
rkv_status snapshot_index(const rkv_snapshot *snapshot, rkv_map *map, struct index **index);

/* Reads a hashed key of such an index. `*version` is the record, which may have expired, or NULL.
 */
rkv_status snapshot_read(const rkv_snapshot *snapshot, struct index *index, const struct key *key,
                         const struct version **version);

/* Readies a scan of such an index. */
void snapshot_scan(const rkv_snapshot *snapshot, struct index *index, struct key_range range,
                   struct scan *scan);

/* Visits the catalog's records of one sort: CATALOG_ID or CATALOG_NAME. */
typedef bool catalog_visitor(void *context, const struct version *version,
                             struct map_name_value map);
rkv_status snapshot_visit_catalog(const rkv_snapshot *snapshot, uint8_t sort,
                                  catalog_visitor *visit, void *context);

#endif
