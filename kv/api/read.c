/* The public calls that read single records. */
#include "records/read.h"
#include "api/guard.h"
#include "maps/optimistic.h"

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

/* Hands a record to the caller. Its value lasts only until this returns. */
typedef rkv_status record_user(const rkv_store *store, rkv_bytes value, uint64_t deadline,
                               void *context);

static __attribute__((noinline)) rkv_status read_in_op(rkv_map *map, const struct key *key,
                                                       record_user *use, void *context)
{
    struct op op;
    struct version *record = NULL;
    TRY(op_begin_reading(map->store, &op));
    rkv_status status = find_record(map, key, &record);
    if (status == RKV_OK)
        status = use(map->store, version_value(record), version_deadline(record), context);
    op_end(&op);
    return status;
}

static inline __attribute__((always_inline)) rkv_status
read_record(rkv_map *map, const struct key *key, record_user *use, void *context)
{
    struct value_copy copy;
    const rkv_status status = read_optimistically(map, key, &copy);
    if (LIKELY(status == RKV_OK))
        return use(map->store, (rkv_bytes){copy.bytes, copy.size}, copy.deadline, context);
    return status == RKV_BUSY ? read_in_op(map, key, use, context) : status;
}

struct destination {
    void *buffer;
    size_t capacity;
    size_t *value_size;
};

static rkv_status fill_buffer(const rkv_store *store, rkv_bytes value, uint64_t deadline,
                              void *context)
{
    (void)store, (void)deadline;
    const struct destination *to = context;
    return copy_out(value, to->buffer, to->capacity, to->value_size);
}

/* The destination's `buffer` is where the new one's address goes. */
static rkv_status fill_new_buffer(const rkv_store *store, rkv_bytes value, uint64_t deadline,
                                  void *context)
{
    (void)deadline;
    const struct destination *to = context;
    return copy_to_new(store, value, to->buffer, to->value_size);
}

static rkv_status tell_lifetime(const rkv_store *store, rkv_bytes value, uint64_t deadline,
                                void *lifetime_ms)
{
    (void)store, (void)value;
    *(uint64_t *)lifetime_ms = lifetime_left(deadline, wall_clock_ms());
    return RKV_OK;
}

rkv_status rkv_get(rkv_map *map, const void *key, size_t key_size, void *buffer, size_t capacity,
                   size_t *value_size)
{
    struct key hashed;
    TRY(guard_map(map));
    TRY(guard_buffer(map->store, buffer, capacity, value_size));
    TRY(guard_key(map->store, key, key_size, &hashed));
    return read_record(map, &hashed, fill_buffer,
                       &(struct destination){buffer, capacity, value_size});
}

rkv_status rkv_get_alloc(rkv_map *map, const void *key, size_t key_size, void **value,
                         size_t *value_size)
{
    struct key hashed;
    TRY(guard_allocated(value, value_size));
    TRY(guard_map(map));
    TRY(guard_key(map->store, key, key_size, &hashed));
    return read_record(map, &hashed, fill_new_buffer, &(struct destination){value, 0, value_size});
}

rkv_status rkv_get_lifetime(rkv_map *map, const void *key, size_t key_size, uint64_t *lifetime_ms)
{
    struct key hashed;
    if (lifetime_ms == NULL)
        return fail_null("lifetime_ms");
    *lifetime_ms = 0;
    TRY(guard_map(map));
    TRY(guard_key(map->store, key, key_size, &hashed));
    return read_record(map, &hashed, tell_lifetime, lifetime_ms);
}

static void get_group(rkv_map *map, rkv_lookup *lookups, size_t count)
{
    rkv_store *store = map->store;
    struct key keys[PREFETCH_GROUP] = {0};
    for (size_t i = 0; i < count; i++) {
        rkv_lookup *lookup = &lookups[i];
        lookup->status = guard_buffer(store, lookup->buffer, lookup->capacity, &lookup->value_size);
        if (LIKELY(lookup->status == RKV_OK))
            lookup->status = guard_key(store, lookup->key, lookup->key_size, &keys[i]);
        if (UNLIKELY(lookup->status != RKV_OK))
            keys[i] = key_of(NULL, 0);
    }

    prefetch_optimistically(map, keys, count);
    for (size_t i = 0; i < count; i++) {
        rkv_lookup *lookup = &lookups[i];
        struct destination to = {lookup->buffer, lookup->capacity, &lookup->value_size};
        if (LIKELY(lookup->status == RKV_OK))
            lookup->status = read_record(map, &keys[i], fill_buffer, &to);
    }
}

rkv_status rkv_get_many(rkv_map *map, rkv_lookup *lookups, size_t count)
{
    TRY(guard_map(map));
    if (lookups == NULL && count != 0)
        return fail_null("lookups");
    for (size_t done = 0; done < count; done += PREFETCH_GROUP)
        get_group(map, lookups + done, least(count - done, PREFETCH_GROUP));

    for (size_t i = 0; i < count; i++) {
        if (lookups[i].status != RKV_NOT_FOUND && lookups[i].status != RKV_BUFFER_TOO_SMALL)
            TRY(lookups[i].status);
    }
    return RKV_OK;
}
