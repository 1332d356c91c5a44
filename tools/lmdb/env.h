/*
 * An environment: one handle on a store, the lock file, and the table of open databases.
 *
 * LMDB forbids its use after a fork, yet that mostly works there, and programs rely on it. rkv's
 * handles do not cross a fork, so the child opens the files anew at its first call.
 */
#ifndef LMDB_ENV_H
#define LMDB_ENV_H

#include "catalog.h"
#include "lock_file.h"

#define DATA_FILE "/data.mdb"

enum {
    FREE_DBI, /* LMDB's list of free pages, which here is always empty */
    MAIN_DBI,
    FIRST_NAMED_DBI,

    CHANGEABLE_ENV_FLAGS = MDB_NOSYNC | MDB_NOMETASYNC | MDB_MAPASYNC | MDB_NOMEMINIT,
    ENV_FLAGS = CHANGEABLE_ENV_FLAGS | MDB_FIXEDMAP | MDB_NOSUBDIR | MDB_RDONLY | MDB_WRITEMAP |
                MDB_NOTLS | MDB_NOLOCK | MDB_NORDAHEAD,
};

/* What an MDB_dbi stands for. LMDB lets one transaction at a time open or close these, while others
 * begin, so those read only the atomic fields until they have seen `is_shared`. */
struct handle {
    char *name; /* NULL if it is closed, or is not of a named database */
    unsigned flags;
    _Atomic bool is_shared;    /* the transaction that opened it has committed */
    _Atomic bool is_refused;   /* it was given a comparator */
    _Atomic bool is_counted;   /* a writer has found its descriptor true */
    _Atomic unsigned closings; /* tells a transaction that it is no longer the same */
    _Atomic(rkv_map *) map;    /* NULL until it is looked up */
};

struct MDB_env {
    _Atomic unsigned flags;
    _Atomic size_t map_size; /* 0 until it is set or opened */
    unsigned max_readers;
    unsigned max_handles;
    void *user_context;

    /* The rest is set while it is open. */
    rkv_store *store;
    _Atomic(rkv_map *) catalog; /* NULL until it is looked up */
    char *path;                 /* as it was given */
    char *data_path;            /* These two are absolute. */
    char *lock_path;
    dev_t device; /* of the data file */
    ino_t inode;
    _Atomic unsigned forks; /* `lmdb_forks` when the files were opened */

    struct lock_file lock_file;
    bool has_slot_key;
    pthread_key_t slot_key; /* each thread's reader slot */
    _Atomic int stand_in;   /* a descriptor, or -1 */

    struct handle *handles;
    _Atomic unsigned handle_count; /* the most that were open at once */

    _Atomic(MDB_txn *) writer; /* the outermost write transaction, or NULL */
    pthread_mutex_t readers_mutex;
    MDB_txn *readers; /* a list of all read transactions, so that closing can end them */
};

/* How many forks lie between the loading of the library and this process. */
extern unsigned lmdb_forks;

static inline bool env_is_inherited(const MDB_env *env)
{
    return env->forks != lmdb_forks;
}

int lmdb_env_adopt(MDB_env *env);

/* Call it before the store or the lock file is used. */
static inline int env_check(MDB_env *env)
{
    if (env == NULL || env->handles == NULL)
        return EINVAL;
    return env_is_inherited(env) ? lmdb_env_adopt(env) : MDB_SUCCESS;
}

static inline bool env_syncs_commits(const MDB_env *env)
{
    const unsigned asynchronous = MDB_WRITEMAP | MDB_MAPASYNC, flags = env->flags;
    return !(flags & MDB_NOSYNC) && (flags & asynchronous) != asynchronous;
}

/* Gives NULL if the store has no catalog yet. */
int lmdb_env_catalog(MDB_env *env, rkv_map **catalog);

/* The root of the last commit. */
int lmdb_env_root(MDB_env *env, struct root *root);

/* The path of an environment's data file, to be freed; or NULL. */
char *lmdb_data_path(const char *path, unsigned flags);

void lmdb_handle_close(struct handle *handle);

/* In txn.c: ends the transactions that a program has left open. Read transactions can still be
 * aborted afterwards. */
void lmdb_end_transactions(MDB_env *env);

#endif
