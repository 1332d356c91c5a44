/* The public calls on cursors, of snapshots and of transactions. */
#include "api/transactions.h"
#include "txn/cursor.h"

enum position {
    NOWHERE,
    ON_RECORD,
    BEFORE_FIRST,
    AFTER_LAST
};

struct rkv_cursor {
    rkv_snapshot *snapshot; /* NULL for a transaction's */
    rkv_map *map;
    rkv_kind kind;
    uint8_t *bounds; /* holds the bytes of its range */
    enum position position;
    uint64_t deadline; /* of a transaction's record, whose bytes may not last */

    struct txn_cursor merged; /* a snapshot's cursor uses only that half */
};

static rkv_status cursor_create(rkv_map *map, rkv_cursor **cursor)
{
    rkv_cursor *fresh = *cursor = malloc(sizeof *fresh);
    if (fresh == NULL)
        return fail_memory(map->store);
    fresh->snapshot = NULL;
    fresh->map = map;
    fresh->bounds = NULL;
    fresh->position = NOWHERE;
    fresh->merged.snapshot.range = ALL_KEYS;
    return RKV_OK;
}

rkv_status rkv_cursor_open(rkv_snapshot *snapshot, rkv_map *map, rkv_cursor **cursor)
{
    if (cursor == NULL)
        return fail_null("cursor");
    *cursor = NULL;
    if (snapshot == NULL)
        return fail_null("snapshot");

    struct index *index = NULL;
    TRY(guard_map_of(snapshot->store, map));
    TRY(snapshot_index(snapshot, map, &index));
    TRY(cursor_create(map, cursor));
    (*cursor)->snapshot = snapshot;
    (*cursor)->kind = index->kind;
    (*cursor)->merged.snapshot.snapshot = snapshot;
    (*cursor)->merged.snapshot.index = index;
    (*cursor)->merged.snapshot.by_hash = false;
    atomic_fetch_add(&snapshot->cursors, 1);
    return RKV_OK;
}

rkv_status rkv_txn_cursor_open(rkv_txn *txn, rkv_map *map, rkv_cursor **cursor)
{
    if (cursor == NULL)
        return fail_null("cursor");
    *cursor = NULL;
    TRY(guard_txn_map(txn, map));

    rkv_cursor *fresh = NULL;
    TRY(cursor_create(map, &fresh));
    const rkv_status status = txn_cursor_open(&fresh->merged, txn, map);
    if (status != RKV_OK) {
        free(fresh);
        return status;
    }
    fresh->kind = fresh->merged.map->view.writes.kind;
    *cursor = fresh;
    return RKV_OK;
}

void rkv_cursor_close(rkv_cursor *cursor)
{
    if (cursor == NULL)
        return;
    if (cursor->snapshot != NULL)
        atomic_fetch_sub(&cursor->snapshot->cursors, 1);
    else
        txn_cursor_close(&cursor->merged);
    free(cursor->bounds);
    free(cursor);
}

/* Its transaction may have dropped the map, and made one of the other kind. */
static rkv_status guard_txn_cursor(const rkv_cursor *cursor)
{
    const struct txn_cursor *merged = &cursor->merged;
    if (merged->txn == NULL)
        return fail_at(RKV_INVALID, NULL, 0, "the cursor's transaction has ended");
    TRY(guard_txn(merged->txn));
    if (merged->map->view.fate == MAP_DROPPED || merged->map->view.writes.kind != cursor->kind)
        return fail_no_map(cursor->map);
    return RKV_OK;
}

static inline rkv_status guard_cursor(const rkv_cursor *cursor, bool needs_order)
{
    if (cursor == NULL)
        return fail_null("cursor");
    TRY(cursor->snapshot != NULL ? guard_store(cursor->snapshot->store) : guard_txn_cursor(cursor));
    if (needs_order && cursor->kind == RKV_HASH)
        return fail(RKV_WRONG_KIND, cursor->map->store, "the hash map \"%s\" has no order",
                    map_name(cursor->map));
    return RKV_OK;
}

rkv_status rkv_cursor_prefix(rkv_cursor *cursor, const void *prefix, size_t prefix_size)
{
    TRY(guard_cursor(cursor, true));
    TRY(guard_bytes(cursor->map->store, "prefix", prefix, prefix_size, RKV_MAX_KEY_SIZE));
    uint8_t *bounds = malloc(2 * prefix_size + 1);
    if (bounds == NULL)
        return fail_memory(cursor->map->store);
    struct key_range *range = &cursor->merged.snapshot.range;
    const struct key key = key_of(prefix, prefix_size);
    uint8_t *end = memcpy(bounds + key.size, key.bytes, key.size);
    range->from = (struct key){memcpy(bounds, key.bytes, key.size), key.size, 0};

    /* The least key beyond the prefix; after nothing but 0xff bytes there is none. */
    size_t size = key.size;
    while (size > 0 && end[size - 1] == UINT8_MAX)
        size--;
    if (size > 0)
        end[size - 1]++;
    range->to = (struct key){size > 0 ? end : NULL, size, 0};

    free(cursor->bounds);
    cursor->bounds = bounds;
    cursor->position = NOWHERE;
    return RKV_OK;
}

static inline rkv_status give(const struct version *record, rkv_bytes *key, rkv_bytes *value)
{
    if (key != NULL)
        *key = record != NULL ? (rkv_bytes){record->bytes, record->key_size} : (rkv_bytes){0};
    if (value != NULL)
        *value = record != NULL ? version_value(record) : (rkv_bytes){0};
    return record != NULL ? RKV_OK : RKV_NOT_FOUND;
}

/* It steps from its record if `start` is NULL. */
static inline rkv_status move(rkv_cursor *cursor, bool forward, const struct key *start,
                              rkv_bytes *key, rkv_bytes *value)
{
    const struct version *record = NULL;
    cursor->position = NOWHERE;
    if (cursor->snapshot != NULL) {
        struct cursor *half = &cursor->merged.snapshot;
        TRY(start != NULL ? cursor_seek(half, forward, *start) : cursor_step(half, forward));
        record = half->record;
    } else {
        TRY(start != NULL ? txn_cursor_seek(&cursor->merged, forward, *start, &record)
                          : txn_cursor_step(&cursor->merged, forward, &record));
        cursor->deadline = record != NULL ? version_deadline(record) : 0;
    }
    cursor->position = record != NULL ? ON_RECORD : forward ? AFTER_LAST : BEFORE_FIRST;
    return give(record, key, value);
}

static rkv_status go_to_end(rkv_cursor *cursor, bool first, rkv_bytes *key, rkv_bytes *value)
{
    TRY(guard_cursor(cursor, !first));
    const struct key_range *range = &cursor->merged.snapshot.range;
    return move(cursor, first, first ? &range->from : &range->to, key, value);
}

static inline rkv_status step(rkv_cursor *cursor, bool forward, rkv_bytes *key, rkv_bytes *value)
{
    TRY(guard_cursor(cursor, !forward));
    if (LIKELY(cursor->position == ON_RECORD))
        return move(cursor, forward, NULL, key, value);
    return cursor->position == (forward ? AFTER_LAST : BEFORE_FIRST)
               ? give(NULL, key, value)
               : go_to_end(cursor, forward, key, value);
}

rkv_status rkv_cursor_first(rkv_cursor *cursor, rkv_bytes *key, rkv_bytes *value)
{
    return go_to_end(cursor, true, key, value);
}

rkv_status rkv_cursor_last(rkv_cursor *cursor, rkv_bytes *key, rkv_bytes *value)
{
    return go_to_end(cursor, false, key, value);
}

rkv_status rkv_cursor_next(rkv_cursor *cursor, rkv_bytes *key, rkv_bytes *value)
{
    return step(cursor, true, key, value);
}

rkv_status rkv_cursor_previous(rkv_cursor *cursor, rkv_bytes *key, rkv_bytes *value)
{
    return step(cursor, false, key, value);
}

rkv_status rkv_cursor_seek(rkv_cursor *cursor, const void *target, size_t target_size,
                           rkv_bytes *key, rkv_bytes *value)
{
    TRY(guard_cursor(cursor, true));
    TRY(guard_bytes(cursor->map->store, "target", target, target_size, SIZE_MAX));
    const struct key from = cursor->merged.snapshot.range.from;
    const struct key start = bound_of(target, target_size, from);
    return move(cursor, true, key_compare(start, from) > 0 ? &start : &from, key, value);
}

rkv_status rkv_cursor_lifetime(rkv_cursor *cursor, uint64_t *lifetime_ms)
{
    if (lifetime_ms == NULL)
        return fail_null("lifetime_ms");
    *lifetime_ms = 0;
    TRY(guard_cursor(cursor, false));
    if (cursor->position != ON_RECORD)
        return RKV_NOT_FOUND;
    const struct cursor *half = &cursor->merged.snapshot;
    *lifetime_ms =
        lifetime_left(cursor->snapshot != NULL ? version_deadline(half->record) : cursor->deadline,
                      half->snapshot->wall_ms);
    return RKV_OK;
}
