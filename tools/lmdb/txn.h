/*
 * A read transaction is a snapshot of rkv's, and a write transaction is a transaction of rkv's
 * under the writer lock. Either has a "view" of each database that was open when it began.
 */
#ifndef LMDB_TXN_H
#define LMDB_TXN_H

#include "env.h"
#include "errors.h"

struct view {
    bool is_valid;
    bool is_new;       /* this transaction, or an ancestor, opened the handle */
    bool is_loaded;    /* or else only the descriptor's flags are set, and not `map` */
    bool is_dirty;     /* the commit must store the descriptor */
    bool is_finding;   /* an mdb_get() has the finder; accessed atomically */
    bool knows_last;   /* `last` is the greatest record key, or has size 0 if there is none */
    unsigned closings; /* the handle's, when the view was made */
    rkv_map *map;      /* NULL reads as empty */
    struct descriptor descriptor;

    /* Both are made on demand, and are the view's to free. */
    rkv_cursor *finder; /* for the calls that have no cursor */
    struct place *last; /* lets a put beyond it skip the search */
};

/* The value of MDB_RESERVE. The program may fill it until its next update, so it is stored then. */
struct reservation {
    MDB_dbi dbi;
    size_t size;
    struct place place;
    alignas(16) uint8_t value[];
};

struct MDB_txn {
    MDB_env *env; /* NULL if that was closed first */
    MDB_txn *parent;
    MDB_txn *child;
    bool is_read_only;
    bool has_failed; /* in the middle of an update, so it can only be aborted */
    unsigned forks;  /* `lmdb_forks` when it began */

    /* One is set, except after a reset. */
    rkv_snapshot *snapshot;
    rkv_txn *writes;

    struct root root; /* Its `main` is stale, as the view has that. */
    uint64_t updates; /* counts them, for what cursors remember */
    MDB_cursor *cursors;
    pthread_mutex_t *cursors_lock; /* set once a reader has had one */
    struct reservation *reservation;
    void *pages; /* a tree of those that MDB_GET_MULTIPLE has returned */

    /* Of a read transaction. */
    struct reader_slot *slot;
    MDB_txn *next_reader;
    MDB_txn **reader_link; /* what points to it in the environment's list */

    unsigned view_count;
    struct view views[];
};

static inline bool has_view(const MDB_txn *txn, MDB_dbi dbi)
{
    return txn != NULL && dbi < txn->view_count && txn->views[dbi].is_valid;
}

/* Only mdb_stat() and cursors may ask for the free list. */
static inline bool has_user_view(const MDB_txn *txn, MDB_dbi dbi)
{
    return dbi != FREE_DBI && has_view(txn, dbi);
}

static inline unsigned view_flags(const struct view *view)
{
    return (unsigned)view->descriptor.flags;
}

static inline bool handle_has_changed(const MDB_txn *txn, MDB_dbi dbi)
{
    return txn->views[dbi].closings != txn->env->handles[dbi].closings;
}

/* Gives a reader from before a fork a snapshot of its own, if nothing has been committed since. */
int lmdb_txn_adopt(MDB_txn *txn);

static inline int txn_check(MDB_txn *txn)
{
    if (txn->has_failed || txn->child != NULL || txn->view_count == 0)
        return MDB_BAD_TXN;
    return txn->forks == lmdb_forks ? MDB_SUCCESS : lmdb_txn_adopt(txn);
}

static inline int txn_check_writable(MDB_txn *txn)
{
    return txn->is_read_only ? EACCES : txn_check(txn);
}

/* Reads a record as the transaction sees it. */
static inline int txn_get(const MDB_txn *txn, rkv_map *map, rkv_bytes key, rkv_bytes *value)
{
    if (map == NULL)
        return MDB_NOTFOUND;
    return lmdb_code(txn->is_read_only
                         ? rkv_snapshot_get(txn->snapshot, map, key.data, key.size, value)
                         : rkv_txn_get_bytes(txn->writes, map, key.data, key.size, value));
}

/* Unlike lmdb_code(), it takes a missing map for a failure. */
static inline int write_code(rkv_status status)
{
    return status == RKV_OK ? MDB_SUCCESS : lmdb_failure_of(status);
}

static inline int txn_put(const MDB_txn *txn, rkv_map *map, rkv_bytes key, rkv_bytes value)
{
    return write_code(rkv_txn_put(txn->writes, map, key.data, key.size, value.data, value.size));
}

static inline int txn_delete(const MDB_txn *txn, rkv_map *map, rkv_bytes key)
{
    return write_code(rkv_txn_delete(txn->writes, map, key.data, key.size));
}

#endif
