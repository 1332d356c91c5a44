/* What the store's tests share: a fresh store for each, checked when the test ends. */
#ifndef TESTS_KV_FIXTURE_H
#define TESTS_KV_FIXTURE_H

#include "alloc/fixture.h" /* for threads, children and require() */
#include "support/processes.h"

#include <rkv/rkv.h>

#include <stdatomic.h>
#include <stdio.h>

/* Any thread or child may use these. Outside the test's own thread, a failure ends the process. */
#define must(call)           check_outcome(call, RKV_OK, NULL, __FILE__, __LINE__)
#define expect(call, status) check_outcome(call, status, NULL, __FILE__, __LINE__)

/* The call gives `status`, and a message that contains `words`. */
#define refused(call, status, words) check_outcome(call, status, words, __FILE__, __LINE__)

void check_outcome(rkv_status found, rkv_status due, const char *words, const char *file, int line);

struct fixture {
    struct test_path path;
    rkv_options options; /* for the next fixture_open() */
    rkv_kind kind;
    rkv_store *store; /* NULL while it is closed */
    rkv_map *map;     /* "map", of that kind */
    uint64_t random;
    bool
        syncs_to_close; /* A close alone removes only as many expired records as it has time for. */
};

int set_up_hash(void **state);
int set_up_skiplist(void **state);
int tear_down(void **state);

/* Entries for a table of tests. Each test gets a fixture as its state. */
/* clang-format off */
#define ON_HASH(test)     {#test " (hash)", test, set_up_hash, tear_down, NULL}
#define ON_SKIPLIST(test) {#test " (skiplist)", test, set_up_skiplist, tear_down, NULL}
#define ON_BOTH(test)     ON_HASH(test), ON_SKIPLIST(test)
/* clang-format on */

/* Runs those whose names match the first argument, a pattern, or else all. */
#define RUN_TESTS(tests, argv)                                                                     \
    (cmocka_set_test_filter((argv)[1]), cmocka_run_group_tests(tests, NULL, NULL))

void fixture_open(struct fixture *f);

/* The same fixture with another handle, which the caller closes. */
struct fixture fixture_join(const struct fixture *f);

/* Closes the store and checks its file. */
void fixture_close(struct fixture *f);
void fixture_reopen(struct fixture *f);

/* start_child(), for a process that may have a store open and has no other threads. */
pid_t start_process(void (*body)(void *context), void *context);

/* Requires a closed store to be without fault, and returns its number of records. */
uint64_t check_file(const char *path);

/* Changes if any byte of the file does. */
uint64_t file_digest(const char *path);

rkv_map *open_map(rkv_store *store, const char *name, rkv_kind kind);
rkv_kind other_kind(rkv_kind kind);
rkv_stats stats_of(rkv_store *store);
rkv_map_stats map_stats_of(rkv_map *map);
rkv_snapshot *begin_snapshot(rkv_store *store);
rkv_txn *begin_txn(rkv_store *store);
uint64_t count_by_scan(rkv_map *map);

/* Numbered records. Keys sort as their numbers do. A value is a number repeated to any size from 8
 * bytes up, so one that is torn, or whose block was reused, shows. */
#define ABSENT      UINT64_MAX
#define MOST_FILLED 4096

struct key {
    uint8_t bytes[8];
};

struct key key_for(uint64_t number);
uint64_t key_number(const void *key, size_t size);
uint64_t value_number(const void *value, size_t size);

void put_filled(rkv_map *map, uint64_t key, uint64_t value, size_t size);
void put_range(rkv_map *map, uint64_t count, uint64_t value, size_t size); /* keys from 0 */
void put_number(rkv_map *map, uint64_t key, uint64_t value);
bool delete_number(rkv_map *map, uint64_t key); /* whether it was there */
uint64_t get_number(rkv_map *map, uint64_t key);
uint64_t snapshot_number(rkv_snapshot *snapshot, rkv_map *map, uint64_t key);
uint64_t txn_get_number(rkv_txn *txn, rkv_map *map, uint64_t key);
void txn_put_number(rkv_txn *txn, rkv_map *map, uint64_t key, uint64_t value); /* or ABSENT */

#endif
