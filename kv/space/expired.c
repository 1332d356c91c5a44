#include "space/expired.h"

#include "records/read.h"
#include "space/due.h"
#include "space/expiry.h"

enum {
    COUNT_TRIES = 3,
    COUNT_PATIENCE_MS = 1000, /* for a pass to end */
};

struct expired_in_map {
    uint32_t map;
    uint64_t records;
    uint64_t bytes;
};

struct count {
    struct expired *expired;
    struct index *index;
    struct due_search search;
};

static struct expired_in_map *find_map(const struct expired *expired, uint32_t map)
{
    struct expired_in_map *maps = expired->maps.items;
    for (size_t i = expired->maps.count; i-- > 0;) {
        if (maps[i].map == map)
            return &maps[i];
    }
    return NULL;
}

static rkv_status count_if_due(const struct op *op, const struct candidate *candidate,
                               void *context)
{
    struct count *count = context;
    struct version *current = NULL;
    if (candidate->deadline > count->search.wall_ms ||
        candidate_index(op->store, candidate, &count->index) != RKV_OK)
        return RKV_OK;
    TRY(read_key(op->store, count->index, &candidate->key, NOW, &current));
    if (current != candidate->block || version_deadline(current) > count->search.wall_ms)
        return RKV_OK;

    struct expired_in_map *map = find_map(count->expired, candidate->map);
    if (map == NULL) {
        if ((map = vector_add(&count->expired->maps, sizeof *map)) == NULL)
            return fail_memory(op->store);
        *map = (struct expired_in_map){candidate->map, 0, 0};
    }
    map->records++;
    map->bytes += version_bytes(current);
    return RKV_OK;
}

static rkv_status count_due(rkv_store *store, struct expired *expired)
{
    struct count *count = malloc(sizeof *count);
    if (count == NULL)
        return fail_memory(store);
    count->expired = expired;
    count->search.store = store;
    count->search.wall_ms = wall_clock_ms();
    count->search.visit = count_if_due;
    count->search.context = count;

    const bool is_lost = atomic_load(&store->header->deadlines.is_lost) != 0;
    rkv_status status = RKV_OK;
    for (uint64_t at = 1; status == RKV_OK && at < superblock_count(store); at++) {
        if (!is_lost && noted_deadline(deadline_note_of(store, at)) > count->search.wall_ms)
            continue;
        struct op op;
        op_begin(store, 0, &op);
        count->index = NULL;
        status = due_search_in(&op, &count->search, at);
        op_end(&op);
    }
    free(count);
    return status;
}

/* The count of passes, once none is under way or that has taken too long. */
static uint64_t await_pass(rkv_store *store)
{
    for (uint64_t round = 0, began = now_ms();; round++) {
        const uint64_t passes = atomic_load(&store->shared->expiry_passes);
        if (atomic_load(&store->shared->expiring) == 0 || now_ms() - began >= COUNT_PATIENCE_MS)
            return passes;
        reap_if_due(store);
        pause_round(round);
    }
}

rkv_status expired_count(rkv_store *store, expired_user *use, void *context)
{
    for (unsigned tries = 1;; tries++) {
        struct expired expired = {{NULL, 0, 0}};
        const bool is_due = expiry_is_due(store);
        const uint64_t passes = is_due ? await_pass(store) : 0;
        rkv_status status = is_due ? count_due(store, &expired) : RKV_OK;
        if (status == RKV_OK)
            status = use(&expired, context);
        free(expired.maps.items);
        if (status != RKV_OK || !is_due || tries == COUNT_TRIES ||
            atomic_load(&store->shared->expiry_passes) == passes)
            return status;
    }
}

void expired_subtract(const struct expired *expired, uint32_t map, rkv_map_stats *stats)
{
    const struct expired_in_map *found = find_map(expired, map);
    if (found != NULL) {
        stats->records -= least(stats->records, found->records);
        stats->bytes -= least(stats->bytes, found->bytes);
    }
}
