#include "items.h"

#include "cursor.h"

#include <stdlib.h>

static int fail_unless_done(MDB_txn *txn, int error)
{
    if (error != MDB_SUCCESS)
        txn->has_failed = true;
    return error;
}

int lmdb_store_reservation(MDB_txn *txn)
{
    const struct reservation *reserved = txn->reservation;
    if (reserved == NULL)
        return MDB_SUCCESS;
    txn->updates++;
    return fail_unless_done(txn,
                            txn_put(txn, txn->views[reserved->dbi].map, place_key(&reserved->place),
                                    (rkv_bytes){reserved->value, reserved->size}));
}

int lmdb_take_reservation(MDB_txn *txn, struct reservation **taken)
{
    const int error = lmdb_store_reservation(txn);
    *taken = txn->reservation;
    txn->reservation = NULL;
    return error;
}

int lmdb_settle_reservation(MDB_txn *txn)
{
    struct reservation *taken = NULL;
    const int error = lmdb_take_reservation(txn, &taken);
    free(taken);
    return error;
}

int lmdb_last_place(MDB_txn *txn, struct view *view, const struct place **last)
{
    if (view->last == NULL && (view->last = malloc(sizeof *view->last)) == NULL)
        return ENOMEM;
    *last = view->last;
    if (view->knows_last)
        return MDB_SUCCESS;

    struct record record;
    bool found = false;
    TRY(lmdb_whether_found(lmdb_walk(txn, view, &view->finder, TO_LAST, NO_TARGET, &record),
                           &found));
    view->last->size = view->last->stem_size = 0;
    if (found)
        TRY(lmdb_place_of(view_flags(view), record.key, view->last));
    view->knows_last = true;
    return MDB_SUCCESS;
}

static bool is_beyond_last(const struct view *view, const struct place *place)
{
    return view->knows_last && lmdb_compare(place_key(place), place_key(view->last), false) > 0;
}

int lmdb_look_up(MDB_txn *txn, struct view *view, const struct place *place, rkv_bytes *value)
{
    return is_beyond_last(view, place) ? MDB_NOTFOUND
                                       : txn_get(txn, view->map, place_key(place), value);
}

/* A database's listing changes only with the database. */
static int refuse_listing(MDB_txn *txn, MDB_dbi dbi, const struct place *place, rkv_bytes value)
{
    if (dbi != MAIN_DBI || value.size < LISTING_SIZE || value.size > LISTING_SIZE + MAX_KEY_SIZE)
        return MDB_SUCCESS;
    struct item item;
    TRY(view_item(txn, dbi, (struct record){place_key(place), value}, &item));
    if (item.value.mv_size != LISTING_SIZE)
        return MDB_SUCCESS;

    struct descriptor descriptor;
    bool is_described = false;
    const rkv_bytes name = {item.key.mv_data, item.key.mv_size};
    TRY(lmdb_whether_found(lmdb_find_descriptor(txn, name, &descriptor), &is_described));
    txn->views[dbi].is_dirty |= is_described; /* As in LMDB, the transaction takes an id. */
    return is_described ? MDB_INCOMPATIBLE : MDB_SUCCESS;
}

static void note_update(MDB_txn *txn, struct view *view, const struct descriptor *descriptor)
{
    lmdb_view_describe(txn, view, descriptor);
    view->is_dirty = true;
    txn->updates++;
}

/* The record is there at once, but empty. Readers are shown the reservation instead. */
static int reserve_value(MDB_txn *txn, MDB_dbi dbi, const struct place *place,
                         const MDB_val parts[2], struct item *item)
{
    const size_t size = parts[0].mv_size + parts[1].mv_size;
    struct reservation *reserved = malloc(sizeof *reserved + size);
    if (reserved == NULL)
        return ENOMEM;
    reserved->dbi = dbi;
    reserved->size = size;
    place_copy(&reserved->place, place);
    memset(reserved->value, 0, parts[0].mv_size); /* so no stray memory reaches the file */
    if (parts[1].mv_size != 0)
        memcpy(reserved->value + parts[0].mv_size, parts[1].mv_data, parts[1].mv_size);

    txn->reservation = reserved;
    item->value.mv_data = reserved->value;
    return txn_put(txn, txn->views[dbi].map, place_key(place), NO_TARGET);
}

static int put_joined(MDB_txn *txn, rkv_map *map, const struct place *place, const MDB_val parts[2])
{
    if (parts[0].mv_size == 0 || parts[1].mv_size == 0) {
        const MDB_val *only = &parts[parts[0].mv_size == 0];
        return txn_put(txn, map, place_key(place), (rkv_bytes){only->mv_data, only->mv_size});
    }

    uint8_t small[2 * MAX_KEY_SIZE];
    const size_t size = parts[0].mv_size + parts[1].mv_size;
    uint8_t *joined = size <= sizeof small ? small : malloc(size);
    if (joined == NULL)
        return ENOMEM;
    memcpy(mempcpy(joined, parts[0].mv_data, parts[0].mv_size), parts[1].mv_data, parts[1].mv_size);
    const int error = txn_put(txn, map, place_key(place), (rkv_bytes){joined, size});
    if (joined != small)
        free(joined);
    return error;
}

int lmdb_store_item(MDB_txn *txn, MDB_dbi dbi, const struct place *place, const rkv_bytes *old,
                    struct item *item, bool reserve)
{
    struct view *view = &txn->views[dbi];
    struct descriptor descriptor = view->descriptor;
    MDB_val parts[2];
    lmdb_encode_value(view_flags(view), item, parts);
    if (old != NULL) {
        TRY(refuse_listing(txn, dbi, place, *old));
        lmdb_discount(&descriptor, place->size, old->size);
    }
    lmdb_count(&descriptor, place->size, parts[0].mv_size + parts[1].mv_size);
    note_update(txn, view, &descriptor);
    if (used_size(&txn->root) > txn->env->map_size)
        return fail_unless_done(txn, MDB_MAP_FULL);

    if (old == NULL && is_beyond_last(view, place))
        place_copy(view->last, place);
    return fail_unless_done(txn, reserve ? reserve_value(txn, dbi, place, parts, item)
                                         : put_joined(txn, view->map, place, parts));
}

static int remove_record(MDB_txn *txn, struct view *view, const struct record *record)
{
    struct descriptor descriptor = view->descriptor;
    lmdb_discount(&descriptor, record->key.size, record->value.size);
    note_update(txn, view, &descriptor);
    view->knows_last = false;
    return fail_unless_done(txn, txn_delete(txn, view->map, record->key));
}

int lmdb_remove_item(MDB_txn *txn, MDB_dbi dbi, const struct place *place)
{
    struct view *view = &txn->views[dbi];
    struct record record = {.key = place_key(place)};
    TRY(txn_get(txn, view->map, record.key, &record.value));
    TRY(fail_unless_done(txn, refuse_listing(txn, dbi, place, record.value)));
    TRY(remove_record(txn, view, &record));
    return fail_unless_done(
        txn, lmdb_cursors_follow_delete(txn, dbi, place, !(view_flags(view) & MDB_DUPSORT)));
}

int lmdb_remove_key(MDB_txn *txn, MDB_dbi dbi, const struct place *place)
{
    struct view *view = &txn->views[dbi];
    if (!(view_flags(view) & MDB_DUPSORT))
        return lmdb_remove_item(txn, dbi, place);

    struct record record;
    int error = lmdb_find_key(txn, view, &view->finder, place, &record);
    TRY(error);
    while (error == MDB_SUCCESS && has_stem_of(record.key, place)) {
        TRY(remove_record(txn, view, &record));
        error = lmdb_walk(txn, view, &view->finder, TO_NEXT, NO_TARGET, &record);
    }
    if (error == MDB_SUCCESS || error == MDB_NOTFOUND)
        error = lmdb_cursors_follow_delete(txn, dbi, place, true);
    return fail_unless_done(txn, error);
}
