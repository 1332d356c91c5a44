#include "txn/apply.h"

#include "base/wait.h"
#include "records/read.h"
#include "records/reclaim.h"
#include "space/collect.h"
#include "txn/decide.h"

#include <stdlib.h>

_Static_assert(offsetof(struct txn_entry, access) == 0, "an access of a key is its entry");

static const struct txn_map *map_of(const struct access *access)
{
    return ((const struct txn_entry *)access)->txn_map;
}

/* A write with enough of its place in the order beside it that sorting seldom reads the entry. */
struct ranked {
    uint64_t map;
    uint64_t rank;
    struct access *access;
};

static int compare_ranked(const void *left, const void *right)
{
    const struct ranked *a = left;
    const struct ranked *b = right;
    if (a->map != b->map)
        return a->map < b->map ? -1 : 1;
    if (a->rank != b->rank)
        return a->rank < b->rank ? -1 : 1;
    return key_compare(a->access->content.key, b->access->content.key);
}

/* By map, then in the index's own order, so that linking passes through each index once. */
static rkv_status sort_writes(const rkv_store *store, struct access **writes, size_t count)
{
    struct ranked few[16];
    struct ranked *ranked = count <= sizeof few / sizeof *few ? few : malloc(count * sizeof *few);
    if (ranked == NULL)
        return fail_memory(store);
    for (size_t i = 0; i < count; i++) {
        const struct index *index = writes[i]->index;
        const struct key key = writes[i]->content.key;
        ranked[i] = (struct ranked){
            index->map, index->kind == RKV_HASH ? key.hash : key_prefix(key, 0), writes[i]};
    }
    qsort(ranked, count, sizeof *ranked, compare_ranked);
    for (size_t i = 0; i < count; i++)
        writes[i] = ranked[i].access;
    if (ranked != few)
        free(ranked);
    return RKV_OK;
}

/* Lists the writes, then the keys that were only read, then every map's name. */
static struct access **list_accesses(struct write_set *set, struct plan *plan, bool *urgent)
{
    struct access **list =
        write_set_allocate(set, (set->count + set->map_count) * sizeof(struct access *));
    if (list == NULL)
        return NULL;

    size_t count = 0;
    for (int written = 1; written >= 0; written--) {
        for (size_t i = 0; i < set->capacity; i++) {
            struct access *access = (struct access *)set->entries[i];
            if (access != NULL && access->written == written && (written || access->read))
                list[count++] = access;
        }
        if (written)
            plan->write_count = count;
    }
    for (struct txn_map *txn_map = set->maps; txn_map != NULL; txn_map = txn_map->next)
        list[count++] = &txn_map->name;

    *urgent = true;
    for (size_t i = 0; i < plan->write_count; i++)
        *urgent = *urgent && list[i]->content.flags == VERSION_TOMBSTONE;
    plan->writes = list;
    plan->reads = list + plan->write_count;
    plan->read_count = count - plan->write_count;
    return list;
}

/* Finds each map's present index. One that was read must still have the same. */
static rkv_status find_indexes(struct write_set *set, struct access **list, struct plan *plan)
{
    for (struct txn_map *txn_map = set->maps; txn_map != NULL; txn_map = txn_map->next) {
        const rkv_status status = map_index(txn_map->map, &txn_map->current);
        if (status == RKV_NO_MAP)
            txn_map->current = NULL;
        else
            TRY(status);
        if (txn_map->name.read && txn_map->current != txn_map->read_from)
            return RKV_CONFLICT;
        if (txn_map->written)
            TRY(status);
        txn_map->name.expected = txn_map->current != NULL ? txn_map->current->map : 0;
    }
    for (size_t i = 0; i < plan->write_count + plan->read_count - set->map_count; i++)
        list[i]->index = map_of(list[i])->current;
    return RKV_OK;
}

/* An abort does not say why. Only a read that has failed is the caller's concern. */
static rkv_status check_reads(const rkv_store *store, struct access *const *list, size_t count,
                              uint64_t snapshot)
{
    for (size_t i = 0; i < count; i++) {
        const struct access *access = list[i];
        struct version *current = NULL;
        if (access->index == NULL || !access->read)
            continue;
        TRY(read_key(store, access->index, &access->content.key, NOW, &current));
        if (!read_holds(store, current, access->expected, snapshot))
            return RKV_CONFLICT;
    }
    return RKV_OK;
}

static rkv_status attempt(rkv_store *store, struct write_set *set, struct access **list,
                          struct plan *plan, bool urgent)
{
    struct op op;
    struct thread_digest *thread_digest = NULL;
    TRY(write_begin(store, urgent, &op, &thread_digest));

    plan->catalog_changes = atomic_load(&store->shared->catalog_changes);
    rkv_status status = find_indexes(set, list, plan);
    if (status == RKV_OK)
        status = sort_writes(store, list, plan->write_count);
    if (status == RKV_OK && plan->attempts > 0)
        status = check_reads(store, list, plan->write_count + plan->read_count, plan->snapshot);
    if (status == RKV_OK)
        status = commit_attempt(&op, thread_digest, plan);
    write_end(&op);
    return status;
}

struct application {
    rkv_store *store;
    struct write_set *set;
    struct access **list;
    struct plan plan;
    bool urgent;
};

/* An attempt that another write aborted is made again. */
static rkv_status attempt_until_decided(void *context)
{
    struct application *job = context;
    for (;;) {
        const rkv_status status = attempt(job->store, job->set, job->list, &job->plan, job->urgent);
        job->plan.attempts++;
        if (status != RKV_BUSY)
            return status;
        if (job->plan.attempts > 1)
            (void)sched_yield();
    }
}

rkv_status write_set_apply(struct write_set *set, const rkv_snapshot *snapshot)
{
    struct application job = {snapshot->store, set, .plan.snapshot = snapshot->time};
    job.list = list_accesses(set, &job.plan, &job.urgent);
    if (job.list == NULL)
        return fail_memory(job.store);
    return write_run(job.store, job.urgent, free_all_space, attempt_until_decided, &job);
}
