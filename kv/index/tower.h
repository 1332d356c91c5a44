/*
 * The skiplist's towers, and the levels of hints that join them.
 *
 * A tower holds the least key that its leaf may have, and never moves. The hints are a lock-free
 * skiplist of the towers (Fraser, 2004). They only say where to start: recovery makes them anew.
 *
 *   W1  A tower is linked into the hints from the bottom up, after it has joined the bottom level.
 *   W2  Its hints are marked DYING from the top down, before it leaves the bottom level. A search
 *       passes a marked tower but never descends from it, as its lower hints may be stale.
 *   W3  Its linker and its remover may overlap. The last of them to finish unlinks and retires it.
 */
#ifndef KV_INDEX_TOWER_H
#define KV_INDEX_TOWER_H

#include "index/root.h"

enum {
    MAX_HEIGHT = 16,
    LEAF_SIZE = 512,
    MARK_DYING = 1 << 13, /* in a hint, or in a tower's link to its leaf */
};

struct tower {
    uint32_t checksum; /* of the key, the sizes, the prefix, the map and the block's offset */
    uint16_t key_size;
    uint8_t height;
    _Atomic uint8_t parties; /* W3: 2 while it is being linked, then 1 */
    uint64_t prefix;
    pptr leaf;
    pptr hints[]; /* one for each level, then the key */
};

_Static_assert(sizeof(struct tower) == 24, "tower layout");

/* What a search looks for: the last tower whose key is at most `key`, or with `below`, less. */
struct target {
    struct key key;
    uint64_t prefix;
    bool below;
    bool last; /* beyond every key */
};

static inline struct target target_of(struct key key, bool below)
{
    return (struct target){key, key_prefix(key, 0), below, false};
}

static inline struct key tower_key(const struct tower *tower)
{
    return (struct key){(const uint8_t *)&tower->hints[LOAD_ONCE(tower->height)],
                        LOAD_ONCE(tower->key_size), 0};
}

static inline bool tower_key_is_in_heap(const rkv_store *store, const struct tower *tower,
                                        struct key key)
{
    return in_heap(store, tower, (size_t)(key.bytes - (const uint8_t *)tower) + key.size);
}

static inline size_t tower_size(const struct tower *tower)
{
    return sizeof *tower + tower->height * sizeof(pptr) + tower->key_size;
}

/* Safe on an unverified tower; if that is damaged, the answer may be wrong. */
static inline bool tower_precedes(const rkv_store *store, const struct tower *tower,
                                  const struct target *target)
{
    if (LIKELY(tower->prefix != target->prefix))
        return tower->prefix < target->prefix;
    const struct key key = tower_key(tower);
    if (UNLIKELY(target->last || !tower_key_is_in_heap(store, tower, key)))
        return target->last;
    return key_compare(key, target->key) < !target->below;
}

bool tower_is_intact(const rkv_store *store, const struct tower *tower, uint32_t map);

static inline rkv_status tower_verify(const rkv_store *store, const struct tower *tower,
                                      uint32_t map)
{
    return LIKELY(tower_is_intact(store, tower, map)) ? RKV_OK
                                                      : fail_damaged(store, "the index", tower);
}

/* The first tower, which is of full height, has the empty key and never dies. NULL if damaged. */
static inline struct tower *tower_first(const rkv_store *store, const struct index *index)
{
    return link_follow(store, &index->top, link_load(&index->top),
                       sizeof(struct tower) + MAX_HEIGHT * sizeof(pptr));
}

/* Makes a tower with no hints, and leaves it for the caller to link to a leaf and to flush. With
 * the empty key it is a first tower. NULL if allocation fails. */
struct tower *tower_create(const struct op *op, uint32_t map, struct key key);

/* A search on its way down the hints. */
struct descent {
    struct tower *before;      /* precedes the target, and was unmarked */
    const struct tower *after; /* does not precede it, or is NULL */
    unsigned levels;           /* of `before` that are still to be searched */
};

/* Goes down to the bottom level. Gives RKV_BUSY if that takes more than `steps`. */
rkv_status towers_descend(const rkv_store *store, const struct target *target, uint64_t steps,
                          struct descent *descent);

/* The linker's part, W1. */
void tower_link(const rkv_store *store, struct index *index, struct tower *tower);

/* W2. Anyone may. */
void tower_mark(struct tower *tower);

/* Ends a party's part, W3. Returns true to the last, once the tower is out of the hints. */
bool tower_release(const rkv_store *store, const struct index *index, struct tower *tower);

#endif
