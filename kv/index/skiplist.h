/*
 * The skiplist's bottom level, which alone is the truth: tower, leaf, tower, leaf, and so on.
 *
 * A leaf holds up to 63 keys, from its tower's key up to the next tower's. A copy sorts them; later
 * keys follow as they came. A get needs no order, as it goes by tags, and a scan reads the versions
 * anyway. Leaves with many keys follow Jiffy (Kobus et al., 2022), their tags the FPTree (Oukid et
 * al., 2016).
 *
 *   K1  A leaf's link to the next tower never changes. So one CAS, of a tower's link to its leaf
 *       (S2), also splits the leaf or removes the tower after it.
 *   K2  That link is marked DYING once its leaf is frozen, and then never changes. The next copy of
 *       the leaf before takes its keys in, and leaves the tower out.
 *   K3  A walk starts at a tower whose link it has read unmarked. Each leaf that it passes was then
 *       the truth at some instant of the walk.
 */
#ifndef KV_INDEX_SKIPLIST_H
#define KV_INDEX_SKIPLIST_H

#include "index/tower_index.h"

enum {
    LEAF_SLOTS = 63
};

struct leaf {
    pptr next;
    pptr slots[LEAF_SLOTS];
};

_Static_assert(sizeof(struct leaf) == LEAF_SIZE, "leaf layout");

static inline struct leaf_view leaf_view_of(struct leaf *leaf)
{
    return (struct leaf_view){leaf->slots, LEAF_SLOTS};
}

static inline uint16_t skiplist_tag(uint64_t hash)
{
    return (uint16_t)(hash >> (64 - TAG_BITS));
}

/* One stretch of the bottom level. */
struct route {
    struct tower *tower;
    pptr_word word; /* its link to `leaf` */
    struct leaf *leaf;
    struct tower *next; /* or NULL */
};

/* Reads on from `tower`. */
rkv_status route_read(const rkv_store *store, struct tower *tower, struct route *route);

/* Finds the leaf for a target. The towers' keys are not verified. */
rkv_status route_find(const rkv_store *store, const struct index *index,
                      const struct target *target, struct route *route);

/* Verifies the towers at both ends, which proves the route right whatever the hints were. */
rkv_status route_verify(const rkv_store *store, const struct index *index,
                        const struct route *route);

/* Sorts the verified entries of a verified route's leaf. */
void route_sort(const struct route *route, struct leaf_entry *entries, size_t count);

/* Lists them, verified if old, and sorted. */
rkv_status route_entries(const rkv_store *store, const struct index *index,
                         const struct route *route, struct leaf_entry entries[LEAF_SLOTS],
                         size_t *count);

rkv_status skiplist_find(const rkv_store *store, const struct index *index, const struct key *key,
                         struct place *place);

void skiplist_prefetch_leaf(const rkv_store *store, const struct index *index,
                            const struct key *key, struct place *place);

/* Replaces the place's leaf, or finds it replaced. */
rkv_status skiplist_replace_leaf(const struct op *op, struct index *index,
                                 const struct place *place, bool inserting);

/* As index_insert_run(). It puts full leaves after a leaf's last key. */
size_t skiplist_insert_run(const struct op *op, struct index *index, struct leaf_entry *entries,
                           size_t count);

/* After a removal, merges the place's leaf with a neighbour if they have few keys, and there is
 * room to. */
void skiplist_prune(const struct op *op, struct index *index, const struct place *place);

/* Moves the route's leaf and tower if they are evacuated, or merges them away if they can be. */
rkv_status skiplist_compact_leaf(const struct op *op, struct index *index,
                                 const struct route *route);

/* Gives a new index the nodes for `entries`, which are sorted and have their tags. */
rkv_status skiplist_build(const struct op *op, struct index *index,
                          const struct leaf_entry *entries, size_t count);

/* Frees the nodes of an index that nobody can reach. */
void skiplist_free(const struct op *op, struct index *index);

#endif
