/* What the tests of transactions share: numbered records, in maps that the oracle does not know. */
#ifndef TESTS_CRASH_STAGE_H
#define TESTS_CRASH_STAGE_H

#include "script.h"

/* Opens one more handle on the world's file. */
rkv_store *stage_open(void);

rkv_map *map_named(rkv_store *handle, const char *name, rkv_kind kind);
rkv_txn *txn_begun(rkv_store *handle);

/* With a NULL `txn` each is a plain call. A value of 0 is none. Keys sort as their numbers do. */
uint64_t number_get(rkv_txn *txn, rkv_map *map, uint8_t key);
void number_put(rkv_txn *txn, rkv_map *map, uint8_t key, uint64_t value);

/* Sets the keys in [from, to). */
void numbers_put(rkv_txn *txn, rkv_map *map, uint8_t from, uint8_t to, uint64_t value);
void numbers_delete(rkv_map *map, uint8_t from, uint8_t to);

/* Gives the commit a guard, by one read of a very long key. */
void make_guarded(rkv_txn *txn, rkv_map *map);

/* Makes its later writes drafts. */
void make_large(rkv_txn *txn, rkv_map *map);

#endif
