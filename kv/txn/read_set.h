/* What a transaction has read from its snapshot: single keys, and the ranges that cursors have
 * passed over. Functions that need memory give false if it runs out. */
#ifndef KV_TXN_READ_SET_H
#define KV_TXN_READ_SET_H

#include "base/version.h"
#include "txn/arena.h"

struct txn_map;

struct key_read {
    struct txn_map *map;           /* NULL for the name of a map that was missing */
    struct key key;                /* hashed */
    const struct version *version; /* the record, which may have expired, or NULL */
};

struct range_read {
    struct range_read *next;
    struct txn_map *map;
    struct held_range range;
};

/* All zeros is an empty one. */
struct read_set {
    struct key_read **keys; /* a hash table, at most half full */
    size_t capacity;
    size_t key_count;
    struct key_read **newest; /* the place of the last key that was added, or NULL */
    struct key_read *spare;   /* the memory of one that was taken, or NULL */

    struct range_read *ranges;
    size_t range_count;
    uint64_t passed; /* how many keys lay in them, with a record or without */
};

const struct key_read *read_set_find(const struct read_set *set, const struct txn_map *map,
                                     struct key hashed);

/* For a key that is not there. Its bytes are copied. */
bool read_set_add_key(struct read_set *set, struct arena *arena, struct key_read read);

/* Removes the last key that was added, if it is this one, and gives its read, which lasts until the
 * next is added; or else NULL. */
const struct key_read *read_set_take_newest(struct read_set *set, const struct txn_map *map,
                                            struct key hashed);

/* Extends `*last`, which may be NULL, if that touches `range`. Otherwise it sets it to a new one.
 */
bool read_set_add_range(struct read_set *set, struct arena *arena, struct txn_map *map,
                        rkv_kind kind, struct key_range range, struct range_read **last);

#endif
