/*
 * Deleting a range of keys: a commit that walks the range and links a tombstone over each record.
 * Its guard covers the range, so a write there aborts it. It then starts again, with priority.
 */
#ifndef KV_TXN_DELETE_RANGE_H
#define KV_TXN_DELETE_RANGE_H

#include "maps/handle.h"

/* As rkv_delete_range(). It does not sync. */
rkv_status delete_range(rkv_map *map, struct key_range range);

#endif
