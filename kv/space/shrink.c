#include "space/shrink.h"

#include "base/snapshot_slot.h"
#include "base/vector.h"
#include "durability/flush.h"
#include "index/visit.h"
#include "maps/change.h"
#include "maps/snapshot.h"
#include "records/reclaim.h"
#include "records/write.h"
#include "space/collect.h"

enum {
    PATIENCE_MS = 500, /* for a snapshot or a call: more than a busy machine keeps one waiting */
    ROUNDS = 4,
    LIVE_PER_GAIN = 8, /* a smaller gain is not worth another round */
};

struct shrinking {
    rkv_store *store;
    struct progress progress;
    struct vector indexes; /* of pointers; under the catalog's lock they stay */
    uint64_t live;         /* bytes of their records */
    rkv_status status;

    struct index *index;
    struct index_position position;
    uint64_t passed; /* bytes of records, in the last step */
};

/* E4: versions that were born by this time may move. */
static uint64_t movable_until(const rkv_store *store)
{
    struct snapshot_set snapshots;
    snapshot_set_read(store, &snapshots);
    return least(snapshots.began, snapshots.oldest_transaction);
}

/* E3. A copy of a damaged record would have a good checksum, so it is verified first. */
static rkv_status move(const struct op *op, struct thread_digest *thread_digest,
                       struct index *index, const struct version *version)
{
    TRY(version_verify(op->store, version, index->map));
    struct write write = {version_content(version), WRITE_IF_SAME, {version, 0}};
    write.content.key = key_hashed(op->store, write.content.key);
    write.content.flags |= VERSION_MOVED;
    INVARIANT(E3, version_is_live(version) && write.content.deadline == version_deadline(version));
    INVARIANT(E4, stamp_load(&version->born) <= movable_until(op->store));
    const rkv_status status = write_key(op, thread_digest, index, &write);
    return status == RKV_CONFLICT || status == RKV_NOT_FOUND ? RKV_OK : status;
}

static rkv_status step_in(struct shrinking *job, const struct op *op,
                          struct thread_digest *thread_digest)
{
    const rkv_store *store = job->store;
    struct leaf_entry entries[MAX_LEAF_SLOTS];
    size_t count = 0;
    TRY(index_compact_step(op, job->index, &job->position, entries, &count));
    for (size_t i = 0; i < count; i++) {
        will_read_around(store, entries[i].version);
        __builtin_prefetch(entries[i].version);
    }

    /* The catalog's records say by their age when a map was made, so they stay. */
    const uint64_t until = movable_until(store);
    for (size_t i = 0; i < count && job->index != store->catalog; i++) {
        const struct version *version = entries[i].version;
        job->passed += version_size(version);
        if (ralloc_is_evacuated(store->heap, version) && version_is_live(version) &&
            stamp_load(&version->born) <= until)
            TRY(move(op, thread_digest, job->index, version));
    }
    return RKV_OK;
}

/* In a full store, what a step has failed to move stays where it is. */
static rkv_status step(void *context)
{
    struct shrinking *job = context;
    struct op op;
    struct thread_digest *thread_digest = NULL;
    if (job->position.done)
        return RKV_OK;
    TRY(write_begin(job->store, false, &op, &thread_digest));
    const rkv_status status = step_in(job, &op, thread_digest);
    write_end(&op);
    return status;
}

static rkv_status move_all(struct shrinking *job)
{
    job->progress.total = most(job->progress.total, job->progress.done + job->live);
    for (size_t i = 0; i < job->indexes.count; i++) {
        job->index = ((struct index **)job->indexes.items)[i];
        job->position = (struct index_position){.key = job->position.key};
        while (!job->position.done) {
            job->passed = 0;
            TRY(write_run(job->store, false, NULL, step, job));
            TRY(progress_add(&job->progress, job->passed));
        }
    }
    return RKV_OK;
}

/* The snapshots and calls that are open now hold what has been moved, and a transaction keeps it
 * from moving again (E4). Most end in a moment. */
static void await_readers(rkv_store *store)
{
    const uint64_t time = atomic_load(&store->shared->clock);
    for (uint64_t round = 0;; round++) {
        struct snapshot_set snapshots;
        snapshot_set_read(store, &snapshots);
        if (snapshots.oldest >= time || now_ms() - snapshots.oldest_began_ms > PATIENCE_MS)
            break;
        reap_if_due(store);
        pause_round(round);
    }
    ops_await(store, 0, PATIENCE_MS * MILLISECOND);
}

/* Twice, as freeing retires index nodes, and as writers beside it have replaced more meanwhile. */
static rkv_status free_what_is_replaced(rkv_store *store)
{
    for (int round = 0; round < 2; round++) {
        await_readers(store);
        TRY(store->pmem ? check_syncs(store) : flush_and_free_journal(store));
        reclaim_all(store, true);
    }
    return RKV_OK;
}

/* A collection also takes the free blocks that other handles have cached. Even a busy handle has
 * idle caches, of the epoch slots that it has moved on from. */
static rkv_status gather_free_space(struct shrinking *job)
{
    rkv_store *store = job->store;
    TRY(free_what_is_replaced(store));
    rkv_status status = RKV_BUSY;
    while (status == RKV_BUSY &&
           (ralloc_count_handles(store->heap) > 1 || ralloc_leaked_bytes(store->heap) != 0)) {
        TRY(progress_report(&job->progress));
        status = collect(store, &(struct progress){0});
    }
    return status == RKV_BUSY ? RKV_OK : status;
}

/* Sets `*moved` if more than `least_gain` bytes were to be had. */
static rkv_status evacuate(struct shrinking *job, ralloc_evacuation what, uint64_t least_gain,
                           bool *moved)
{
    ralloc_heap *heap = job->store->heap;
    rkv_status status = RKV_OK;
    if (ralloc_evacuation_begin(heap, what) > least_gain) {
        *moved = true;
        status = move_all(job);
        if (status == RKV_OK || status == RKV_FULL)
            status = what == RALLOC_SPARSE_CHUNKS ? gather_free_space(job)
                                                  : free_what_is_replaced(job->store);
    }

    /* Before the end, or a writer could take a superblock of each chunk that has been emptied. */
    if (status == RKV_OK && what == RALLOC_SPARSE_CHUNKS)
        status = status_from_ralloc(ralloc_trim(heap));
    ralloc_evacuation_end(heap);
    return status;
}

static bool add_index(struct shrinking *job, struct index *index)
{
    rkv_map_stats stats = RKV_MAP_STATS_INIT;
    struct index **item = vector_add(&job->indexes, sizeof(struct index *));
    if (item == NULL) {
        job->status = fail_memory(job->store);
        return false;
    }
    *item = index;
    (void)index_counts(index, &stats.records, &stats.bytes); /* Damage only spoils the estimate. */
    job->live += stats.records * VERSION_HEADER + stats.bytes;
    return true;
}

static bool add_map(void *context, const struct version *version, struct map_name_value map)
{
    (void)version;
    struct shrinking *job = context;
    struct op op;
    struct index *index = NULL;
    op_begin(job->store, 0, &op);
    job->status = catalog_find_index(job->store, map.map, &index, NULL);
    op_end(&op);
    return job->status == RKV_OK && add_index(job, index);
}

static rkv_status list_indexes(struct shrinking *job)
{
    rkv_snapshot snapshot;
    TRY(snapshot_begin(job->store, false, &snapshot));
    const rkv_status status = add_index(job, job->store->catalog)
                                  ? snapshot_visit_catalog(&snapshot, CATALOG_NAME, add_map, job)
                                  : RKV_OK;
    snapshot_end(&snapshot);
    return status != RKV_OK ? status : job->status;
}

static rkv_status shrink_locked(struct shrinking *job)
{
    TRY(list_indexes(job));
    job->progress.total = 2 * job->live;
    TRY(progress_report(&job->progress));
    TRY(gather_free_space(job));

    /* One block that another handle had in hand keeps a whole chunk, so a round may leave much. */
    bool moved = true;
    for (int round = 0; moved && round < ROUNDS; round++) {
        const uint64_t least_gain = round == 0 ? 0 : job->live / LIVE_PER_GAIN;
        moved = false;
        TRY(evacuate(job, RALLOC_SPARSE_SPANS, least_gain, &moved));
        TRY(evacuate(job, RALLOC_SPARSE_CHUNKS, least_gain, &moved));
    }
    return RKV_OK;
}

rkv_status shrink(rkv_store *store)
{
    struct shrinking job = {.store = store,
                            .progress = {store->progress, store->progress_context,
                                         store->view->path, .task = "shrinking"},
                            .position.key = malloc(RKV_MAX_KEY_SIZE)};
    if (job.position.key == NULL)
        return fail_memory(store);

    maps_free_space(store);
    rkv_status status = catalog_lock(store, true);
    if (status == RKV_OK) {
        status = shrink_locked(&job);
        catalog_unlock(store);
    }
    free(job.indexes.items);
    free(job.position.key);
    return status;
}
