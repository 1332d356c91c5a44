/*
 * Finding the records that have deadlines in one superblock, with no help from an index.
 *
 * A block there may be free, or of any other sort, and be changing. So what this finds is only a
 * hint, which a search for its key confirms. But a record stands still, so none is missed.
 */
#ifndef KV_SPACE_DUE_H
#define KV_SPACE_DUE_H

#include "base/deadlines.h"
#include "records/catalog.h"

struct candidate {
    const struct version *block; /* not to be read */
    uint32_t map;
    struct key key; /* hashed; only set if it is due */
    uint64_t born;
    uint64_t deadline;
};

struct due_search {
    rkv_store *store;
    uint64_t wall_ms; /* what has this deadline or an earlier one is due */
    rkv_status (*visit)(const struct op *op, const struct candidate *candidate, void *context);
    void *context;
    uint8_t key[RKV_MAX_KEY_SIZE];
};

/* Visits all, due or not, until one fails. */
rkv_status due_search_in(const struct op *op, struct due_search *search, uint64_t superblock);

/* Gives RKV_NOT_FOUND if there is no such map. `*index` is that of the op's last one, or NULL. */
rkv_status candidate_index(const rkv_store *store, const struct candidate *candidate,
                           struct index **index);

static inline uint64_t superblock_count(const rkv_store *store)
{
    return atomic_load(store->length) >> NOTED_SHIFT;
}

#endif
