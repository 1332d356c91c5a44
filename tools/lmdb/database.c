/* Opening, describing, emptying and dropping databases. */
#include "cursor.h"
#include "items.h"

#include <stdlib.h>

static rkv_bytes bytes_of_name(const char *name)
{
    return (rkv_bytes){name, strlen(name)};
}

static MDB_val key_of_name(const char *name)
{
    return (MDB_val){strlen(name), (void *)name};
}

/* Whether the same items make the same records under both. */
static bool encode_alike(unsigned a, unsigned b)
{
    return !(a & BACKWARD_KEYS) == !(b & BACKWARD_KEYS) && (a & MDB_DUPSORT) == (b & MDB_DUPSORT) &&
           (!(a & MDB_DUPSORT) || !(a & BACKWARD_DUPLICATES) == !(b & BACKWARD_DUPLICATES));
}

/* The main database always exists, and gains the flags that it is opened with. */
static int open_main(MDB_txn *txn, unsigned flags)
{
    struct view *view = &txn->views[MAIN_DBI];
    flags |= view_flags(view);
    if (flags == view_flags(view))
        return MDB_SUCCESS;

    if (!encode_alike(flags, view_flags(view))) {
        struct record record;
        bool has_items = false;
        TRY(view_use(txn, MAIN_DBI));
        TRY(lmdb_whether_found(lmdb_walk(txn, view, &view->finder, TO_FIRST, NO_TARGET, &record),
                               &has_items));
        if (has_items)
            return lmdb_fail(ENOTSUP, "the main database can gain a flag that changes its order, "
                                      "or MDB_DUPSORT, only while it is empty");
        lmdb_cursors_unset(txn, MAIN_DBI);
    }
    view->descriptor.flags = flags;
    view->is_dirty = true;
    if (txn->is_read_only) /* It cannot store them, but later writers must keep this order. */
        txn->env->handles[MAIN_DBI].flags |= flags & BACKWARD_KEYS;
    return MDB_SUCCESS;
}

/* Gives the handle that has the name, or else MDB_NOTFOUND and one that is free. */
static int find_handle(const MDB_txn *txn, const char *name, MDB_dbi *dbi)
{
    const MDB_env *env = txn->env;
    MDB_dbi vacant = env->handle_count;
    for (*dbi = env->handle_count; --*dbi >= FIRST_NAMED_DBI;) {
        const char *taken = env->handles[*dbi].name;
        if (taken == NULL)
            vacant = *dbi;
        else if (strcmp(taken, name) == 0)
            return MDB_SUCCESS;
    }
    *dbi = vacant;
    return vacant < env->max_handles ? MDB_NOTFOUND : MDB_DBS_FULL;
}

static int create_database(MDB_txn *txn, const char *name, struct view *view, bool is_listed)
{
    if (txn->is_read_only)
        return EACCES;
    if (strlen(name) > MAX_KEY_SIZE)
        return MDB_BAD_VALSIZE;

    /* The listing has the form of LMDB's for an empty database. */
    const uint64_t listing[LISTING_SIZE / sizeof(uint64_t)] = {
        view->descriptor.flags << 32, [5] = UINT64_MAX};
    MDB_val key = key_of_name(name), value = {sizeof listing, (void *)listing};
    if (!is_listed)
        TRY(mdb_put(txn, MAIN_DBI, &key, &value, 0));

    struct map_name map_name;
    lmdb_map_name(name, &map_name);
    view->is_dirty = txn->views[MAIN_DBI].is_dirty = true;
    int error = write_code(rkv_txn_map_open(txn->writes, map_name.text, RKV_SKIPLIST, &view->map));
    if (error == MDB_SUCCESS)
        error = txn_put(txn, txn->env->catalog, bytes_of_name(name),
                        (rkv_bytes){&view->descriptor, sizeof view->descriptor});
    txn->has_failed = error != MDB_SUCCESS;
    return error;
}

/* Fills in the view's map and descriptor. */
static int find_or_create(MDB_txn *txn, const char *name, unsigned flags, struct view *view)
{
    if (name[0] == '\0')
        return MDB_BAD_VALSIZE;

    bool is_described = false, is_key = false, has_map = false;
    MDB_val key = key_of_name(name), value;
    if (key.mv_size <= MAX_KEY_SIZE) {
        TRY(lmdb_whether_found(lmdb_find_descriptor(txn, bytes_of_name(name), &view->descriptor),
                               &is_described));
        TRY(lmdb_whether_found(mdb_get(txn, MAIN_DBI, &key, &value), &is_key));
        TRY(lmdb_whether_found(lmdb_find_map(txn, name, &view->map), &has_map));
    }
    if (has_map)
        return MDB_SUCCESS;
    if (is_key && !is_described)
        return MDB_INCOMPATIBLE;
    if (!(flags & MDB_CREATE))
        return MDB_NOTFOUND;

    /* If it is described, then rkv's own calls have dropped its map. */
    lmdb_view_describe(txn, view, &(struct descriptor){.flags = flags & DATABASE_FLAGS});
    return create_database(txn, name, view, is_key);
}

static void install_view(MDB_txn *txn, MDB_dbi dbi, const struct view *view)
{
    while (txn->view_count <= dbi)
        txn->views[txn->view_count++] = (struct view){.is_valid = false};
    lmdb_view_release(&txn->views[dbi]);
    lmdb_cursors_unset(txn, dbi);
    txn->views[dbi] = *view;
    txn->views[dbi].closings = txn->env->handles[dbi].closings;
}

static bool is_gone(MDB_txn *txn, MDB_dbi dbi)
{
    return !txn->is_read_only && view_use(txn, dbi) == MDB_SUCCESS && txn->views[dbi].map == NULL;
}

static int open_named(MDB_txn *txn, const char *name, unsigned flags, MDB_dbi *dbi)
{
    if (view_flags(&txn->views[MAIN_DBI]) & (MDB_DUPSORT | MDB_INTEGERKEY))
        return flags & MDB_CREATE ? MDB_INCOMPATIBLE : MDB_NOTFOUND;

    bool is_open = false;
    TRY(lmdb_whether_found(find_handle(txn, name, dbi), &is_open));
    if (is_open && has_view(txn, *dbi) && !handle_has_changed(txn, *dbi) &&
        !(flags & MDB_CREATE && is_gone(txn, *dbi)))
        return MDB_SUCCESS;

    /* The counts of what was written through a handle that has been closed would be lost. */
    if (has_view(txn, *dbi) && txn->views[*dbi].is_dirty)
        return MDB_BAD_DBI;

    MDB_env *env = txn->env;
    struct handle *handle = &env->handles[*dbi];
    const bool is_new = !is_open || (has_view(txn, *dbi) && txn->views[*dbi].is_new);
    struct view view = {.is_valid = true, .is_new = is_new, .is_loaded = true};
    char *copy = is_open ? NULL : strdup(name);
    if (!is_open && copy == NULL)
        return ENOMEM;
    const int error = find_or_create(txn, name, flags, &view);
    if (error != MDB_SUCCESS) {
        free(copy);
        return error;
    }
    if (!is_open) {
        handle->name = copy;
        handle->flags = view_flags(&view);
        handle->map = view.map;
        if (*dbi == env->handle_count)
            env->handle_count = *dbi + 1;
    }
    install_view(txn, *dbi, &view);
    return MDB_SUCCESS;
}

int mdb_dbi_open(MDB_txn *txn, const char *name, unsigned int flags, MDB_dbi *dbi)
{
    if (txn == NULL || dbi == NULL || (flags & ~(unsigned)(DATABASE_FLAGS | MDB_CREATE)))
        return EINVAL;
    TRY(txn_check(txn));
    MDB_dbi opened = MAIN_DBI;
    TRY(name == NULL ? open_main(txn, flags & DATABASE_FLAGS)
                     : open_named(txn, name, flags, &opened));
    *dbi = opened;
    return MDB_SUCCESS;
}

void mdb_dbi_close(MDB_env *env, MDB_dbi dbi)
{
    if (env != NULL && env->handles != NULL && dbi >= FIRST_NAMED_DBI && dbi < env->handle_count &&
        env->handles[dbi].name != NULL)
        lmdb_handle_close(&env->handles[dbi]);
}

int mdb_dbi_flags(MDB_txn *txn, MDB_dbi dbi, unsigned int *flags)
{
    if (!has_user_view(txn, dbi) || flags == NULL)
        return EINVAL;
    *flags = view_flags(&txn->views[dbi]);
    return MDB_SUCCESS;
}

int mdb_stat(MDB_txn *txn, MDB_dbi dbi, MDB_stat *stat)
{
    if (stat == NULL || !has_view(txn, dbi))
        return EINVAL;
    TRY(txn_check(txn));
    TRY(view_use(txn, dbi));
    TRY(lmdb_view_verify_counts(txn, &txn->views[dbi]));
    lmdb_describe(&txn->views[dbi].descriptor, stat);
    return MDB_SUCCESS;
}

int mdb_env_stat(MDB_env *env, MDB_stat *stat)
{
    if (stat == NULL)
        return EINVAL;
    struct root root;
    TRY(env_check(env));
    TRY(lmdb_env_root(env, &root));
    lmdb_describe(&root.main, stat);
    return MDB_SUCCESS;
}

/* Leaves its listing in the main database. */
static int drop_database(MDB_txn *txn, const char *name)
{
    rkv_map *map = NULL;
    bool has_map = false;
    TRY(lmdb_whether_found(lmdb_find_map(txn, name, &map), &has_map));
    if (has_map)
        TRY(write_code(rkv_txn_map_drop(txn->writes, map)));
    return txn_delete(txn, txn->env->catalog, bytes_of_name(name));
}

static int drop_described(MDB_txn *txn, const struct record *record)
{
    char name[MAX_KEY_SIZE + 1];
    if (record->key.size == 0 || record->key.size > MAX_KEY_SIZE)
        return MDB_SUCCESS;
    *(char *)mempcpy(name, record->key.data, record->key.size) = '\0';

    MDB_dbi dbi = 0;
    if (find_handle(txn, name, &dbi) == MDB_SUCCESS && has_view(txn, dbi)) {
        lmdb_cursors_unset(txn, dbi);
        lmdb_view_release(&txn->views[dbi]);
        txn->views[dbi].is_loaded = txn->views[dbi].is_dirty = false;
    }
    return drop_database(txn, name);
}

/* Emptying the main database takes the named ones with it, as it lists them. */
static int drop_all_named(MDB_txn *txn)
{
    const struct view catalog = {.map = txn->env->catalog};
    rkv_cursor *walker = NULL;
    struct record record;
    int error = lmdb_walk(txn, &catalog, &walker, TO_FIRST, NO_TARGET, &record);
    while (error == MDB_SUCCESS && (error = drop_described(txn, &record)) == MDB_SUCCESS)
        error = lmdb_walk(txn, &catalog, &walker, TO_NEXT, NO_TARGET, &record);
    rkv_cursor_close(walker);
    txn->root.pages = 0;
    return error == MDB_NOTFOUND ? MDB_SUCCESS : error;
}

static int drop_named(MDB_txn *txn, MDB_dbi dbi)
{
    struct handle *handle = &txn->env->handles[dbi];
    TRY(drop_database(txn, handle->name));

    /* With the descriptor gone, the listing is a key like any other. */
    MDB_val key = key_of_name(handle->name);
    bool was_listed = false;
    TRY(lmdb_whether_found(mdb_del(txn, MAIN_DBI, &key, NULL), &was_listed));
    txn->views[MAIN_DBI].is_dirty = true;
    txn->views[dbi].is_valid = false;
    lmdb_handle_close(handle);
    return MDB_SUCCESS;
}

static int drop(MDB_txn *txn, MDB_dbi dbi, bool delete)
{
    struct view *view = &txn->views[dbi];
    TRY(lmdb_settle_reservation(txn));
    lmdb_cursors_unset(txn, dbi);
    lmdb_view_release(view);
    lmdb_view_describe(txn, view, &(struct descriptor){.flags = view->descriptor.flags});
    view->is_dirty = true;
    txn->updates++;
    lmdb_pages_free(txn);

    if (dbi == MAIN_DBI)
        TRY(drop_all_named(txn));
    else if (delete)
        return drop_named(txn, dbi);
    return write_code(rkv_txn_map_clear(txn->writes, view->map));
}

int mdb_drop(MDB_txn *txn, MDB_dbi dbi, int del)
{
    if ((del != 0 && del != 1) || !has_user_view(txn, dbi))
        return EINVAL;
    if (txn->is_read_only)
        return EACCES;
    if (handle_has_changed(txn, dbi))
        return MDB_BAD_DBI;
    TRY(txn_check(txn));
    TRY(view_use_to_write(txn, dbi));
    const int error = drop(txn, dbi, del);
    txn->has_failed = error != MDB_SUCCESS;
    return error;
}

/* Many programs ignore what these two return, so every later use of the handle fails too. */
static int refuse(MDB_txn *txn, MDB_dbi dbi)
{
    txn->env->handles[dbi].is_refused = true;
    return lmdb_refuse_comparator();
}

int mdb_set_compare(MDB_txn *txn, MDB_dbi dbi, MDB_cmp_func *cmp)
{
    (void)cmp;
    return has_user_view(txn, dbi) ? refuse(txn, dbi) : EINVAL;
}

int mdb_set_dupsort(MDB_txn *txn, MDB_dbi dbi, MDB_cmp_func *cmp)
{
    (void)cmp;
    if (!has_user_view(txn, dbi))
        return EINVAL;
    return view_flags(&txn->views[dbi]) & MDB_DUPSORT ? refuse(txn, dbi) : MDB_SUCCESS;
}

/* These two have no effect in LMDB either. */
int mdb_set_relfunc(MDB_txn *txn, MDB_dbi dbi, MDB_rel_func *rel)
{
    (void)rel;
    return has_user_view(txn, dbi) ? MDB_SUCCESS : EINVAL;
}

int mdb_set_relctx(MDB_txn *txn, MDB_dbi dbi, void *ctx)
{
    (void)ctx;
    return has_user_view(txn, dbi) ? MDB_SUCCESS : EINVAL;
}

static int compare(MDB_txn *txn, MDB_dbi dbi, unsigned backward, const MDB_val *a, const MDB_val *b)
{
    return lmdb_compare((rkv_bytes){a->mv_data, a->mv_size}, (rkv_bytes){b->mv_data, b->mv_size},
                        has_view(txn, dbi) && (view_flags(&txn->views[dbi]) & backward));
}

int mdb_cmp(MDB_txn *txn, MDB_dbi dbi, const MDB_val *a, const MDB_val *b)
{
    return compare(txn, dbi, BACKWARD_KEYS, a, b);
}

int mdb_dcmp(MDB_txn *txn, MDB_dbi dbi, const MDB_val *a, const MDB_val *b)
{
    return compare(txn, dbi, BACKWARD_DUPLICATES, a, b);
}
