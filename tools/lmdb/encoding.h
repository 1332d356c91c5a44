/*
 * An "item" is one key and one value of LMDB's. It is stored as one "record" of a skiplist, whose
 * key sorts by its bytes as the item does under the database's flags.
 *
 *   flags                    record's key             record's value
 *   none                     key                      value
 *   REVERSEKEY, INTEGERKEY   key, backwards           value, key
 *   DUPSORT                  escaped key, 0 0, value  (value), (key)
 *
 * An integer's bytes, backwards, are its big-endian form. With DUPSORT either part may be backwards
 * too, and a 0 in the key is escaped as 0 255. So the duplicates of a key are the records that
 * start with one "stem": the part before the value. Without DUPSORT the stem is the whole key.
 *
 * The record's value repeats whatever its key does not hold as it was given. So every pointer that
 * LMDB's calls return leads into the store, and lasts as long as the transaction.
 */
#ifndef LMDB_ENCODING_H
#define LMDB_ENCODING_H

#include "interface.h"

#include <string.h>

enum {
    MAX_KEY_SIZE = 511, /* and of a duplicate */
    MAX_RECORD_KEY_SIZE = 3 * (MAX_KEY_SIZE + 1) + 2,

    BACKWARD_KEYS = MDB_REVERSEKEY | MDB_INTEGERKEY,
    BACKWARD_DUPLICATES = MDB_REVERSEDUP | MDB_INTEGERDUP,
    DATABASE_FLAGS = BACKWARD_KEYS | BACKWARD_DUPLICATES | MDB_DUPSORT | MDB_DUPFIXED,
};

struct record {
    rkv_bytes key;
    rkv_bytes value;
};

struct item {
    MDB_val key;
    MDB_val value;
};

/* A record's key, in our own memory. */
struct place {
    size_t size;
    size_t stem_size;
    uint8_t bytes[MAX_RECORD_KEY_SIZE];
};

static inline bool stores_items_as_given(unsigned flags)
{
    return (flags & (BACKWARD_KEYS | MDB_DUPSORT)) == 0;
}

static inline rkv_bytes place_key(const struct place *place)
{
    return (rkv_bytes){place->bytes, place->size};
}

static inline rkv_bytes place_stem(const struct place *place)
{
    return (rkv_bytes){place->bytes, place->stem_size};
}

static inline void place_copy(struct place *to, const struct place *from)
{
    memcpy(to, from, offsetof(struct place, bytes) + from->size);
}

static inline bool bytes_equal(rkv_bytes a, rkv_bytes b)
{
    return a.size == b.size && memcmp(a.data, b.data, a.size) == 0;
}

/* Whether a record of a database with duplicates belongs to the key of `place`. */
static inline bool has_stem_of(rkv_bytes key, const struct place *place)
{
    return key.size >= place->stem_size && memcmp(key.data, place->bytes, place->stem_size) == 0;
}

/* In a skiplist's order, or with `backward` from the last bytes to the first. */
int lmdb_compare(rkv_bytes a, rkv_bytes b, bool backward);

/* These cut what is too long to be stored. It still sorts rightly among all that can be. */
void lmdb_encode_key(unsigned flags, const MDB_val *key, struct place *place);
void lmdb_encode_duplicate(unsigned flags, const MDB_val *value, struct place *place);

/* The least record key beyond all duplicates of the key of `place`. */
void lmdb_place_beyond_key(const struct place *place, struct place *beyond);

/* Takes a copy of a record's key. */
int lmdb_place_of(unsigned flags, rkv_bytes key, struct place *place);

/* The two parts of the record's value, of which either may be empty. */
void lmdb_encode_value(unsigned flags, const struct item *item, MDB_val parts[2]);

int lmdb_decode(unsigned flags, const struct record *record, struct item *item);

#endif
