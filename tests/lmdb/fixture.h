/* Short forms of LMDB's calls, on our library or on its own. */
#ifndef TESTS_LMDB_FIXTURE_H
#define TESTS_LMDB_FIXTURE_H

#include "support/support.h"

#include "lmdb/calls.h"

/* These fail with the texts of both codes. */
#define assert_code(call, expected) assert_code_at(call, expected, __FILE__, __LINE__)
#define assert_done(call)           assert_code(call, MDB_SUCCESS)
void assert_code_at(int code, int expected, const char *file, int line);

const struct lmdb_calls *our_lmdb(void);
const struct lmdb_calls *real_lmdb(void);

/* The library that the functions below use. These two setups choose it. */
extern const struct lmdb_calls *mdb;
int use_ours(void **state);
int use_real(void **state);

/* Running a test on LMDB's library too shows that it expects the right thing. */
#define ON_OURS(test) cmocka_unit_test_setup(test, use_ours)
#define ON_BOTH(test) {#test " (LMDB)", test, use_real, NULL, NULL}, ON_OURS(test)

/* An empty directory. */
struct test_path new_directory(const char *name);
struct test_path path_in(const struct test_path *directory, const char *name);

MDB_val text(const char *string);

/* With room for 8 named databases, and a map of 1 GiB. */
MDB_env *open_env(const struct test_path *path, unsigned flags);
MDB_txn *begin(MDB_env *env, unsigned flags);
MDB_dbi open_database(MDB_txn *txn, const char *name, unsigned flags);
int put(MDB_txn *txn, MDB_dbi dbi, const char *key, const char *value);
size_t entries(MDB_txn *txn, MDB_dbi dbi);

/* `value` is NULL for a key that must be absent. */
void assert_value(MDB_txn *txn, MDB_dbi dbi, const char *key, const char *value);

/* These use the main database, in a transaction of their own. */
void commit_value(MDB_env *env, const char *key, const char *value);
void assert_committed(MDB_env *env, const char *key, const char *value);

#endif
