/* Counting the records that have expired and are not removed yet, which a map's counts include. The
 * caller holds no epoch slot. */
#ifndef KV_SPACE_EXPIRED_H
#define KV_SPACE_EXPIRED_H

#include "base/store.h"
#include "base/vector.h"

struct expired {
    struct vector maps;
};

typedef rkv_status expired_user(const struct expired *expired, void *context);

/* Counts them, and calls `use`, which reads the maps' counts. If they were being removed meanwhile
 * it starts again, a few times. */
rkv_status expired_count(rkv_store *store, expired_user *use, void *context);

/* Takes one map's from its figures. */
void expired_subtract(const struct expired *expired, uint32_t map, rkv_map_stats *stats);

#endif
