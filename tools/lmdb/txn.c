/* Beginning and ending transactions. */
#include "cursor.h"
#include "items.h"
#include "stand_in.h"

#include <stdlib.h>

static int read_root(MDB_txn *txn)
{
    rkv_map *catalog = NULL;
    rkv_bytes value;
    bool found = false;
    TRY(lmdb_env_catalog(txn->env, &catalog));
    TRY(lmdb_whether_found(txn_get(txn, catalog, NO_TARGET, &value), &found));
    if (found)
        return lmdb_parse_root(value, &txn->root);
    txn->root = (struct root){.format = CATALOG_FORMAT};
    return MDB_SUCCESS;
}

static int look_at_databases(MDB_txn *txn)
{
    TRY(read_root(txn));
    if (used_size(&txn->root) > txn->env->map_size)
        return MDB_MAP_RESIZED;
    lmdb_views_begin(txn);
    return MDB_SUCCESS;
}

/* The handles that it opened become everyone's, or are closed. */
static void settle_handles(MDB_txn *txn, bool share)
{
    MDB_env *env = txn->env;
    for (MDB_dbi dbi = FIRST_NAMED_DBI; dbi < txn->view_count; dbi++) {
        const struct view *view = &txn->views[dbi];
        if (!view->is_valid || !view->is_new || handle_has_changed(txn, dbi))
            continue;
        if (share)
            env->handles[dbi].is_shared = true;
        else if (!has_view(txn->parent, dbi) || handle_has_changed(txn->parent, dbi))
            lmdb_handle_close(&env->handles[dbi]);
    }
}

/* ---- Reading ---- */

static void enlist(MDB_txn *txn)
{
    MDB_env *env = txn->env;
    (void)pthread_mutex_lock(&env->readers_mutex);
    txn->next_reader = env->readers;
    txn->reader_link = &env->readers;
    if (env->readers != NULL)
        env->readers->reader_link = &txn->next_reader;
    env->readers = txn;
    (void)pthread_mutex_unlock(&env->readers_mutex);
}

static void delist(MDB_txn *txn)
{
    (void)pthread_mutex_lock(&txn->env->readers_mutex);
    *txn->reader_link = txn->next_reader;
    if (txn->next_reader != NULL)
        txn->next_reader->reader_link = txn->reader_link;
    (void)pthread_mutex_unlock(&txn->env->readers_mutex);
}

/* A slot is the thread's, or with MDB_NOTLS the transaction's. */
static int take_slot(MDB_txn *txn)
{
    MDB_env *env = txn->env;
    if (env->lock_file.table == NULL)
        return MDB_SUCCESS;
    if (!env->has_slot_key)
        return txn->slot != NULL ? MDB_SUCCESS : lmdb_slot_claim(&env->lock_file, &txn->slot);

    struct reader_slot *slot = pthread_getspecific(env->slot_key);
    if (slot == NULL) {
        TRY(lmdb_slot_claim(&env->lock_file, &slot));
        if (pthread_setspecific(env->slot_key, slot) != 0) {
            lmdb_slot_release(slot);
            return ENOMEM;
        }
    }
    if (atomic_load_explicit(&slot->txn_id, memory_order_relaxed) != NOT_READING)
        return MDB_BAD_RSLOT;
    txn->slot = slot;
    return MDB_SUCCESS;
}

/* Relaxed, as nothing depends on a slot but what is listed. */
static void publish(const MDB_txn *txn, uint64_t txn_id)
{
    if (txn->slot != NULL)
        atomic_store_explicit(&txn->slot->txn_id, txn_id, memory_order_relaxed);
}

static void release_snapshot(MDB_txn *txn)
{
    if (txn->snapshot != NULL) {
        (void)rkv_snapshot_end(txn->snapshot);
        txn->snapshot = NULL;
        publish(txn, NOT_READING);
    }
    if (txn->env->has_slot_key)
        txn->slot = NULL;
}

static int start_reading(MDB_txn *txn)
{
    TRY(take_slot(txn));
    int error = lmdb_code(rkv_snapshot_begin(txn->env->store, &txn->snapshot));
    if (error == MDB_SUCCESS)
        error = look_at_databases(txn);
    if (error == MDB_SUCCESS)
        publish(txn, txn->root.txn_id);
    else
        release_snapshot(txn);
    return error;
}

/* In the child of a fork, all that it has of rkv's and of the lock file is the parent's. */
static void disown(MDB_txn *txn)
{
    txn->snapshot = NULL;
    txn->slot = NULL;
    txn->writes = NULL;
    for (MDB_dbi dbi = 0; dbi < txn->view_count; dbi++) {
        txn->views[dbi].finder = NULL;
        txn->views[dbi].is_loaded = false;
    }
    lmdb_cursors_close_walkers(txn);
}

static bool is_inherited(const MDB_txn *txn)
{
    return txn->forks != lmdb_forks;
}

static int adopt_reader(MDB_txn *txn)
{
    TRY(env_check(txn->env));
    disown(txn);
    enlist(txn);
    txn->forks = lmdb_forks;
    return MDB_SUCCESS;
}

int lmdb_txn_adopt(MDB_txn *txn)
{
    if (!txn->is_read_only)
        return MDB_BAD_TXN;
    TRY(adopt_reader(txn));

    const uint64_t txn_id = txn->root.txn_id;
    txn->has_failed = true;
    TRY(lmdb_code(rkv_snapshot_begin(txn->env->store, &txn->snapshot)));
    TRY(read_root(txn));
    txn->has_failed = txn->root.txn_id != txn_id;
    txn->root.txn_id = txn_id;
    return txn->has_failed ? MDB_BAD_TXN : MDB_SUCCESS;
}

static void stop_reading(MDB_txn *txn, bool share_handles)
{
    if (is_inherited(txn))
        disown(txn);
    if (txn->view_count == 0)
        return;
    settle_handles(txn, share_handles);
    lmdb_cursors_close_walkers(txn);
    lmdb_views_release(txn);
    lmdb_pages_free(txn);
    release_snapshot(txn);
    txn->view_count = 0;
    txn->has_failed = false;
}

/* Leaves only the transaction's own memory. */
static void end_reader(MDB_txn *txn, bool share_handles)
{
    stop_reading(txn, share_handles);
    lmdb_cursors_end(txn);
    if (txn->slot != NULL)
        lmdb_slot_release(txn->slot);
    if (!is_inherited(txn))
        delist(txn);
    txn->env = NULL;
}

static int begin_reader(MDB_txn *txn)
{
    enlist(txn);
    const int error = start_reading(txn);
    if (error != MDB_SUCCESS)
        end_reader(txn, false);
    return error;
}

void mdb_txn_reset(MDB_txn *txn)
{
    if (txn != NULL && txn->env != NULL && txn->is_read_only)
        stop_reading(txn, false);
}

int mdb_txn_renew(MDB_txn *txn)
{
    if (txn == NULL || txn->env == NULL || !txn->is_read_only || txn->view_count != 0)
        return EINVAL;
    if (is_inherited(txn))
        TRY(adopt_reader(txn));
    return start_reading(txn);
}

/* ---- Writing ---- */

static int begin_writer(MDB_txn *txn)
{
    MDB_env *env = txn->env;
    TRY(lmdb_writer_lock(&env->lock_file, true));
    int error = lmdb_code(rkv_txn_begin(env->store, &txn->writes));
    if (error == MDB_SUCCESS)
        error = look_at_databases(txn);
    if (error != MDB_SUCCESS) {
        rkv_txn_abort(txn->writes);
        lmdb_writer_unlock(&env->lock_file);
        return error;
    }
    env->writer = txn;
    return MDB_SUCCESS;
}

static int begin_child(MDB_txn *txn)
{
    MDB_txn *parent = txn->parent;
    TRY(lmdb_store_reservation(parent));
    TRY(lmdb_code(rkv_txn_begin_nested(parent->writes, &txn->writes)));
    const int error = lmdb_cursors_lend(parent, txn);
    if (error != MDB_SUCCESS) {
        rkv_txn_abort(txn->writes);
        return error;
    }
    txn->root = parent->root;
    lmdb_views_begin(txn);
    parent->child = txn;
    return MDB_SUCCESS;
}

static void hand_to_parent(const MDB_txn *txn)
{
    MDB_txn *parent = txn->parent;
    parent->root = txn->root;
    parent->view_count = txn->view_count;
    memcpy(parent->views, txn->views, txn->view_count * sizeof *txn->views);
    if (txn->updates == 0)
        return;

    /* They are the parent's updates now, and end what it has lent out. */
    parent->updates += txn->updates;
    lmdb_pages_free(parent);
    free(parent->reservation);
    parent->reservation = NULL;
}

/* Commits or aborts it, and frees it. */
static int end_writer(MDB_txn *txn, bool commit)
{
    MDB_env *env = txn->env;
    if (is_inherited(txn))
        disown(txn);
    lmdb_cursors_close_walkers(txn);
    lmdb_views_release(txn);

    const int error = commit ? write_code(rkv_txn_commit(txn->writes)) : MDB_SUCCESS;
    if (!commit)
        rkv_txn_abort(txn->writes);
    const bool committed = commit && error == MDB_SUCCESS;

    if (committed && txn->parent != NULL)
        hand_to_parent(txn);
    else
        settle_handles(txn, committed);
    lmdb_cursors_give_back(txn, committed);
    lmdb_pages_free(txn);
    free(txn->reservation);

    if (txn->parent != NULL) {
        txn->parent->child = NULL;
    } else {
        MDB_txn *self = txn;
        (void)atomic_compare_exchange_strong(&env->writer, &self, NULL);
        if (!is_inherited(txn))
            lmdb_writer_unlock(&env->lock_file);
    }
    free(txn);
    return error;
}

static void abort_writer(MDB_txn *txn)
{
    if (txn->child != NULL)
        abort_writer(txn->child);
    (void)end_writer(txn, false);
}

static int commit_writer(MDB_txn *txn);

static int prepare_commit(MDB_txn *txn, bool *has_changes)
{
    if (txn->child != NULL)
        TRY(commit_writer(txn->child));
    if (txn->has_failed && txn->parent != NULL)
        txn->parent->has_failed = true;
    TRY(txn_check(txn));
    TRY(lmdb_settle_reservation(txn));
    return txn->parent == NULL ? lmdb_views_store(txn, has_changes) : MDB_SUCCESS;
}

static int commit_writer(MDB_txn *txn)
{
    MDB_env *env = txn->env;
    bool has_changes = false;
    const int error = prepare_commit(txn, &has_changes);
    if (error != MDB_SUCCESS) {
        abort_writer(txn);
        return error;
    }
    TRY(end_writer(txn, true));
    if (!has_changes)
        return MDB_SUCCESS;
    if (env->stand_in >= 0)
        lmdb_stand_in_update(env->stand_in, env->data_path, true);

    /* The writer lock is free by now, so writers that follow closely share one sync. */
    return env_syncs_commits(env) ? lmdb_code(rkv_sync(env->store)) : MDB_SUCCESS;
}

/* ---- Either kind ---- */

static int check_parent(MDB_txn *parent, bool read_only)
{
    if (parent->is_read_only)
        return EINVAL;
    return read_only || (parent->env->flags & MDB_WRITEMAP) ? MDB_BAD_TXN : txn_check(parent);
}

int mdb_txn_begin(MDB_env *env, MDB_txn *parent, unsigned int flags, MDB_txn **txn)
{
    const bool read_only = flags & MDB_RDONLY;
    if (txn == NULL)
        return EINVAL;
    TRY(env_check(env));
    if (!read_only && (env->flags & MDB_RDONLY))
        return EACCES;
    if (parent != NULL)
        TRY(parent->env == env ? check_parent(parent, read_only) : EINVAL);

    MDB_txn *fresh = malloc(sizeof *fresh + env->max_handles * sizeof *fresh->views);
    if (fresh == NULL)
        return ENOMEM;
    *fresh =
        (MDB_txn){.env = env, .parent = parent, .is_read_only = read_only, .forks = lmdb_forks};
    const int error = read_only        ? begin_reader(fresh)
                      : parent != NULL ? begin_child(fresh)
                                       : begin_writer(fresh);
    if (error == MDB_SUCCESS)
        *txn = fresh;
    else
        free(fresh);
    return error;
}

int mdb_txn_commit(MDB_txn *txn)
{
    if (txn == NULL)
        return EINVAL;
    if (!txn->is_read_only)
        return commit_writer(txn);
    if (txn->env != NULL)
        end_reader(txn, true);
    free(txn);
    return MDB_SUCCESS;
}

void mdb_txn_abort(MDB_txn *txn)
{
    if (txn == NULL)
        return;
    if (!txn->is_read_only) {
        abort_writer(txn);
        return;
    }
    if (txn->env != NULL)
        end_reader(txn, false);
    free(txn);
}

void lmdb_end_transactions(MDB_env *env)
{
    if (env_is_inherited(env))
        return;
    if (env->writer != NULL)
        abort_writer(env->writer);
    for (MDB_txn *txn = env->readers, *next = NULL; txn != NULL; txn = next) {
        next = txn->next_reader;
        end_reader(txn, false);
    }
}

MDB_env *mdb_txn_env(MDB_txn *txn)
{
    return txn != NULL ? txn->env : NULL;
}

size_t mdb_txn_id(MDB_txn *txn)
{
    return txn != NULL ? txn->root.txn_id + !txn->is_read_only : 0;
}
