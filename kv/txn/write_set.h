/* A transaction's write set: each key that it has read or written, in the process's memory. */
#ifndef KV_TXN_WRITE_SET_H
#define KV_TXN_WRITE_SET_H

#include "maps/handle.h"
#include "txn/commit.h"

/* A map that the transaction has touched. */
struct txn_map {
    struct txn_map *next;
    rkv_map *map;
    struct index *read_from; /* its index in the snapshot, once it has been read; NULL if absent */
    struct index *current;   /* its index, for one attempt to commit */
    struct access name;      /* `read` says whether the map has been read */
    bool written;
};

struct txn_entry {
    struct access access;
    struct txn_map *txn_map;
    size_t value_capacity;
};

enum {
    WRITE_SET_FIRST_ENTRIES = 32,
    WRITE_SET_FIRST_BYTES = 3072,
};

/* A small transaction needs no memory beyond this. */
struct write_set {
    struct txn_entry **entries; /* a hash table, at most half full */
    size_t capacity;
    size_t count;
    struct txn_map *maps; /* the last one used comes first */
    size_t map_count;

    struct page *pages;
    uint8_t *free;
    size_t free_size;

    struct txn_entry *first_entries[WRITE_SET_FIRST_ENTRIES];
    alignas(8) uint8_t first_bytes[WRITE_SET_FIRST_BYTES];
};

void write_set_init(struct write_set *set);
void write_set_free(struct write_set *set);

struct txn_map *write_set_find_map(struct write_set *set, const rkv_map *map); /* or NULL */

/* The rest give NULL if memory runs out. */

/* Bytes that last as long as the write set. */
void *write_set_allocate(struct write_set *set, size_t size);

struct txn_map *write_set_add_map(struct write_set *set, rkv_map *map);

/* A new entry is neither read nor written. */
struct txn_entry *write_set_entry(struct write_set *set, struct txn_map *txn_map,
                                  const struct key *key);

#endif
