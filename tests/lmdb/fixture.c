#include "lmdb/fixture.h"

#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

const struct lmdb_calls *mdb;

void assert_code_at(int code, int expected, const char *file, int line)
{
    if (code != expected)
        fail_msg("%s:%d: got \"%s\", not \"%s\"", file, line, mdb->strerror(code),
                 mdb->strerror(expected));
}

const struct lmdb_calls *our_lmdb(void)
{
    static const struct lmdb_calls calls = LMDB_LINKED_CALLS;
    return &calls;
}

const struct lmdb_calls *real_lmdb(void)
{
    static struct lmdb_calls calls;
    const char *failure = calls.version == NULL ? lmdb_calls_load(REAL_LMDB_PATH, &calls) : NULL;
    if (failure != NULL)
        fail_msg("%s", failure);
    assert_true(calls.get != mdb_get);
    return &calls;
}

int use_ours(void **state)
{
    (void)state;
    mdb = our_lmdb();
    return 0;
}

int use_real(void **state)
{
    (void)state;
    mdb = real_lmdb();
    return 0;
}

struct test_path new_directory(const char *name)
{
    static unsigned count;
    char numbered[64];
    (void)snprintf(numbered, sizeof numbered, "%s-%u", name, count++);
    const struct test_path path = test_path(numbered);
    assert_int_equal(mkdir(path.text, 0755), 0);
    return path;
}

struct test_path path_in(const struct test_path *directory, const char *name)
{
    struct test_path path;
    const int length = snprintf(path.text, sizeof path.text, "%s/%s", directory->text, name);
    assert_in_range(length, 1, sizeof path.text - 1);
    return path;
}

MDB_val text(const char *string)
{
    return (MDB_val){strlen(string), (void *)string};
}

MDB_env *open_env(const struct test_path *path, unsigned flags)
{
    MDB_env *env = NULL;
    assert_done(mdb->env_create(&env));
    assert_done(mdb->env_set_maxdbs(env, 8));
    assert_done(mdb->env_set_mapsize(env, (size_t)1 << 30));
    assert_done(mdb->env_open(env, path->text, flags, 0644));
    return env;
}

MDB_txn *begin(MDB_env *env, unsigned flags)
{
    MDB_txn *txn = NULL;
    assert_done(mdb->txn_begin(env, NULL, flags, &txn));
    return txn;
}

MDB_dbi open_database(MDB_txn *txn, const char *name, unsigned flags)
{
    MDB_dbi dbi = 0;
    assert_done(mdb->dbi_open(txn, name, flags, &dbi));
    return dbi;
}

int put(MDB_txn *txn, MDB_dbi dbi, const char *key, const char *value)
{
    MDB_val key_bytes = text(key), value_bytes = text(value);
    return mdb->put(txn, dbi, &key_bytes, &value_bytes, 0);
}

size_t entries(MDB_txn *txn, MDB_dbi dbi)
{
    MDB_stat stat;
    assert_done(mdb->stat(txn, dbi, &stat));
    return stat.ms_entries;
}

void assert_value(MDB_txn *txn, MDB_dbi dbi, const char *key, const char *value)
{
    MDB_val key_bytes = text(key), found;
    assert_code(mdb->get(txn, dbi, &key_bytes, &found), value != NULL ? MDB_SUCCESS : MDB_NOTFOUND);
    if (value != NULL) {
        assert_int_equal(found.mv_size, strlen(value));
        assert_memory_equal(found.mv_data, value, found.mv_size);
    }
}

void commit_value(MDB_env *env, const char *key, const char *value)
{
    MDB_txn *txn = begin(env, 0);
    assert_done(put(txn, open_database(txn, NULL, 0), key, value));
    assert_done(mdb->txn_commit(txn));
}

void assert_committed(MDB_env *env, const char *key, const char *value)
{
    MDB_txn *txn = begin(env, MDB_RDONLY);
    assert_value(txn, open_database(txn, NULL, 0), key, value);
    mdb->txn_abort(txn);
}
