/* The public calls on transactions. */
#include "api/guard.h"
#include "base/wait.h"
#include "txn/apply.h"

#include <stdlib.h>

struct rkv_txn {
    rkv_snapshot snapshot;
    bool has_writes;
    struct write_set set;
};

rkv_status rkv_txn_begin(rkv_store *store, rkv_txn **txn)
{
    if (txn == NULL)
        return fail_null("txn");
    *txn = NULL;
    TRY(guard_store(store));

    rkv_txn *fresh = malloc(sizeof *fresh);
    if (fresh == NULL)
        return fail_memory(store);
    const rkv_status status = user_snapshot_begin(store, true, &fresh->snapshot);
    if (status != RKV_OK) {
        free(fresh);
        return status;
    }
    fresh->has_writes = false;
    write_set_init(&fresh->set);
    *txn = fresh;
    return RKV_OK;
}

void rkv_txn_abort(rkv_txn *txn)
{
    if (txn == NULL)
        return;
    user_snapshot_end(&txn->snapshot);
    write_set_free(&txn->set);
    free(txn);
}

static rkv_status entry_for(rkv_txn *txn, rkv_map *map, const void *key, size_t key_size,
                            struct txn_entry **entry)
{
    struct key hashed;
    TRY(guard_key(map->store, key, key_size, &hashed));
    struct txn_map *txn_map = write_set_find_map(&txn->set, map);
    if (txn_map == NULL)
        txn_map = write_set_add_map(&txn->set, map);
    *entry = txn_map != NULL ? write_set_entry(&txn->set, txn_map, &hashed) : NULL;
    return *entry != NULL ? RKV_OK : fail_memory(map->store);
}

/* A map that was made after the snapshot reads as empty, and the commit finds it changed. */
static rkv_status read_entry(rkv_txn *txn, struct txn_entry *entry)
{
    struct txn_map *txn_map = entry->txn_map;
    if (!txn_map->name.read) {
        const rkv_status status = snapshot_index(&txn->snapshot, txn_map->map, &txn_map->read_from);
        if (status == RKV_NO_MAP)
            txn_map->read_from = NULL;
        else
            TRY(status);
    }

    txn_map->name.read = true;
    if (txn_map->read_from == NULL)
        return map_kind(txn_map->map, NULL);

    const struct version *version = NULL;
    TRY(snapshot_read(&txn->snapshot, txn_map->read_from, &entry->access.content.key, &version));
    entry->access.expected = version != NULL ? offset_of(txn->snapshot.store, version) : 0;
    entry->access.read = true;
    return RKV_OK;
}

static rkv_status guard_txn(const rkv_txn *txn, const rkv_map *map)
{
    return txn == NULL ? fail_null("txn") : guard_map_of(txn->snapshot.store, map);
}

rkv_status rkv_txn_get(rkv_txn *txn, rkv_map *map, const void *key, size_t key_size, void *buffer,
                       size_t capacity, size_t *value_size)
{
    struct txn_entry *entry = NULL;
    TRY(guard_txn(txn, map));
    TRY(guard_buffer(map->store, buffer, capacity, value_size));
    TRY(entry_for(txn, map, key, key_size, &entry));

    const struct access *access = &entry->access;
    if (access->written) {
        const rkv_bytes value = {access->content.value, access->content.value_size};
        return access->content.flags == VERSION_TOMBSTONE
                   ? RKV_NOT_FOUND
                   : copy_out(value, buffer, capacity, value_size);
    }
    if (!access->read)
        TRY(read_entry(txn, entry));
    if (access->expected == 0)
        return RKV_NOT_FOUND;
    return copy_out(version_value(address_of(map->store, access->expected)), buffer, capacity,
                    value_size);
}

static rkv_status write_entry(rkv_txn *txn, rkv_map *map, const void *key, size_t key_size,
                              rkv_bytes value, uint16_t flags)
{
    struct txn_entry *entry = NULL;
    TRY(guard_txn(txn, map));
    TRY(guard_writable(map->store));
    TRY(guard_bytes(map->store, "value", value.data, value.size, RKV_MAX_VALUE_SIZE));
    TRY(entry_for(txn, map, key, key_size, &entry));

    if (!entry->txn_map->written)
        TRY(map_kind(map, NULL));

    struct content *content = &entry->access.content;
    if (value.size > entry->value_capacity) {
        void *room = write_set_allocate(&txn->set, value.size);
        if (room == NULL)
            return fail_memory(map->store);
        content->value = room;
        entry->value_capacity = value.size;
    }
    if (value.size != 0)
        memcpy((void *)content->value, value.data, value.size);
    content->value_size = value.size;
    content->flags = flags;
    entry->access.written = entry->txn_map->written = txn->has_writes = true;
    return RKV_OK;
}

rkv_status rkv_txn_put(rkv_txn *txn, rkv_map *map, const void *key, size_t key_size,
                       const void *value, size_t value_size)
{
    return write_entry(txn, map, key, key_size, (rkv_bytes){value, value_size}, 0);
}

rkv_status rkv_txn_delete(rkv_txn *txn, rkv_map *map, const void *key, size_t key_size)
{
    return write_entry(txn, map, key, key_size, (rkv_bytes){NULL, 0}, VERSION_TOMBSTONE);
}

rkv_status rkv_txn_commit(rkv_txn *txn)
{
    if (txn == NULL)
        return fail_null("txn");
    rkv_store *store = txn->snapshot.store;
    const bool has_writes = txn->has_writes;
    rkv_status status = guard_store(store);
    if (status == RKV_OK && has_writes)
        status = write_set_apply(&txn->set, &txn->snapshot);
    rkv_txn_abort(txn);
    return has_writes ? acknowledge(store, status) : status;
}

/* Each conflict means that another write got through, but the same one may keep losing. Random
 * pauses that grow give it its turn. */
static void back_off(unsigned conflicts)
{
    if (conflicts < 4)
        return;
    const uint64_t most = UINT64_C(1000) << (conflicts < 12 ? conflicts : 12);
    nap(ralloc_random() % most);
}

rkv_status rkv_txn_run(rkv_store *store, rkv_txn_body *body, void *context)
{
    if (body == NULL)
        return fail_null("body");
    for (unsigned conflicts = 0;; back_off(++conflicts)) {
        rkv_txn *txn = NULL;
        TRY(rkv_txn_begin(store, &txn));
        rkv_status status = body(txn, context);
        if (status != RKV_OK) {
            rkv_txn_abort(txn);
            return status;
        }
        if ((status = rkv_txn_commit(txn)) != RKV_CONFLICT)
            return status;
    }
}
