/* Sleeping until a map has changed. */
#ifndef KV_MAPS_WAIT_H
#define KV_MAPS_WAIT_H

#include "maps/handle.h"

/* As rkv_map_wait(). The caller holds no epoch slot. */
rkv_status map_wait(rkv_map *map, uint64_t *token, uint32_t timeout_ms);

#endif
