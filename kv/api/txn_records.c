/* The public calls on records inside a transaction. */
#include "api/transactions.h"

static rkv_status read_record(rkv_txn *txn, rkv_map *map, const void *key, size_t key_size,
                              const struct version **record)
{
    struct key hashed;
    TRY(guard_txn_map(txn, map));
    TRY(guard_key(map->store, key, key_size, &hashed));
    return txn_read(txn->whole, map, hashed, record);
}

rkv_status rkv_txn_get(rkv_txn *txn, rkv_map *map, const void *key, size_t key_size, void *buffer,
                       size_t capacity, size_t *value_size)
{
    const struct version *record = NULL;
    TRY(guard_txn_map(txn, map));
    TRY(guard_buffer(map->store, buffer, capacity, value_size));
    TRY(read_record(txn, map, key, key_size, &record));
    return copy_out(version_value(record), buffer, capacity, value_size);
}

rkv_status rkv_txn_get_alloc(rkv_txn *txn, rkv_map *map, const void *key, size_t key_size,
                             void **value, size_t *value_size)
{
    const struct version *record = NULL;
    TRY(guard_allocated(value, value_size));
    TRY(read_record(txn, map, key, key_size, &record));
    return copy_to_new(map->store, version_value(record), value, value_size);
}

rkv_status rkv_txn_get_bytes(rkv_txn *txn, rkv_map *map, const void *key, size_t key_size,
                             rkv_bytes *value)
{
    const struct version *record = NULL;
    if (value == NULL)
        return fail_null("value");
    *value = (rkv_bytes){NULL, 0};
    TRY(read_record(txn, map, key, key_size, &record));
    *value = version_value(record);
    return RKV_OK;
}

rkv_status rkv_txn_get_lifetime(rkv_txn *txn, rkv_map *map, const void *key, size_t key_size,
                                uint64_t *lifetime_ms)
{
    const struct version *record = NULL;
    if (lifetime_ms == NULL)
        return fail_null("lifetime_ms");
    *lifetime_ms = 0;
    TRY(read_record(txn, map, key, key_size, &record));
    *lifetime_ms = lifetime_left(version_deadline(record), txn->whole->snapshot.wall_ms);
    return RKV_OK;
}

/* Also gives `content` its key. */
static rkv_status guard_write(const rkv_txn *txn, const rkv_map *map, const void *key,
                              size_t key_size, struct content *content)
{
    TRY(guard_txn_map(txn, map));
    TRY(guard_writable(map->store));
    TRY(guard_bytes(map->store, "value", content->value, content->value_size, RKV_MAX_VALUE_SIZE));
    return guard_key(map->store, key, key_size, &content->key);
}

rkv_status rkv_txn_put_expiring(rkv_txn *txn, rkv_map *map, const void *key, size_t key_size,
                                const void *value, size_t value_size, uint64_t lifetime_ms)
{
    struct content content = {.value = value, .value_size = value_size};
    TRY(guard_write(txn, map, key, key_size, &content));
    content_set_deadline(&content, deadline_after(lifetime_ms));
    return txn_write(txn->whole, map, &content);
}

rkv_status rkv_txn_put(rkv_txn *txn, rkv_map *map, const void *key, size_t key_size,
                       const void *value, size_t value_size)
{
    struct content content = {.value = value, .value_size = value_size};
    TRY(guard_write(txn, map, key, key_size, &content));
    return txn_write(txn->whole, map, &content);
}

rkv_status rkv_txn_put_if_absent(rkv_txn *txn, rkv_map *map, const void *key, size_t key_size,
                                 const void *value, size_t value_size)
{
    struct content content = {.value = value, .value_size = value_size};
    const struct version *record = NULL;
    TRY(guard_write(txn, map, key, key_size, &content));
    const rkv_status status = txn_read(txn->whole, map, content.key, &record);
    if (status != RKV_NOT_FOUND)
        return status == RKV_OK ? RKV_EXISTS : status;
    return txn_write(txn->whole, map, &content);
}

rkv_status rkv_txn_set_lifetime(rkv_txn *txn, rkv_map *map, const void *key, size_t key_size,
                                uint64_t lifetime_ms)
{
    struct content content = {.flags = 0};
    const struct version *record = NULL;
    TRY(guard_write(txn, map, key, key_size, &content));
    TRY(txn_read(txn->whole, map, content.key, &record));
    content.value = version_value(record).data;
    content.value_size = version_value(record).size;
    content_set_deadline(&content, deadline_after(lifetime_ms));
    return txn_write(txn->whole, map, &content);
}

rkv_status rkv_txn_delete(rkv_txn *txn, rkv_map *map, const void *key, size_t key_size)
{
    struct content content = {.flags = VERSION_TOMBSTONE};
    TRY(guard_write(txn, map, key, key_size, &content));
    return txn_write(txn->whole, map, &content);
}
