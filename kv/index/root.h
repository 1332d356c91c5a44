/* The block at the root of each index. */
#ifndef KV_INDEX_ROOT_H
#define KV_INDEX_ROOT_H

#include "index/slot.h"

enum {
    COUNT_STRIPES = 7
};

/* Sealed, and modulo 2^56. A map's figures are the sums over its stripes. */
struct counts {
    alignas(LINE) _Atomic uint64_t records;
    _Atomic uint64_t bytes;
};

struct index {
    uint64_t checksum; /* of `map`, `kind` and the block's offset */
    uint32_t map;
    uint32_t kind;
    pptr top;                    /* a hash map's first node, or a skiplist's first tower */
    _Atomic uint64_t levels;     /* of a skiplist's hints that are in use; itself a hint */
    _Atomic uint64_t dropped_at; /* when the map lost its name, if that was since the open */
    pptr tower_index;            /* a skiplist may have one */
    uint64_t dropped_by;         /* the offset of the thread digest of that write */
    struct counts counts[COUNT_STRIPES];
};

_Static_assert(sizeof(struct index) == 512, "index layout");

static inline uint64_t index_checksum(const rkv_store *store, const struct index *index)
{
    const uint64_t words[] = {index->map, index->kind, offset_of(store, index)};
    return hash_bytes(words, sizeof words, store->seed);
}

/* Whether the root of `map` is at this address, which may be any. */
static inline bool index_is_intact(const rkv_store *store, const struct index *index, uint32_t map)
{
    return index != NULL && ralloc_inspect(store->heap, index).size == sizeof *index &&
           index->checksum == index_checksum(store, index) && index->map == map &&
           index->kind <= RKV_SKIPLIST;
}

#define COUNT_MASK ((UINT64_C(1) << 56) - 1)

/* A damaged count stays so, for the reader to find. */
static inline void count_add(_Atomic uint64_t *count, uint64_t change)
{
    uint64_t word = atomic_load_explicit(count, memory_order_relaxed);
    while (change != 0 && ralloc_is_sealed(word) &&
           !atomic_compare_exchange_weak(count, &word, ralloc_seal(ralloc_unseal(word) + change)))
        continue;
}

/* The sums modulo 2^56. Gives false if a count is damaged. */
static inline bool index_sums(const struct index *index, uint64_t *records, uint64_t *bytes)
{
    bool sealed = true;
    *records = *bytes = 0;
    for (size_t i = 0; i < COUNT_STRIPES; i++) {
        const uint64_t words[] = {atomic_load(&index->counts[i].records),
                                  atomic_load(&index->counts[i].bytes)};
        sealed = sealed && ralloc_is_sealed(words[0]) && ralloc_is_sealed(words[1]);
        *records = (*records + ralloc_unseal(words[0])) & COUNT_MASK;
        *bytes = (*bytes + ralloc_unseal(words[1])) & COUNT_MASK;
    }
    return sealed;
}

/* The same for showing: a sum that a race has left below zero reads as zero. */
static inline bool index_counts(const struct index *index, uint64_t *records, uint64_t *bytes)
{
    const bool sealed = index_sums(index, records, bytes);
    if (*records > COUNT_MASK / 2 || *bytes > COUNT_MASK / 2)
        *records = *bytes = 0;
    return sealed;
}

#endif
