/*
 * What allocating must tell a live collection (gc/live.c), and heed of an evacuation. Neither costs
 * more than a load while there is none.
 */
#ifndef ALLOC_HEAP_USAGE_H
#define ALLOC_HEAP_USAGE_H

#include "file/file.h"

enum {
    NEXT_USE_SHIFT = 24, /* a descriptor's `next` has its superblock's last use above its link */
    GENERATION_SHIFT = 32,
};

/* Not 0 during a live collection, and unlike the last one's. */
static inline uint64_t present_use(const struct heap_file *file)
{
    if (atomic_load(&file->shared->collector) == 0)
        return 0;
    return atomic_load(&file->shared->generation) >> GENERATION_SHIFT | UINT64_C(1) << 31;
}

static inline uint64_t next_word(const struct heap_file *file, uint32_t link)
{
    return ralloc_seal(present_use(file) << NEXT_USE_SHIFT | link);
}

/* For the owner of superblocks that are on no list, before it changes them.
 * Memory order: comes before that change, for the load in was_used(). */
static inline void note_use(const struct heap_file *file, uint32_t first, uint32_t count)
{
    for (uint32_t at = first; present_use(file) != 0 && at < first + count; at++)
        atomic_store(&descriptor_at(file, at)->next, next_word(file, 0));
}

/* For the collector, after it has read what the superblock's owner might be changing. */
static inline bool was_used(const struct heap_file *file, uint32_t superblock)
{
    const uint64_t next = atomic_load(&descriptor_at(file, superblock)->next);
    return ralloc_unseal(next) >> NEXT_USE_SHIFT == present_use(file);
}

static inline bool is_evacuating(const struct heap_file *file)
{
    return atomic_load(&file->shared->evacuator) != 0;
}

static inline bool is_evacuated(const struct heap_file *file, uint32_t superblock)
{
    return is_evacuating(file) &&
           (peek(&descriptor_at(file, superblock)->flags) & FLAG_EVACUATED) != 0;
}

#endif
