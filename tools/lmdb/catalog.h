/*
 * What LMDB keeps in its meta pages and database records. Ours are records of the hash map
 * CATALOG_MAP, written by the transaction whose changes they count: a "root" under the empty key,
 * and a "descriptor" under the name of each named database.
 *
 * rkv has no pages. Those that we report, and hold against the map size, are the ones that a
 * tightly packed B-tree of the same items would need. So what fits LMDB's map fits ours.
 */
#ifndef LMDB_CATALOG_H
#define LMDB_CATALOG_H

#include "encoding.h"

#define CATALOG_MAP "lmdb:catalog"
#define MAIN_MAP    "default" /* as it is kvtool's */
#define NAME_ESCAPE "lmdb::"  /* goes before a database's name that could be one of the above */

enum {
    CATALOG_FORMAT = 1,
    LMDB_PAGE_SIZE = 4096,
    PAGE_ROOM = LMDB_PAGE_SIZE - 16,
    META_PAGES = 2,
    LISTING_SIZE = 48, /* of the value under a database's name in the main database */
};

struct descriptor {
    uint64_t flags;
    uint64_t records; /* These two are as rkv_map_stat() counts them. */
    uint64_t bytes;
    uint64_t leaf_bytes;
    uint64_t overflow_pages;
};

struct root {
    uint64_t format;
    uint64_t txn_id;
    uint64_t map_size;
    uint64_t pages; /* of all databases */
    struct descriptor main;
};

_Static_assert(sizeof(struct descriptor) == 40 && sizeof(struct root) == 72, "catalog layout");

struct map_name {
    char text[sizeof NAME_ESCAPE + MAX_KEY_SIZE];
};

/* `name` is NULL for the main database, or else fit to be a key. */
void lmdb_map_name(const char *name, struct map_name *map);

/* These count a record in or out. */
void lmdb_count(struct descriptor *descriptor, size_t key_size, size_t value_size);
void lmdb_discount(struct descriptor *descriptor, size_t key_size, size_t value_size);

void lmdb_describe(const struct descriptor *descriptor, MDB_stat *stat);
uint64_t lmdb_pages(const struct descriptor *descriptor);

static inline size_t used_size(const struct root *root)
{
    return (META_PAGES + root->pages) * LMDB_PAGE_SIZE;
}

int lmdb_parse_root(rkv_bytes value, struct root *root);
int lmdb_parse_descriptor(rkv_bytes value, struct descriptor *descriptor);

#endif
