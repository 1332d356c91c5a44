/* Plain calls on numbered keys, for scripts whose verdicts need no history. */
#ifndef TESTS_CRASH_PLAIN_H
#define TESTS_CRASH_PLAIN_H

#include "script.h"

static inline rkv_map *open_plainly(const char *path, rkv_kind kind, rkv_store **opened)
{
    rkv_options options = RKV_OPTIONS_INIT;
    rkv_map *map = NULL;
    options.checkpoint_ms = 0;
    options.max_size = world->max_size;
    DEMAND_OK(rkv_open(path, &options, opened));
    DEMAND_OK(rkv_map_open(*opened, "plain", kind, &map));
    return map;
}

static inline bool count_one(void *count, const void *key, size_t key_size, const void *value,
                             size_t value_size)
{
    (void)key, (void)key_size, (void)value, (void)value_size;
    ++*(uint64_t *)count;
    return true;
}

/* The count takes off only those expired records that a note leads to, and a scan sees none. */
static inline uint64_t demand_all_noted(rkv_map *map)
{
    rkv_map_stats stats = RKV_MAP_STATS_INIT;
    uint64_t count = 0;
    DEMAND_OK(rkv_scan(map, NULL, 0, NULL, 0, count_one, &count));
    DEMAND_OK(rkv_map_stat(map, &stats));
    DEMAND(stats.records == count, "an expired record will never be removed");
    return count;
}

static inline void sleep_ms(uint64_t milliseconds)
{
    thread_sleep(1000 * milliseconds);
}

#endif
