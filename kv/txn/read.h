/* A read that must still hold when a commit takes effect. */
#ifndef KV_TXN_READ_H
#define KV_TXN_READ_H

#include "records/chain.h"

enum read_sort {
    READ_PRESENT,
    READ_ABSENT,
    READ_RANGE,
    READ_NAME,   /* the catalog's key still leads to the map `named` */
    READ_UNUSED, /* a key is absent, so its delete needs no tombstone; a failure is no conflict */
};

struct read {
    struct index *index; /* may be freed once the commit is decided */
    uint32_t map;        /* the index's id and kind */
    uint8_t kind;
    uint8_t sort;
    union {
        uint64_t since; /* the time at which it was read */
        uint64_t named;
    };
    struct key_range range; /* a single key is its `from`, hashed */
};

static inline struct read read_of(struct index *index, enum read_sort sort, uint64_t since,
                                  struct key_range range)
{
    return (struct read){index, index->map, (uint8_t)index->kind, (uint8_t)sort, {since}, range};
}

static inline struct read read_of_key(struct index *index, enum read_sort sort, uint64_t since,
                                      struct key hashed)
{
    return read_of(index, sort, since, (struct key_range){hashed, OPEN_BOUND});
}

/* Whether a key whose newest committed version is `current` is as it was `since`. One that was
 * absent then, and is again, passes once its tombstone has gone. A copy that shrinking has made is
 * of what the transaction saw (E4). */
static inline bool key_is_unchanged(const struct version *current, bool was_present, uint64_t since)
{
    if (version_is_live(current))
        return was_present &&
               (stamp_load(&current->born) <= since || (current->flags & VERSION_MOVED) != 0);
    return !was_present && (current == NULL || stamp_load(&current->born) <= since);
}

/* A descriptor carries reads packed, for other threads. Each takes a multiple of 8 bytes. */
size_t read_packed_size(const struct read *read);
void read_pack(const rkv_store *store, const struct read *read, uint8_t *packed);
struct read read_unpack(const rkv_store *store, const uint8_t *packed);

#endif
