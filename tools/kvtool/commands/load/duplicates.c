#include "commands/load/duplicates.h"

#include <stdlib.h>
#include <string.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "cli/progress.h"

enum {
    PARTITIONS = 256,
    PARTITION_HASHES = 2046
};

struct partition {
    uint64_t earlier; /* Where its previous part ends in the spool, or 0. */
    uint64_t count;
    uint64_t hashes[PARTITION_HASHES];
};

bool duplicates_open(struct duplicates *duplicates, const char *store_path)
{
    *duplicates =
        (struct duplicates){.partitions = allocated(calloc(PARTITIONS, sizeof(struct partition)))};
    return spool_open(&duplicates->spool, store_path);
}

void duplicates_close(struct duplicates *duplicates)
{
    spool_close(&duplicates->spool);
    free(duplicates->partitions);
}

void duplicates_enter_map(struct duplicates *duplicates, const char *name)
{
    duplicates->map_seed = XXH3_64bits(name, strlen(name));
}

bool duplicates_add(struct duplicates *duplicates, struct span key)
{
    const XXH128_hash_t hash = XXH3_128bits_withSeed(key.data, key.size, duplicates->map_seed);
    struct partition *partition = &duplicates->partitions[hash.high64 % PARTITIONS];
    if (partition->count == PARTITION_HASHES) {
        if (!spool_write(&duplicates->spool, partition, sizeof *partition))
            return false;
        partition->earlier = duplicates->spool.size;
        partition->count = 0;
    }
    partition->hashes[partition->count++] = hash.low64 != 0 ? hash.low64 : 1;
    return true;
}

/* Open addressing; 0 marks a free slot. */
struct hash_set {
    uint64_t *slots;
    size_t capacity;
    size_t count;
};

static void set_insert(struct hash_set *set, uint64_t hash)
{
    size_t at = hash & (set->capacity - 1);
    while (set->slots[at] != 0 && set->slots[at] != hash)
        at = (at + 1) & (set->capacity - 1);
    set->count += set->slots[at] == 0;
    set->slots[at] = hash;
}

static void set_reserve(struct hash_set *set, size_t more)
{
    struct hash_set larger = {.capacity = 1};
    while (larger.capacity <= 2 * (set->count + more))
        larger.capacity *= 2;
    if (larger.capacity <= set->capacity)
        return;

    larger.slots = allocated(calloc(larger.capacity, sizeof *larger.slots));
    for (size_t at = 0; at < set->capacity; at++) {
        if (set->slots[at] != 0)
            set_insert(&larger, set->slots[at]);
    }
    free(set->slots);
    *set = larger;
}

static bool count_partition(struct spool *spool, struct partition *partition, uint64_t *count)
{
    struct hash_set seen = {0};
    bool readable = true;
    while (readable) {
        set_reserve(&seen, partition->count);
        for (size_t i = 0; i < partition->count; i++)
            set_insert(&seen, partition->hashes[i]);
        *count += partition->count;
        if (partition->earlier == 0)
            break;
        readable = spool_seek(spool, partition->earlier - sizeof *partition) &&
                   spool_read(spool, partition, sizeof *partition);
    }
    *count -= seen.count;
    free(seen.slots);
    return readable;
}

bool duplicates_count(struct duplicates *duplicates, uint64_t *count)
{
    *count = 0;
    struct meter meter = {.task = "comparing keys", .total = PARTITIONS};
    for (size_t i = 0; i < PARTITIONS; i++) {
        if (!count_partition(&duplicates->spool, &duplicates->partitions[i], count) ||
            !meter_count(&meter, 1, duplicates->spool.size / PARTITIONS))
            return false;
    }
    return true;
}
