#include "txn/delete_range.h"

#include "maps/change.h"
#include "records/priority.h"
#include "records/reclaim.h"
#include "records/scan.h"
#include "space/room.h"
#include "txn/commit.h"
#include "txn/validate.h"

#include <stdlib.h>

struct deletion {
    rkv_map *map;
    struct key_range range;
    struct plan plan;
    struct read reads[2]; /* the name and the range */
    struct claim claim;

    struct index *index;
    struct scan scan;
    struct batch batch;
};

static rkv_status fail_unordered(const rkv_map *map)
{
    return fail(RKV_WRONG_KIND, map->store, "the hash map \"%s\" has no order to bound a range",
                map_name(map));
}

/* A pending tombstone has not taken effect, and may never. */
static bool may_be_record(const struct version *head)
{
    return version_is_live(head) || stamp_load(&head->born) >= PENDING;
}

/* Without an attempt it only counts the records, into the plan. */
static rkv_status walk(struct deletion *job, struct attempt *attempt)
{
    rkv_store *store = job->map->store;
    for (scan_init(&job->scan, store, job->index, HEADS, job->range); !job->scan.done;) {
        TRY(scan_next_in_op(&job->scan, true, &job->batch));
        priority_note_progress(store);
        for (size_t i = 0; i < job->batch.count; i++) {
            const struct version *head = job->batch.versions[i];
            const struct content tombstone = {version_key(head), .flags = VERSION_TOMBSTONE};
            if (!may_be_record(head))
                continue;
            if (attempt == NULL)
                job->plan.write_count++;
            else if (attempt->commit->write_count == job->plan.write_count)
                return RKV_BUSY;
            else
                TRY(attempt_add(attempt, job->index, &tombstone, SKIP_IF_ABSENT));
        }
        if (attempt != NULL)
            TRY(attempt_link(attempt));
    }
    return RKV_OK;
}

static rkv_status attempt_in(struct deletion *job, struct attempt *attempt)
{
    rkv_store *store = job->map->store;
    struct plan *plan = &job->plan;
    plan->catalog_changes = atomic_load(&store->shared->catalog_changes);
    TRY(map_index(job->map, &job->index));
    if (job->index->kind != RKV_SKIPLIST)
        return fail_unordered(job->map);
    claim_range(&job->claim, job->index, job->range);

    plan->write_count = 0;
    TRY(walk(job, NULL));
    plan->write_count += plan->write_count / 16 + 4; /* for keys that come before the guard */
    job->reads[0] = read_of_key(store->catalog, READ_NAME, job->index->map, job->map->key);
    job->reads[1] = read_of(job->index, READ_RANGE, 0, job->range);
    TRY(attempt_begin(attempt));

    /* The walk is the range's check (D6): it waits for each commit that it meets, as any link does.
     */
    struct validation validation = {store, plan->catalog_changes, .own = attempt->commit};
    rkv_status status = validate(&validation, &job->reads[0]);
    if (status == RKV_OK)
        status = walk(job, attempt);
    status = attempt_decide(attempt, status);
    attempt_end(attempt);
    return status;
}

static rkv_status attempt_once(struct deletion *job)
{
    struct op op;
    struct attempt attempt = {&op, .plan = &job->plan};
    TRY(write_begin(job->map->store, true, &op, &attempt.thread_digest));
    const rkv_status status = attempt_in(job, &attempt);
    write_end(&op);
    return status;
}

static rkv_status attempt_until_decided(void *context)
{
    struct deletion *job = context;
    rkv_store *store = job->map->store;
    priority_await(store);
    rkv_status status = attempt_once(job);
    while (status == RKV_BUSY) {
        const uint64_t taken = priority_take(store, &job->claim, lease_after(++job->plan.aborts));
        status = attempt_once(job);
        priority_release(store, taken);
    }
    return status;
}

rkv_status delete_range(rkv_map *map, struct key_range range)
{
    rkv_kind kind = RKV_SKIPLIST;
    TRY(map_kind(map, &kind));
    if (kind != RKV_SKIPLIST)
        return fail_unordered(map);
    if (key_order(kind, range.from, range.to) >= 0)
        return RKV_OK;

    /* A clear needs no room for the keys, but some for a new index. */
    const bool is_all = range.from.size == 0 && range.to.bytes == NULL;
    rkv_status status = is_all ? map_clear(map) : RKV_FULL;
    if (status != RKV_FULL)
        return status;

    struct deletion *job = malloc(sizeof *job);
    if (job == NULL)
        return fail_memory(map->store);
    job->map = map;
    job->range = range;
    job->plan = (struct plan){.reads = job->reads, .read_count = 2, .is_guarded = true};
    job->claim = (struct claim){0};
    status = write_making_room(map->store, true, attempt_until_decided, job);
    free(job);
    return status;
}
