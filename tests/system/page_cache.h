/*
 * A simulated disk under one file, which fails as ext4 does on Linux 6.18. The real file plays the
 * page cache. Children share the disk, but only one thread may use it at a time.
 *
 * A page whose write-back fails stays cached, and counts as clean. If that was its first write, the
 * disk gives zeros for it however often it is written again, until it has left the cache.
 */
#ifndef TESTS_SYSTEM_PAGE_CACHE_H
#define TESTS_SYSTEM_PAGE_CACHE_H

#include "kv/fixture.h"

struct disk_orders {
    bool failing;
    bool killed_by_failure; /* the process dies inside the sync that fails */
    bool no_attributes;     /* inodes cannot be marked */
    bool no_extent_map;     /* unwritten extents cannot be seen */
    uint64_t steps_to_live; /* the process is killed at that call on the disk; 0 for never */
    uint64_t evictions;     /* counts the library's */
};

/* Puts a blank disk under the file at `path`, and writes the file to it. */
struct disk_orders *disk_start(const char *path);

/* What the kernel does by itself. It drops only clean pages. */
void disk_write_back(void);
void disk_drop(uint64_t offset, uint64_t size);

/* Leaves in the file only what the disk has. */
void disk_cut_power(void);

#endif
