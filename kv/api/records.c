/* The public calls on single records, and the scan. */
#include "api/guard.h"
#include "maps/optimistic.h"
#include "records/read.h"
#include "records/reclaim.h"
#include "records/write.h"
#include "space/collect.h"

static inline rkv_status get(rkv_map *map, const struct key *key, void *buffer, size_t capacity,
                             size_t *value_size)
{
    struct index *index = NULL;
    struct version *version = NULL;
    TRY(map_index(map, &index));
    TRY(read_key(map->store, index, key, NOW, &version));
    if (!version_is_live(version)) {
        TRY(map_index(map, &index)); /* The key may be missing only as the map is being dropped. */
        return RKV_NOT_FOUND;
    }
    return copy_out(version_value(version), buffer, capacity, value_size);
}

static __attribute__((noinline)) rkv_status get_in_op(rkv_map *map, const struct key *key, void *buffer, size_t capacity,
                             size_t *value_size)
{
    struct op op;
    op_begin(map->store, 0, &op);
    const rkv_status status = get(map, key, buffer, capacity, value_size);
    op_end(&op);
    return status;
}

rkv_status rkv_get(rkv_map *map, const void *key, size_t key_size, void *buffer, size_t capacity,
                   size_t *value_size)
{
    struct key hashed;
    TRY(guard_map(map));
    TRY(guard_buffer(map->store, buffer, capacity, value_size));
    TRY(guard_key(map->store, key, key_size, &hashed));

    struct value_copy copy;
    const rkv_status status = read_optimistically(map, &hashed, &copy);
    if (UNLIKELY(status == RKV_BUSY))
        return get_in_op(map, &hashed, buffer, capacity, value_size);
    TRY(status);
    return copy_out((rkv_bytes){copy.bytes, copy.size}, buffer, capacity, value_size);
}

enum {
    GROUP = 16 /* about as many misses as a core can have under way */
};

/* Fetches every leaf, then every version, so that the gets themselves find all in the cache. */
static void get_group(rkv_map *map, rkv_lookup *lookups, size_t count)
{
    rkv_store *store = map->store;
    struct key keys[GROUP];
    struct place places[GROUP];
    for (size_t i = 0; i < count; i++) {
        rkv_lookup *lookup = &lookups[i];
        lookup->status = guard_buffer(store, lookup->buffer, lookup->capacity, &lookup->value_size);
        if (LIKELY(lookup->status == RKV_OK))
            lookup->status = guard_key(store, lookup->key, lookup->key_size, &keys[i]);
        if (UNLIKELY(lookup->status != RKV_OK))
            keys[i] = key_of(NULL, 0);
    }

    struct op op;
    struct index *index = NULL;
    op_begin(store, 0, &op);
    if (map_index(map, &index) == RKV_OK) {
        for (size_t i = 0; i < count; i++)
            index_prefetch_leaf(store, index, &keys[i], &places[i]);
        for (size_t i = 0; i < count; i++)
            leaf_prefetch_version(store, &places[i]);
    }
    for (size_t i = 0; i < count; i++) {
        rkv_lookup *lookup = &lookups[i];
        if (LIKELY(lookup->status == RKV_OK))
            lookup->status =
                get(map, &keys[i], lookup->buffer, lookup->capacity, &lookup->value_size);
    }
    op_end(&op);
}

rkv_status rkv_get_many(rkv_map *map, rkv_lookup *lookups, size_t count)
{
    TRY(guard_map(map));
    if (lookups == NULL && count != 0)
        return fail_null("lookups");
    for (size_t done = 0; done < count; done += GROUP)
        get_group(map, lookups + done, count - done < GROUP ? count - done : GROUP);

    for (size_t i = 0; i < count; i++) {
        if (lookups[i].status != RKV_NOT_FOUND && lookups[i].status != RKV_BUFFER_TOO_SMALL)
            TRY(lookups[i].status);
    }
    return RKV_OK;
}

struct map_write {
    rkv_map *map;
    const struct write *write;
};

static rkv_status try_write(void *context)
{
    rkv_map *map = ((const struct map_write *)context)->map;
    const struct write *write = ((const struct map_write *)context)->write;
    struct op op;
    struct thread_digest *thread_digest = NULL;
    TRY(write_begin(map->store, write_is_urgent(write), &op, &thread_digest));

    struct index *index = NULL;
    rkv_status status = map_index(map, &index);
    if (LIKELY(status == RKV_OK))
        status = write_key(&op, thread_digest, index, write);
    write_end(&op);
    return status;
}

static rkv_status write_record(rkv_map *map, const void *key, size_t key_size, struct write *write)
{
    TRY(guard_map(map));
    rkv_store *store = map->store;
    TRY(guard_writable(store));
    TRY(guard_key(store, key, key_size, &write->content.key));
    TRY(guard_bytes(store, "value", write->content.value, write->content.value_size,
                    RKV_MAX_VALUE_SIZE));
    TRY(guard_bytes(store, "expected value", write->expected.data, write->expected.size,
                    RKV_MAX_VALUE_SIZE));

    struct map_write job = {map, write};
    return acknowledge(store,
                       write_run(store, write_is_urgent(write), free_all_space, try_write, &job));
}

rkv_status rkv_put(rkv_map *map, const void *key, size_t key_size, const void *value,
                   size_t value_size)
{
    struct write write = {{.value = value, .value_size = value_size}, .condition = WRITE_ALWAYS};
    return write_record(map, key, key_size, &write);
}

rkv_status rkv_put_if_absent(rkv_map *map, const void *key, size_t key_size, const void *value,
                             size_t value_size)
{
    struct write write = {{.value = value, .value_size = value_size}, .condition = WRITE_IF_ABSENT};
    return write_record(map, key, key_size, &write);
}

rkv_status rkv_compare_and_swap(rkv_map *map, const void *key, size_t key_size,
                                const void *expected, size_t expected_size, const void *value,
                                size_t value_size)
{
    struct write write = {
        {.value = value, .value_size = value_size}, WRITE_IF_EQUAL, {expected, expected_size}};
    return write_record(map, key, key_size, &write);
}

rkv_status rkv_delete(rkv_map *map, const void *key, size_t key_size)
{
    struct write write = {{.flags = VERSION_TOMBSTONE}, .condition = WRITE_IF_PRESENT};
    return write_record(map, key, key_size, &write);
}

rkv_status rkv_compare_and_delete(rkv_map *map, const void *key, size_t key_size,
                                  const void *expected, size_t expected_size)
{
    struct write write = {{.flags = VERSION_TOMBSTONE}, WRITE_IF_EQUAL, {expected, expected_size}};
    return write_record(map, key, key_size, &write);
}

struct user_visitor {
    rkv_visitor *visit;
    void *context;
    const rkv_store *store;
};

static bool visit_record(void *context, const struct version *version)
{
    const struct user_visitor *user = context;
    const rkv_bytes value = version_value(version);

    /* The visitor may have forked. */
    return user->visit(user->context, version->bytes, version->key_size, value.data, value.size) &&
           !user->store->view->inherited;
}

static rkv_status scan_range(const rkv_snapshot *snapshot, rkv_map *map, struct key from,
                             struct key to, struct user_visitor *user)
{
    struct index *index = NULL;
    TRY(snapshot_index(snapshot, map, &index));
    if (index->kind == RKV_HASH && (from.bytes != NULL || to.bytes != NULL))
        return fail(RKV_WRONG_KIND, map->store, "the hash map \"%s\" has no order to bound a scan",
                    map_name(map));

    struct scan scan;
    scan_init(&scan, map->store, index, snapshot->time);
    if (from.bytes != NULL)
        scan.from = from;
    scan.to = to;
    return scan_visit(&scan, visit_record, user);
}

rkv_status rkv_scan(rkv_map *map, const void *from, size_t from_size, const void *to,
                    size_t to_size, rkv_visitor *visit, void *context)
{
    TRY(guard_map(map));
    if (visit == NULL)
        return fail_null("visit");

    rkv_snapshot snapshot;
    struct user_visitor user = {visit, context, map->store};
    TRY(user_snapshot_begin(map->store, false, &snapshot));
    const rkv_status status = scan_range(&snapshot, map, (struct key){from, from_size, 0},
                                         (struct key){to, to_size, 0}, &user);
    user_snapshot_end(&snapshot);
    return status == RKV_OK ? guard_store(map->store) : status;
}
