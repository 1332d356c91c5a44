/*
 * Emptying the maps that have lost their names. It is done by ordinary deletes, so digests,
 * flushes and recovery need to know nothing of it, and a crash only leaves it to be resumed.
 *
 * The caller holds the catalog's lock, and no epoch slot.
 */
#ifndef KV_MAPS_DROPPED_H
#define KV_MAPS_DROPPED_H

#include "base/store.h"

/* Sets `next_map` above every id in the catalog, once. That comes before any map is removed, as a
 * stalled reader may still hold its id. */
rkv_status map_ids_start(rkv_store *store);

/* For the thread that has just taken its name. */
void dropped_map_note(rkv_store *store, struct index *index);

/* Deletes up to `*budget` of the records that no snapshot sees and, once none is left, the map.
 * Gives RKV_BUSY if it is not gone yet: for lack of budget, because a snapshot still needs it, or
 * because another thread has dropped it since the last flush. */
rkv_status dropped_map_remove(rkv_store *store, uint32_t map, uint64_t *budget);

/* Does that for each dropped map, if the engine header says that there may be any. */
rkv_status dropped_maps_remove(rkv_store *store, uint64_t budget);

#endif
