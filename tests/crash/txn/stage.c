#include "txn/stage.h"

static uint8_t zeros[1 << 20];

rkv_store *stage_open(void)
{
    return life_join(RKV_BUFFERED);
}

rkv_map *map_named(rkv_store *handle, const char *name, rkv_kind kind)
{
    rkv_map *map = NULL;
    DEMAND_OK(rkv_map_open(handle, name, kind, &map));
    return map;
}

rkv_txn *txn_begun(rkv_store *handle)
{
    rkv_txn *txn = NULL;
    DEMAND_OK(rkv_txn_begin(handle, &txn));
    return txn;
}

uint64_t number_get(rkv_txn *txn, rkv_map *map, uint8_t key)
{
    uint64_t value = 0;
    size_t size = 0;
    const rkv_status status = txn != NULL
                                  ? rkv_txn_get(txn, map, &key, 1, &value, sizeof value, &size)
                                  : rkv_get(map, &key, 1, &value, sizeof value, &size);
    DEMAND(status == RKV_OK || status == RKV_NOT_FOUND, "a get failed: %s", rkv_error_message());
    return value;
}

void number_put(rkv_txn *txn, rkv_map *map, uint8_t key, uint64_t value)
{
    if (txn != NULL)
        DEMAND_OK(value != 0 ? rkv_txn_put(txn, map, &key, 1, &value, sizeof value)
                             : rkv_txn_delete(txn, map, &key, 1));
    else if (value != 0)
        DEMAND_OK(rkv_put(map, &key, 1, &value, sizeof value));
    else if (number_get(NULL, map, key) != 0)
        DEMAND_OK(rkv_delete(map, &key, 1));
}

void numbers_put(rkv_txn *txn, rkv_map *map, uint8_t from, uint8_t to, uint64_t value)
{
    for (uint8_t key = from; key < to; key++)
        number_put(txn, map, key, value);
}

void numbers_delete(rkv_map *map, uint8_t from, uint8_t to)
{
    DEMAND_OK(rkv_delete_range(map, &from, 1, &to, 1));
}

void make_guarded(rkv_txn *txn, rkv_map *map)
{
    rkv_bytes value;
    DEMAND(rkv_txn_get_bytes(txn, map, zeros, 17000, &value) == RKV_NOT_FOUND, "a get failed");
}

void make_large(rkv_txn *txn, rkv_map *map)
{
    /* It fills the mebibyte that stays in memory, with the header of its version. */
    rkv_txn *child = NULL;
    DEMAND_OK(rkv_txn_begin_nested(txn, &child));
    DEMAND_OK(rkv_txn_put(child, map, NULL, 0, zeros, sizeof zeros - version_header_size()));
    rkv_txn_abort(child);
}
