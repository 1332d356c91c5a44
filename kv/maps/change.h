/*
 * Making, clearing and dropping maps. Each takes effect with one write to a name, so it is atomic
 * under a crash too. These hold the catalog's lock, may wait, and do not sync.
 */
#ifndef KV_MAPS_CHANGE_H
#define KV_MAPS_CHANGE_H

#include "maps/handle.h"

/* Makes the map unless it exists. `*kind` is the kind wanted, and then the kind that it has. */
rkv_status map_create(rkv_map *map, rkv_kind *kind);

rkv_status map_clear(rkv_map *map);
rkv_status map_drop(rkv_map *map);

/* These three are for a commit that changes names, and holds the catalog's lock. */

/* The map's present index, which stays while the lock is held. */
rkv_status map_locked_index(rkv_map *map, struct index **index);

/* Makes a map that has no name yet. It makes no room in a full store. */
rkv_status map_add_index(rkv_store *store, rkv_kind kind, struct index **index);

/* What points the name at `value`, or removes it if that is NULL. */
struct content name_content(const rkv_map *map, const struct map_name_value *value);

/* Goes on emptying what earlier ones had to leave, for at most `budget` records. */
void maps_tidy(rkv_store *store, uint64_t budget);

/* The same for all of them. It flushes first, if there is anything to do. */
void maps_tidy_all(rkv_store *store);

/* Gives the skiplists the tower indexes that recovery has dropped, as far as there is room. */
void maps_renew_tower_indexes(rkv_store *store);

/* For the last handle, once nothing is retired. */
void maps_free_graveyards(rkv_store *store);

/* A space_source that empties the dropped maps. */
void maps_free_space(rkv_store *store);

#endif
