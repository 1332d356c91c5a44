/*
 * The catalog: a skiplist whose records describe the maps. Being versions, they are seen by
 * snapshots, covered by digests and found by a heap scan like any others.
 *
 *     'I' id (big-endian)  ->  kind, and a link to the index
 *     'N' name             ->  id, kind
 *
 * A map that no name leads to is a "dropped map". It stays reachable until deletes have emptied it.
 */
#ifndef KV_RECORDS_CATALOG_H
#define KV_RECORDS_CATALOG_H

#include "records/chain.h"

enum {
    CATALOG_ID = 'I',
    CATALOG_NAME = 'N',
    ID_KEY_SIZE = 5,

    /* The word `catalog_changes` counts those begun above this bit, and those under way below. */
    CHANGES_SHIFT = 24,
};

struct map_name_value {
    uint32_t map;
    uint32_t kind;
};

_Static_assert(VERSION_HEADER + ID_KEY_SIZE + sizeof(uint32_t) <= INDEX_LINK_OFFSET &&
                   INDEX_LINK_OFFSET + sizeof(pptr) == 2 * VERSION_ALIGNMENT,
               "the link to the index lies in the version's padding");

static inline struct key catalog_id_key(uint8_t bytes[ID_KEY_SIZE], uint32_t map)
{
    const uint32_t big_endian = __builtin_bswap32(map);
    bytes[0] = CATALOG_ID;
    memcpy(bytes + 1, &big_endian, sizeof big_endian);
    return key_of(bytes, ID_KEY_SIZE);
}

/* Whether no name has changed, or been changing, since `changes` was read. */
static inline bool catalog_is_unchanged(const rkv_store *store, uint64_t changes)
{
    return changes % (1 << CHANGES_SHIFT) == 0 &&
           atomic_load(&store->shared->catalog_changes) == changes;
}

/* These enclose each write to a name. Handles look the names up for themselves in between, so all
 * see the change at the same instant. */

static inline void catalog_begin_change(const rkv_store *store)
{
    atomic_fetch_add(&store->shared->catalog_changes, (1 << CHANGES_SHIFT) + 1);
}

static inline void catalog_end_change(const rkv_store *store)
{
    atomic_fetch_sub(&store->shared->catalog_changes, 1);
}

/* Each gives false if the intact version is no such record. Both fill in `kind`; the first also
 * `map`, from its key. */
bool catalog_parse_id(const struct version *version, struct map_name_value *map);
bool catalog_parse_name(const struct version *version, struct map_name_value *map);

/* These three run inside an op, and give RKV_NOT_FOUND if there is no such record. */
rkv_status catalog_find_name(const rkv_store *store, struct key name, uint64_t time,
                             struct map_name_value *map);

/* `made`, which may be NULL, is set to a time before which no name led to the map. */
rkv_status catalog_find_index(const rkv_store *store, uint32_t map, struct index **index,
                              uint64_t *made);

/* The index that a version belongs in, which may be the catalog's. */
rkv_status catalog_index_of(const rkv_store *store, const struct version *version,
                            struct index **index);

/* It is held to make, clear, drop or empty a map. Without `wait`, it gives RKV_BUSY if
 * another has it. The caller holds no epoch slot. */
rkv_status catalog_lock(rkv_store *store, bool wait);
void catalog_unlock(const rkv_store *store);

#endif
