/*
 * The optimistic get, which reads as under a seqlock. It holds no epoch slot and stores nothing to
 * the file, so it needs no atomic write, and still answers once the disk takes no writes.
 *
 *   O1  A block is freed only after an epoch_advance() that follows its becoming unreachable. So if
 *       the epoch is the same before and after, the get has read what an op would have.
 *   O2  Until that check, any block may be changing under it. So the searches load each size once,
 *       and bound it. While `is_speculating` is set they change no link and leave no message.
 *   O3  The value is copied to the stack, and reaches the caller only after the check.
 */
#ifndef KV_MAPS_OPTIMISTIC_H
#define KV_MAPS_OPTIMISTIC_H

#include "maps/handle.h"

struct value_copy {
    uint32_t size;
    uint16_t flags;
    uint64_t deadline;
    alignas(16) uint8_t bytes[LARGE_VERSION + sizeof(uint64_t)];
};

/* Copies the value of the key's record, or gives RKV_NOT_FOUND. RKV_BUSY says that it takes
 * an op: the version is large, pending or damaged, or the store is changing fast. */
rkv_status read_optimistically(const rkv_map *map, const struct key *key, struct value_copy *copy);

enum {
    PREFETCH_GROUP = 16 /* about as many misses as a core can have under way */
};

/* Fetches every key's leaf, then every version, so that their gets find all in the cache. */
void prefetch_optimistically(const rkv_map *map, const struct key *keys, size_t count);

#endif
