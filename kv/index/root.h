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
    _Atomic uint64_t holder; /* not sealed: 1 + the number of an epoch slot, or 0 (I1) */
};

struct index {
    uint64_t checksum; /* of `map`, `kind` and the block's offset */
    uint32_t map;
    uint32_t kind;
    pptr top;                 /* a hash map's first node, or a skiplist's first tower */
    _Atomic uint32_t levels;  /* of a skiplist's hints that are in use; itself a hint */
    _Atomic uint32_t changes; /* for those who wait for one: see index/waiters.h */
    union {
        _Atomic uint64_t dropped_at;   /* when the map lost its name, if that was since the open */
        _Atomic uint64_t buried_until; /* of a graveyard: all its versions have died by then */
    };
    pptr tower_index; /* a skiplist may have one */
    union {
        struct {
            uint32_t dropped_by;  /* 1 + the number of the thread digest of that write, or 0 */
            uint32_t thinned_for; /* only what a snapshot of this time, cut short, sees is left */
        };
        uint64_t incarnation; /* of a graveyard, so that damage is never taken for one */
    };
    pptr graveyard; /* another index of the map, or 0: see records/graveyard.h */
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

/* Its graveyard, or NULL. */
static inline struct index *index_graveyard(const rkv_store *store, const struct index *index)
{
    struct index *graveyard =
        link_follow(store, &index->graveyard, link_load(&index->graveyard), sizeof *graveyard);
    const bool is_own = graveyard != NULL && graveyard->map == index->map &&
                        graveyard->incarnation == store->shared->incarnation;
    return is_own ? graveyard : NULL;
}

#endif
