/*
 * Counts the repeated keys of an input too large for memory, in linear time.
 *
 * Each key is reduced to 72 bits of hash. Eight pick one of 256 partitions, which spill to a
 * temporary file, and the partitions are then counted one at a time. A collision could only
 * miscount a note.
 */
#ifndef KVTOOL_DUPLICATES_H
#define KVTOOL_DUPLICATES_H

#include "commands/load/spool.h"

struct duplicates {
    struct spool spool;
    struct partition *partitions;
    uint64_t map_seed;
};

/* Close it whatever the result; all zeros may be closed too. */
bool duplicates_open(struct duplicates *duplicates, const char *store_path);
void duplicates_close(struct duplicates *duplicates);

/* The keys that follow belong to this map. */
void duplicates_enter_map(struct duplicates *duplicates, const char *name);
bool duplicates_add(struct duplicates *duplicates, struct span key);

/* The number of keys added, less the number of different ones. It can be asked once. */
bool duplicates_count(struct duplicates *duplicates, uint64_t *count);

#endif
