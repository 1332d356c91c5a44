#include "maps/dropped.h"

#include "base/snapshot_slot.h"
#include "base/vector.h"
#include "durability/flush.h"
#include "maps/snapshot.h"
#include "records/reclaim.h"
#include "records/write.h"

rkv_status map_ids_start(rkv_store *store)
{
    if (store->shared->next_map != 0)
        return RKV_OK;

    static const uint8_t bounds[] = {CATALOG_ID, CATALOG_ID + 1};
    struct scan scan;
    struct batch batch;
    struct map_name_value last = {CATALOG_MAP, 0};
    scan_init(&scan, store, store->catalog, NOW,
              (struct key_range){key_of(&bounds[0], 1), key_of(&bounds[1], 1)});
    TRY(scan_next(&scan, false, &batch));
    if (batch.count != 0 && !catalog_parse_id(batch.versions[batch.count - 1], &last))
        return fail_damaged(store, "the catalog", batch.versions[batch.count - 1]);
    store->shared->next_map = (uint64_t)last.map + 1;
    return RKV_OK;
}

static rkv_status delete_version(rkv_store *store, struct index *index,
                                 const struct version *version)
{
    const struct write write = {
        {.key = key_hashed(store, version_key(version)), .flags = VERSION_TOMBSTONE},
        WRITE_IF_SAME,
        {version, 0}};
    return write_to(store, index, &write);
}

static rkv_status delete_id(rkv_store *store, uint32_t map)
{
    uint8_t key[ID_KEY_SIZE];
    const struct write write = {
        {.key = key_hashed(store, catalog_id_key(key, map)), .flags = VERSION_TOMBSTONE},
        .condition = WRITE_IF_PRESENT};
    return write_to(store, store->catalog, &write);
}

/* Too large for the stack of a call that writes. */
struct emptying {
    struct scan scan;
    struct batch batch;
    uint8_t bound[RKV_MAX_KEY_SIZE];
};

/* Nobody else writes a dropped map, so a batch stays in place without a snapshot slot until it is
 * deleted. */
static rkv_status delete_records(struct emptying *job, uint64_t seen_until, uint64_t *budget)
{
    struct scan *scan = &job->scan;
    struct key *from = &scan->range.from;
    do {
        if (*budget == 0)
            return RKV_BUSY;
        TRY(scan_next(scan, true, &job->batch));
        if (!scan->done)
            from->bytes = memmove(job->bound, from->bytes, from->size);
        for (size_t i = 0; i < job->batch.count; i++) {
            if (stamp_load(&job->batch.versions[i]->born) <= seen_until)
                continue;
            TRY(delete_version(scan->store, scan->index, job->batch.versions[i]));
            *budget -= *budget != 0;
        }
    } while (job->batch.count != 0);
    return RKV_OK;
}

/* Deletes the records that were born after `seen_until`. Their tombstones may stay in the index,
 * as reclaiming passes those whose map has gone. */
static rkv_status empty_index(rkv_store *store, struct index *index, uint64_t seen_until,
                              uint64_t *budget)
{
    struct emptying *job = malloc(sizeof *job);
    if (job == NULL)
        return fail_memory(store);
    scan_init(&job->scan, store, index, NOW, ALL_KEYS);
    const rkv_status status = delete_records(job, seen_until, budget);
    free(job);
    return status;
}

/* The time of the last snapshot that can reach the map, or a little later; 0 if none can. */
static uint64_t last_snapshot_of(const rkv_store *store, const struct index *index, uint64_t made)
{
    const uint64_t dropped_at = atomic_load(&index->dropped_at);
    struct snapshot_set snapshots;
    snapshot_set_read(store, &snapshots);
    if (!snapshot_set_sees(&snapshots, made, dropped_at))
        return 0;
    for (size_t i = snapshots.count; i-- > 0;) {
        if (snapshots.ranges[i].first < dropped_at)
            return least(snapshots.ranges[i].last, dropped_at);
    }
    return dropped_at;
}

static void retire_index(rkv_store *store, const struct index *index)
{
    struct op op;
    op_begin(store, 0, &op);
    if (op_use_cache(&op) == RKV_OK)
        retire(&op, index, RETIRED_INDEX);
    else
        ralloc_note_leak(store->heap, sizeof *index);
    op_end(&op);
}

/* As `dropped_by` names it. */
static uint32_t own_thread_digest(const rkv_store *store)
{
    return store->locals->thread_digests[ralloc_thread_number()];
}

/* Persist order: the deletes must not survive a power cut without the write that took the name.
 * They cannot once that is durable, or if they go into the same thread digest (T2). */
static bool follows_the_drop(const rkv_store *store, const struct index *index)
{
    return store->pmem || atomic_load(&index->dropped_at) <= atomic_load(&store->shared->durable) ||
           all_is_flushed(store) ||
           (index->dropped_by != 0 && index->dropped_by == own_thread_digest(store));
}

void dropped_map_note(rkv_store *store, struct index *index)
{
    will_write(store, index);
    index->dropped_by = own_thread_digest(store);
    index->thinned_for = 0;
    atomic_store(&index->dropped_at, atomic_load(&store->shared->clock));
    waiters_notify(index);
}

rkv_status dropped_map_remove(rkv_store *store, uint32_t map, uint64_t *budget)
{
    TRY(map_ids_start(store));

    struct op op;
    struct index *index = NULL;
    uint64_t made = 0;
    op_begin(store, 0, &op);
    const rkv_status status = catalog_find_index(store, map, &index, &made);
    op_end(&op);
    TRY(status);

    /* Whoever took its name may have died before noting when. */
    if (store->shared->catalog_abandoned != 0 &&
        atomic_load(&index->dropped_at) <= store->opened_at)
        atomic_store(&index->dropped_at, atomic_load(&store->shared->clock));

    const uint64_t seen_until = last_snapshot_of(store, index, made);
    if (seen_until != 0 && index->thinned_for == (uint32_t)seen_until)
        return RKV_BUSY;

    /* A write that found the map by its name may still be under way. */
    ops_await(store, OP_WRITING, UINT64_MAX);
    if (!follows_the_drop(store, index))
        return RKV_BUSY;
    TRY(empty_index(store, index, seen_until, budget));
    if (seen_until != 0) {
        index->thinned_for = (uint32_t)seen_until;
        return RKV_BUSY;
    }

    TRY(delete_id(store, map));
    retire_index(store, index);
    reclaim_all(store, false);
    return RKV_OK;
}

struct ids {
    struct vector vector;
    bool complete;
};

static bool collect_id(void *context, const struct version *version, struct map_name_value map)
{
    (void)version;
    struct ids *ids = context;
    uint32_t *id = vector_add(&ids->vector, sizeof *id);
    if (id != NULL)
        *id = map.map;
    return ids->complete = id != NULL;
}

static int compare_ids(const void *left, const void *right)
{
    const uint32_t a = *(const uint32_t *)left;
    const uint32_t b = *(const uint32_t *)right;
    return (a > b) - (a < b);
}

/* The ids in the catalog's records of one sort, ascending. The caller frees them. */
static rkv_status list_ids(rkv_store *store, uint8_t sort, struct ids *ids)
{
    rkv_snapshot snapshot;
    ids->complete = true;
    TRY(snapshot_begin(store, false, &snapshot));
    const rkv_status status = snapshot_visit_catalog(&snapshot, sort, collect_id, ids);
    snapshot_end(&snapshot);
    vector_sort(&ids->vector, sizeof(uint32_t), compare_ids);
    return status == RKV_OK && !ids->complete ? fail_memory(store) : status;
}

static rkv_status remove_unnamed(rkv_store *store, const struct vector *all,
                                 const struct vector *named, uint64_t budget)
{
    rkv_status result = RKV_OK;
    for (size_t i = 0; i < all->count; i++) {
        const uint32_t *id = (const uint32_t *)all->items + i;
        if (named->count != 0 &&
            bsearch(id, named->items, named->count, sizeof *id, compare_ids) != NULL)
            continue;
        const rkv_status status = dropped_map_remove(store, *id, &budget);
        if (result == RKV_OK)
            result = status;
    }
    return result;
}

rkv_status dropped_maps_remove(rkv_store *store, uint64_t budget)
{
    if (!flag_is_set(&store->header->dropped_maps))
        return RKV_OK;

    struct ids all = {{NULL, 0, 0}, true};
    struct ids named = all;
    rkv_status status = list_ids(store, CATALOG_ID, &all);
    if (status == RKV_OK)
        status = list_ids(store, CATALOG_NAME, &named);
    if (status == RKV_OK)
        status = remove_unnamed(store, &all.vector, &named.vector, budget);
    if (status == RKV_OK)
        flag_store(&store->header->dropped_maps, false);
    free(named.vector.items);
    free(all.vector.items);
    return status;
}
