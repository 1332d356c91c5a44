/* LMDB's calls as a table, for programs that use this library and LMDB's own side by side. */
#ifndef LMDB_CALLS_H
#define LMDB_CALLS_H

#include <lmdb.h>

/* clang-format off */
#define LMDB_CALLS(X)                                                                              \
    X(version) X(strerror) X(env_create) X(env_open) X(env_copy) X(env_copyfd) X(env_copy2)        \
    X(env_copyfd2) X(env_stat) X(env_info) X(env_sync) X(env_close) X(env_set_flags)               \
    X(env_get_flags) X(env_get_path) X(env_get_fd) X(env_set_mapsize) X(env_set_maxreaders)        \
    X(env_get_maxreaders) X(env_set_maxdbs) X(env_get_maxkeysize) X(env_set_userctx)               \
    X(env_get_userctx) X(env_set_assert) X(txn_begin) X(txn_env) X(txn_id) X(txn_commit)           \
    X(txn_abort) X(txn_reset) X(txn_renew) X(dbi_open) X(stat) X(dbi_flags) X(dbi_close) X(drop)   \
    X(set_compare) X(set_dupsort) X(set_relfunc) X(set_relctx) X(get) X(put) X(del)                \
    X(cursor_open) X(cursor_close) X(cursor_renew) X(cursor_txn) X(cursor_dbi) X(cursor_get)       \
    X(cursor_put) X(cursor_del) X(cursor_count) X(cmp) X(dcmp) X(reader_list) X(reader_check)
/* clang-format on */

#define LMDB_MEMBER(name) __typeof__(mdb_##name) *name; /* NOLINT(bugprone-macro-parentheses) */
#define LMDB_LINKED(name) .name = mdb_##name,

struct lmdb_calls {
    LMDB_CALLS(LMDB_MEMBER)
};

/* An initializer, for the library that the program is linked with. */
#define LMDB_LINKED_CALLS                                                                          \
    {                                                                                              \
        LMDB_CALLS(LMDB_LINKED)                                                                    \
    }

/* Loads the library at `path` for good. Gives NULL, or else a message. */
const char *lmdb_calls_load(const char *path, struct lmdb_calls *calls);

#endif
