/*
 * An index maps each key of one map to its newest version. This is what both kinds offer.
 *
 * The caller is inside an op, and keys come with their hashes. An index knows nothing of time.
 */
#ifndef KV_INDEX_INDEX_H
#define KV_INDEX_INDEX_H

#include "index/counts.h"
#include "index/hash.h"
#include "index/skiplist.h"

/* Makes an index of `entries`, whose versions are set and have distinct keys. It permutes them.
 * A `tight` one takes the least space, and is slower until it has grown. */
rkv_status index_create(const struct op *op, uint32_t map, rkv_kind kind,
                        struct leaf_entry *entries, size_t count, bool tight,
                        struct index **created);

/* Frees an index that nobody can reach, with its graveyards, but not its versions. */
void index_free(const struct op *op, struct index *index);

static inline rkv_status index_find(const rkv_store *store, struct index *index,
                                    const struct key *key, struct place *place)
{
    if (index->kind == RKV_SKIPLIST)
        return skiplist_find(store, index, key, place);
    TRY(hash_descend(store, index, key->hash, place));
    return leaf_probe(store, index->map, key, place);
}

/* Starts to fetch the leaf that the key is likely in, and readies the place for
 * leaf_prefetch_version(). Both only warm the cache. */
void index_prefetch_leaf(const rkv_store *store, struct index *index, const struct key *key,
                         struct place *place);

/* Finds a place that slot_swing() may be tried on. An absent key gets one only if `inserting`. */
rkv_status index_find_writable(const struct op *op, struct index *index, const struct key *key,
                               bool inserting, struct place *place);

/* Adds the first of many `entries` a leaf at a time, if they are new keys that lie together, and
 * returns how many. They come in the index's order, and each one's `order` is its hash. */
size_t index_insert_run(const struct op *op, struct index *index, struct leaf_entry *entries,
                        size_t count);

/* If `head` is its key's newest version, puts `heir` in its place, or removes the key if that is
 * NULL. That is durable on persistent memory. Gives RKV_CONFLICT if it is not the newest. */
rkv_status index_unlink(const struct op *op, struct index *index, const struct version *head,
                        const struct version *heir);

#endif
