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

/* Goes on emptying what earlier ones had to leave, for at most `budget` records. */
void maps_tidy(rkv_store *store, uint64_t budget);

/* The same for all of them. It flushes first, if there is anything to do. */
void maps_tidy_all(rkv_store *store);

/* Gives the skiplists the tower indexes that recovery has dropped, as far as there is room. */
void maps_renew_tower_indexes(rkv_store *store);

/* A space_source that empties the dropped maps. */
void maps_free_space(rkv_store *store);

#endif
