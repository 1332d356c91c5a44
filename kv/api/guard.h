/* The checks that the public calls make of their arguments. */
#ifndef KV_API_GUARD_H
#define KV_API_GUARD_H

#include "base/probe.h"
#include "durability/flush.h"
#include "maps/snapshot.h"

#include <stdlib.h>

static inline rkv_status guard_store(const rkv_store *store)
{
    if (UNLIKELY(store == NULL))
        return fail_null("store");
    if (UNLIKELY(store->view->inherited))
        return fail(RKV_INVALID, store, "a forked child cannot use its parent's handle");
    return RKV_OK;
}

static inline rkv_status guard_map(const rkv_map *map)
{
    return UNLIKELY(map == NULL) ? fail_null("map") : guard_store(map->store);
}

static inline rkv_status guard_map_of(const rkv_store *store, const rkv_map *map)
{
    TRY(guard_store(store));
    if (UNLIKELY(map == NULL))
        return fail_null("map");
    if (UNLIKELY(map->store != store))
        return fail(RKV_INVALID, store, "the map belongs to another store");
    return RKV_OK;
}

static inline rkv_status guard_writable(const rkv_store *store)
{
    return UNLIKELY(store->read_only) ? fail(RKV_READ_ONLY, store, "it is open for reading only")
                                      : RKV_OK;
}

static inline rkv_status guard_bytes(const rkv_store *store, const char *what, const void *bytes,
                                     size_t size, size_t limit)
{
    if (UNLIKELY(size > limit))
        return fail(RKV_TOO_BIG, store, "the %s has %zu bytes, and the limit is %zu", what, size,
                    limit);
    if (UNLIKELY(bytes == NULL && size != 0))
        return fail(RKV_INVALID, store, "the %s is NULL, but its size is %zu", what, size);
    return RKV_OK;
}

/* The bound of a range, which is open if it is NULL. Bytes beyond the longest key change nothing.
 */
static inline struct key bound_of(const void *bytes, size_t size, struct key open)
{
    return bytes != NULL ? key_of(bytes, least(size, RKV_MAX_KEY_SIZE + 1)) : open;
}

static inline struct key_range range_between(const void *from, size_t from_size, const void *to,
                                             size_t to_size)
{
    return (struct key_range){bound_of(from, from_size, key_of(NULL, 0)),
                              bound_of(to, to_size, OPEN_BOUND)};
}

/* Also hashes it. */
static inline rkv_status guard_key(const rkv_store *store, const void *bytes, size_t size,
                                   struct key *key)
{
    TRY(guard_bytes(store, "key", bytes, size, RKV_MAX_KEY_SIZE));
    *key = key_hashed(store, key_of(bytes, size));
    return RKV_OK;
}

static inline rkv_status guard_buffer(const rkv_store *store, const void *buffer, size_t capacity,
                                      size_t *value_size)
{
    if (UNLIKELY(value_size == NULL))
        return fail_null("value_size");
    *value_size = 0;
    return guard_bytes(store, "buffer", buffer, capacity, SIZE_MAX);
}

/* `size` is the first field of a struct that the caller wants filled in. */
static inline rkv_status guard_sized(const uint32_t *size, size_t least, const char *initializer)
{
    if (size == NULL || *size < least)
        return fail_at(RKV_INVALID, NULL, 0, "the argument does not start from %s", initializer);
    return RKV_OK;
}

static inline rkv_status copy_out(rkv_bytes value, void *buffer, size_t capacity,
                                  size_t *value_size)
{
    *value_size = value.size;
    if (UNLIKELY(value.size > capacity))
        return RKV_BUFFER_TOO_SMALL;
    if (value.size != 0)
        memcpy(buffer, value.data, value.size);
    return RKV_OK;
}

static inline rkv_status guard_allocated(void **value, size_t *value_size)
{
    if (value == NULL || value_size == NULL)
        return fail_null(value == NULL ? "value" : "value_size");
    *value = NULL;
    *value_size = 0;
    return RKV_OK;
}

/* For the calls that allocate the buffer. A NUL follows the value. */
static inline rkv_status copy_to_new(const rkv_store *store, rkv_bytes value, void **buffer,
                                     size_t *value_size)
{
    if ((*buffer = malloc(value.size + 1)) == NULL)
        return fail_memory(store);
    ((uint8_t *)*buffer)[value.size] = 0;
    return copy_out(value, *buffer, value.size, value_size);
}

/* A lifetime that is too long for a deadline is for ever. One of 0 has ended whatever the clock
 * does, but not at the time 0, by which a scan finds every record. */
static inline uint64_t deadline_after(uint64_t lifetime_ms)
{
    if (lifetime_ms == 0 || lifetime_ms >= NO_DEADLINE)
        return lifetime_ms == 0 ? 1 : NO_DEADLINE;
    return least(wall_clock_ms() + lifetime_ms, NO_DEADLINE);
}

/* For a record that had not expired at `wall_ms`, or only just. */
static inline uint64_t lifetime_left(uint64_t deadline, uint64_t wall_ms)
{
    return deadline == NO_DEADLINE ? RKV_FOREVER : most(deadline, wall_ms + 1) - wall_ms;
}

/* Passes on the status of a write, once that is as durable as the store's mode asks. */
static inline rkv_status acknowledge(rkv_store *store, rkv_status status)
{
    if (LIKELY(!store->sync_writes) || status != RKV_OK)
        return status;
    TRY(flush(store));
    return check_not_deleted(store);
}

/* A snapshot that the caller's code runs under, and that rkv_close() therefore refuses to end. */

static inline rkv_status user_snapshot_begin(rkv_store *store, bool for_transaction,
                                             rkv_snapshot *snapshot)
{
    TRY(snapshot_begin(store, for_transaction, snapshot));
    atomic_fetch_add(&store->user_snapshots, 1);
    return RKV_OK;
}

static inline void user_snapshot_end(const rkv_snapshot *snapshot)
{
    if (!snapshot->store->view->inherited)
        snapshot_end(snapshot);
    atomic_fetch_sub(&snapshot->store->user_snapshots, 1);
}

#endif
