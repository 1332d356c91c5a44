/* The public calls that read single records. */
#include "records/read.h"
#include "api/guard.h"

/* Inside an op. */
static inline rkv_status find_record(rkv_map *map, const struct key *key, struct version **record)
{
    struct index *index = NULL;
    TRY(map_index(map, &index));
    TRY(read_present(map->store, index, key, record));
    if (LIKELY(*record != NULL))
        return RKV_OK;
    TRY(map_index(map, &index)); /* The key may be missing only as the map is being dropped. */
    return RKV_NOT_FOUND;
}

static inline rkv_status get(rkv_map *map, const struct key *key, void *buffer, size_t capacity,
                             size_t *value_size)
{
    struct version *record = NULL;
    TRY(find_record(map, key, &record));
    return copy_out(version_value(record), buffer, capacity, value_size);
}

rkv_status rkv_get(rkv_map *map, const void *key, size_t key_size, void *buffer, size_t capacity,
                   size_t *value_size)
{
    struct key hashed;
    TRY(guard_map(map));
    TRY(guard_buffer(map->store, buffer, capacity, value_size));
    TRY(guard_key(map->store, key, key_size, &hashed));

    struct op op;
    op_begin(map->store, 0, &op);
    const rkv_status status = get(map, &hashed, buffer, capacity, value_size);
    op_end(&op);
    return status;
}

rkv_status rkv_get_alloc(rkv_map *map, const void *key, size_t key_size, void **value,
                         size_t *value_size)
{
    struct key hashed;
    TRY(guard_allocated(value, value_size));
    TRY(guard_map(map));
    TRY(guard_key(map->store, key, key_size, &hashed));

    struct op op;
    struct version *record = NULL;
    op_begin(map->store, 0, &op);
    rkv_status status = find_record(map, &hashed, &record);
    if (status == RKV_OK)
        status = copy_to_new(map->store, version_value(record), value, value_size);
    op_end(&op);
    return status;
}

rkv_status rkv_get_lifetime(rkv_map *map, const void *key, size_t key_size, uint64_t *lifetime_ms)
{
    struct key hashed;
    if (lifetime_ms == NULL)
        return fail_null("lifetime_ms");
    *lifetime_ms = 0;
    TRY(guard_map(map));
    TRY(guard_key(map->store, key, key_size, &hashed));

    struct op op;
    struct version *record = NULL;
    op_begin(map->store, 0, &op);
    const rkv_status status = find_record(map, &hashed, &record);
    if (status == RKV_OK)
        *lifetime_ms = lifetime_left(version_deadline(record), wall_clock_ms());
    op_end(&op);
    return status;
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
