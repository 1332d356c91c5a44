#include "view.h"

#include <stdlib.h>

static void view_of_handle(const struct handle *handle, struct view *view)
{
    /* Field by field, as every read transaction does this for every handle. */
    view->closings = handle->closings;
    view->is_valid = handle->is_shared;
    view->is_new = view->is_loaded = view->is_dirty = view->knows_last = false;
    view->descriptor.flags = view->is_valid ? handle->flags : 0;
    view->finder = NULL;
    view->last = NULL;
}

void lmdb_views_begin(MDB_txn *txn)
{
    if (txn->parent != NULL) {
        lmdb_views_release(txn->parent);
        txn->view_count = txn->parent->view_count;
        memcpy(txn->views, txn->parent->views, txn->view_count * sizeof *txn->views);
        return;
    }
    txn->view_count = txn->env->handle_count;
    for (MDB_dbi dbi = 0; dbi < txn->view_count; dbi++)
        view_of_handle(&txn->env->handles[dbi], &txn->views[dbi]);
    txn->views[FREE_DBI].descriptor = (struct descriptor){.flags = MDB_INTEGERKEY};
    txn->views[MAIN_DBI].descriptor = txn->root.main;
    if (txn->root.main.records == 0)
        txn->views[MAIN_DBI].descriptor.flags |= txn->env->handles[MAIN_DBI].flags;
}

void lmdb_view_release(struct view *view)
{
    if (view->finder != NULL)
        rkv_cursor_close(view->finder);
    if (view->last != NULL)
        free(view->last);
    view->finder = NULL;
    view->last = NULL;
    view->knows_last = false;
}

void lmdb_views_release(MDB_txn *txn)
{
    for (MDB_dbi dbi = 0; dbi < txn->view_count; dbi++)
        lmdb_view_release(&txn->views[dbi]);
}

static rkv_bytes name_of(const struct handle *handle)
{
    return (rkv_bytes){handle->name, strlen(handle->name)};
}

int lmdb_views_store(MDB_txn *txn, bool *any)
{
    MDB_env *env = txn->env;
    *any = txn->views[MAIN_DBI].is_dirty;
    for (MDB_dbi dbi = FIRST_NAMED_DBI; dbi < txn->view_count; dbi++) {
        const struct view *view = &txn->views[dbi];
        if (!view->is_valid || !view->is_dirty)
            continue;
        if (handle_has_changed(txn, dbi))
            return MDB_BAD_DBI;
        TRY(txn_put(txn, env->catalog, name_of(&env->handles[dbi]),
                    (rkv_bytes){&view->descriptor, sizeof view->descriptor}));
        *any = true;
    }
    if (!*any)
        return MDB_SUCCESS;

    struct root root = txn->root;
    root.txn_id++;
    root.main = txn->views[MAIN_DBI].descriptor;
    if (root.map_size < env->map_size)
        root.map_size = env->map_size;
    return txn_put(txn, env->catalog, NO_TARGET, (rkv_bytes){&root, sizeof root});
}

struct map_search {
    const char *name;
    rkv_kind kind;
    rkv_map *map;
};

static bool match_map(void *context, const char *name, rkv_kind kind, rkv_map *map)
{
    struct map_search *search = context;
    const int order = strcmp(name, search->name);
    if (order == 0) {
        search->kind = kind;
        search->map = map;
    }
    return order < 0;
}

static rkv_status search_snapshot(const MDB_txn *txn, struct map_search *search)
{
    /* The list is long, and is needed only if the map has been made or dropped since. */
    rkv_bytes value;
    if (rkv_map_find(txn->env->store, search->name, &search->kind, &search->map) == RKV_OK &&
        rkv_snapshot_get(txn->snapshot, search->map, NULL, 0, &value) == RKV_NOT_FOUND)
        return RKV_OK;
    search->map = NULL;
    const rkv_status status = rkv_snapshot_maps(txn->snapshot, match_map, search);
    return status == RKV_OK && search->map == NULL ? RKV_NO_MAP : status;
}

int lmdb_find_map(MDB_txn *txn, const char *name, rkv_map **map)
{
    struct map_name map_name;
    lmdb_map_name(name, &map_name);
    struct map_search search = {.name = map_name.text};
    TRY(lmdb_code(txn->is_read_only
                      ? search_snapshot(txn, &search)
                      : rkv_txn_map_find(txn->writes, search.name, &search.kind, &search.map)));
    if (search.kind != RKV_SKIPLIST)
        return lmdb_fail(ENOTSUP, "the map \"%s\" is a hash map, which has no order", search.name);
    *map = search.map;
    return MDB_SUCCESS;
}

int lmdb_find_descriptor(MDB_txn *txn, rkv_bytes name, struct descriptor *descriptor)
{
    rkv_bytes value;
    TRY(txn_get(txn, txn->env->catalog, name, &value));
    return lmdb_parse_descriptor(value, descriptor);
}

int lmdb_refuse_comparator(void)
{
    return lmdb_fail(ENOTSUP, "this program runs on rkv, which has no custom comparators");
}

static int load_map(MDB_txn *txn, struct handle *handle, rkv_map **map)
{
    if ((*map = handle->map) != NULL)
        return MDB_SUCCESS;
    bool found = false;
    TRY(lmdb_whether_found(lmdb_find_map(txn, handle->name, map), &found));
    if (found)
        handle->map = *map;
    return MDB_SUCCESS;
}

/* Gives MDB_NOTFOUND if another handle has dropped the database. */
static int load_descriptor(MDB_txn *txn, MDB_dbi dbi)
{
    if (handle_has_changed(txn, dbi))
        return MDB_BAD_DBI;
    struct view *view = &txn->views[dbi];
    const struct handle *handle = &txn->env->handles[dbi];
    struct descriptor descriptor = {0};
    int error = lmdb_find_descriptor(txn, name_of(handle), &descriptor);

    /* A skiplist that rkv's own calls have made is a database without flags. */
    rkv_map *map = NULL;
    if (error == MDB_NOTFOUND)
        error = lmdb_find_map(txn, handle->name, &map);
    TRY(error);
    if (descriptor.flags != view->descriptor.flags)
        return MDB_INCOMPATIBLE;
    view->descriptor = descriptor;
    return MDB_SUCCESS;
}

int lmdb_view_load(MDB_txn *txn, MDB_dbi dbi)
{
    struct view *view = &txn->views[dbi];
    bool exists = dbi == MAIN_DBI;
    view->map = NULL;
    if (dbi >= FIRST_NAMED_DBI)
        TRY(lmdb_whether_found(load_descriptor(txn, dbi), &exists));
    if (exists)
        TRY(load_map(txn, &txn->env->handles[dbi], &view->map));
    else
        view->descriptor = (struct descriptor){.flags = view->descriptor.flags};
    view->is_loaded = true;
    return MDB_SUCCESS;
}

void lmdb_view_describe(MDB_txn *txn, struct view *view, const struct descriptor *descriptor)
{
    txn->root.pages += lmdb_pages(descriptor) - lmdb_pages(&view->descriptor);
    view->descriptor = *descriptor;
}

static bool counts_differ(const struct view *view)
{
    rkv_map_stats stats = RKV_MAP_STATS_INIT;
    return rkv_map_stat(view->map, &stats) == RKV_OK &&
           (stats.records != view->descriptor.records || stats.bytes != view->descriptor.bytes);
}

/* rkv's counts are of the present. They tell nothing once another commit has come, or during one.
 */
static int doubt_counts(MDB_txn *txn, const struct view *view, bool *doubted)
{
    const struct lock_file *lock_file = &txn->env->lock_file;
    *doubted = false;
    if (view->is_dirty || view->map == NULL || !counts_differ(view))
        return MDB_SUCCESS;

    /* A reader takes the writer lock only if no commit explains the difference. */
    struct root latest;
    TRY(lmdb_env_root(txn->env, &latest));
    if (latest.txn_id != txn->root.txn_id ||
        (txn->is_read_only && lmdb_writer_lock(lock_file, false) != MDB_SUCCESS))
        return MDB_SUCCESS;

    const bool still_differ = counts_differ(view);
    const int error = lmdb_env_root(txn->env, &latest);
    *doubted = still_differ && error == MDB_SUCCESS && latest.txn_id == txn->root.txn_id;
    if (txn->is_read_only)
        lmdb_writer_unlock(lock_file);
    return error;
}

int lmdb_view_verify_counts(MDB_txn *txn, struct view *view)
{
    bool doubted = false;
    TRY(doubt_counts(txn, view, &doubted));
    if (!doubted)
        return MDB_SUCCESS;

    struct descriptor counted = {.flags = view->descriptor.flags};
    struct record record;
    int error = lmdb_walk(txn, view, &view->finder, TO_FIRST, NO_TARGET, &record);
    while (error == MDB_SUCCESS) {
        lmdb_count(&counted, record.key.size, record.value.size);
        error = lmdb_walk(txn, view, &view->finder, TO_NEXT, NO_TARGET, &record);
    }
    if (error != MDB_NOTFOUND)
        return error;

    /* The root's count of pages must go on matching the descriptors that are stored. */
    view->is_dirty = !txn->is_read_only && memcmp(&counted, &view->descriptor, sizeof counted) != 0;
    lmdb_view_describe(txn, view, &counted);
    return MDB_SUCCESS;
}

static rkv_status move(rkv_cursor *walker, enum way way, rkv_bytes target, struct record *record)
{
    if (way == TO_NEXT)
        return rkv_cursor_next(walker, &record->key, &record->value);
    if (way == TO_PREVIOUS)
        return rkv_cursor_previous(walker, &record->key, &record->value);
    if (way == TO_FIRST)
        return rkv_cursor_first(walker, &record->key, &record->value);
    if (way == TO_LAST)
        return rkv_cursor_last(walker, &record->key, &record->value);

    const rkv_status status =
        rkv_cursor_seek(walker, target.data, target.size, &record->key, &record->value);
    if (way == TO_BEFORE && (status == RKV_OK || status == RKV_NOT_FOUND))
        return move(walker, TO_PREVIOUS, NO_TARGET, record);
    if (way == TO_AFTER && status == RKV_OK && bytes_equal(record->key, target))
        return move(walker, TO_NEXT, NO_TARGET, record);
    return status;
}

int lmdb_walk(const MDB_txn *txn, const struct view *view, rkv_cursor **walker, enum way way,
              rkv_bytes target, struct record *record)
{
    if (*walker == NULL) {
        if (view->map == NULL)
            return MDB_NOTFOUND;
        TRY(lmdb_code(txn->is_read_only ? rkv_cursor_open(txn->snapshot, view->map, walker)
                                        : rkv_txn_cursor_open(txn->writes, view->map, walker)));
    }
    return lmdb_code(move(*walker, way, target, record));
}

int lmdb_find_key(const MDB_txn *txn, const struct view *view, rkv_cursor **walker,
                  const struct place *place, struct record *record)
{
    if (!(view_flags(view) & MDB_DUPSORT)) {
        record->key = place_key(place);
        return txn_get(txn, view->map, record->key, &record->value);
    }
    TRY(lmdb_walk(txn, view, walker, TO_AT_OR_AFTER, place_stem(place), record));
    return has_stem_of(record->key, place) ? MDB_SUCCESS : MDB_NOTFOUND;
}

int lmdb_find_last_duplicate(const MDB_txn *txn, const struct view *view, rkv_cursor **walker,
                             const struct place *place, struct record *record)
{
    struct place beyond;
    lmdb_place_beyond_key(place, &beyond);
    TRY(lmdb_walk(txn, view, walker, TO_BEFORE, place_key(&beyond), record));
    return has_stem_of(record->key, place) ? MDB_SUCCESS : MDB_NOTFOUND;
}
