/*
 * Map handles. A handle stands for a name, and the index behind a name changes when the map is
 * cleared, dropped or made again. The handle remembers the last one, and trusts it only while no
 * name has been changing since it was looked up.
 */
#ifndef KV_MAPS_HANDLE_H
#define KV_MAPS_HANDLE_H

#include "records/catalog.h"

enum {
    /* An index is aligned to its size, so its offset and the count of changes share one word. */
    REMEMBERED_SHIFT = 31,
};

struct rkv_map {
    rkv_store *store;
    _Atomic uint64_t remembered;
    struct key key; /* of its name in the catalog; a NUL follows it */
};

static inline const char *map_name(const rkv_map *map)
{
    return (const char *)map->key.bytes + 1;
}

#define fail_no_map(map) fail(RKV_NO_MAP, (map)->store, "there is no map \"%s\"", map_name(map))

/* Stands in for a handle until it is clear that one is needed, as those last until the close. */
struct map_name {
    rkv_map map;
    uint8_t bytes[1 + RKV_MAX_NAME_SIZE + 1];
};

/* `name` is not too long. */
void map_name_init(struct map_name *stand_in, rkv_store *store, const char *name);

/* The one handle for a catalog key, whether or not such a map exists. */
rkv_status handle_for(rkv_store *store, struct key key, rkv_map **map);

/* That handle if it has been made, or else the stand-in. */
rkv_map *handle_or_stand_in(struct map_name *stand_in);

void handles_free(rkv_store *store);

/* Looks the name up at `time`, or gives RKV_NO_MAP. The caller is inside an op. */
rkv_status map_index_at(const rkv_map *map, uint64_t time, struct index **index);

/* Gives RKV_NO_MAP unless the map exists now. `kind` may be NULL. It runs an op of its own. */
rkv_status map_kind(rkv_map *map, rkv_kind *kind);

COLD rkv_status map_index_afresh(rkv_map *map, struct index **index);

/* The map's present index if the handle knows it, or else NULL. */
static inline struct index *map_remembered_index(const rkv_map *map)
{
    const rkv_store *store = map->store;
    const uint64_t remembered = atomic_load(&map->remembered);
    if (UNLIKELY(!catalog_is_unchanged(store, remembered >> REMEMBERED_SHIFT << CHANGES_SHIFT)))
        return NULL;
    return address_of(store, remembered % (UINT64_C(1) << REMEMBERED_SHIFT) * sizeof(struct index));
}

/* The map's present index, which lasts as long as the caller's op. */
static inline rkv_status map_index(rkv_map *map, struct index **index)
{
    *index = map_remembered_index(map);
    return LIKELY(*index != NULL) ? RKV_OK : map_index_afresh(map, index);
}

#endif
