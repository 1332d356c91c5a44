/* mdb_put(), mdb_del(), and the same through a cursor. */
#include "cursor.h"
#include "items.h"

#include <stdlib.h>

enum {
    PUT_FLAGS = MDB_NOOVERWRITE | MDB_NODUPDATA | MDB_RESERVE | MDB_APPEND | MDB_APPENDDUP,
    MAX_VALUE_SIZE = RKV_MAX_VALUE_SIZE - MAX_KEY_SIZE,
};

/* One call that puts or deletes. */
struct update {
    MDB_txn *txn;
    MDB_dbi dbi;
    MDB_cursor *cursor; /* or NULL */
    MDB_val *key;
    MDB_val *data;
    unsigned flags;
    size_t count; /* of values, which only MDB_MULTIPLE sets to other than 1 */
    struct view *view;
    struct place *place;
};

typedef int update_body(struct update *update);

/* The arguments may point into what the transaction has lent out, so that is freed last. */
static int run(update_body *body, struct update update)
{
    MDB_txn *txn = update.txn;
    struct handle *handle = &txn->env->handles[update.dbi];
    struct place place;
    update.view = &txn->views[update.dbi];
    update.place = &place;
    TRY(view_use_to_write(txn, update.dbi));
    if (!update.view->is_dirty && !handle->is_counted) {
        TRY(lmdb_view_verify_counts(txn, update.view));
        handle->is_counted = !update.view->is_dirty;
    }
    if (txn->reservation == NULL && txn->pages == NULL)
        return body(&update);

    struct reservation *reserved = NULL;
    int error = lmdb_take_reservation(txn, &reserved);
    if (error == MDB_SUCCESS)
        error = body(&update);
    free(reserved);
    if (view_flags(update.view) & MDB_DUPFIXED) /* Others have no pages. */
        lmdb_pages_free(txn);
    return error;
}

static bool allows_duplicates(const struct update *update)
{
    return view_flags(update->view) & MDB_DUPSORT;
}

static void leave_cursor_at(const struct update *update, const struct place *place)
{
    if (update->cursor != NULL)
        lmdb_cursor_jump(update->cursor, place);
}

/* It keeps the mark of a delete. */
static void move_quietly(MDB_cursor *cursor, const struct place *place)
{
    const enum deletion deletion = cursor->position.deletion;
    lmdb_cursor_jump(cursor, place);
    cursor->position.deletion = deletion;
}

static int refuse_at(struct update *update, const struct record *record)
{
    TRY(lmdb_place_of(view_flags(update->view), record->key, update->place));
    leave_cursor_at(update, update->place);
    return MDB_KEYEXIST;
}

static int refuse_overwrite(struct update *update, const struct record *record)
{
    struct item item;
    TRY(view_item(update->txn, update->dbi, *record, &item));
    *update->data = item.value;
    if (update->cursor != NULL)
        move_quietly(update->cursor, update->place);
    return MDB_KEYEXIST;
}

static int check_append(struct update *update)
{
    const struct place *last = NULL;
    TRY(lmdb_last_place(update->txn, update->view, &last));
    if (lmdb_compare(place_stem(update->place), place_stem(last), false) > 0)
        return MDB_SUCCESS;
    leave_cursor_at(update, last);
    return MDB_KEYEXIST;
}

static int store(struct update *update, const rkv_bytes *old, MDB_val *value)
{
    struct item item = {*update->key, *value};
    TRY(lmdb_store_item(update->txn, update->dbi, update->place, old, &item,
                        update->flags & MDB_RESERVE));
    if (update->flags & MDB_RESERVE)
        *value = item.value;
    leave_cursor_at(update, update->place);
    return MDB_SUCCESS;
}

static int put_only_value(struct update *update)
{
    struct record old = {.key = place_key(update->place)};
    bool exists = false;
    TRY(lmdb_whether_found(lmdb_look_up(update->txn, update->view, update->place, &old.value),
                           &exists));
    if (exists && (update->flags & MDB_NOOVERWRITE))
        return refuse_overwrite(update, &old);
    return store(update, exists ? &old.value : NULL, update->data);
}

static int check_append_duplicate(struct update *update)
{
    const struct place *last = NULL;
    TRY(lmdb_last_place(update->txn, update->view, &last));
    if (lmdb_compare(place_key(update->place), place_key(last), false) > 0)
        return MDB_SUCCESS;

    struct record record;
    bool found = false;
    TRY(lmdb_whether_found(lmdb_find_last_duplicate(update->txn, update->view,
                                                    &update->view->finder, update->place, &record),
                           &found));
    if (!found || lmdb_compare(place_key(update->place), record.key, false) > 0)
        return MDB_SUCCESS;
    update->view->is_dirty = true;
    return refuse_at(update, &record);
}

/* LMDB takes an empty value only as a key's first. */
static int check_key_is_new(struct update *update)
{
    struct record first;
    bool found = false;
    TRY(lmdb_whether_found(
        lmdb_find_key(update->txn, update->view, &update->view->finder, update->place, &first),
        &found));
    return found ? MDB_BAD_VALSIZE : MDB_SUCCESS;
}

static int put_duplicate(struct update *update, MDB_val value)
{
    lmdb_encode_duplicate(view_flags(update->view), &value, update->place);
    if (update->flags & MDB_APPENDDUP)
        TRY(check_append_duplicate(update));

    rkv_bytes old;
    bool exists = false;
    TRY(lmdb_whether_found(lmdb_look_up(update->txn, update->view, update->place, &old), &exists));
    if (!exists && value.mv_size == 0)
        TRY(check_key_is_new(update));
    if (!exists)
        return store(update, NULL, &value);

    /* As in LMDB, the transaction takes an id all the same. */
    update->view->is_dirty = true;
    leave_cursor_at(update, update->place);
    return update->flags & MDB_NODUPDATA ? MDB_KEYEXIST : MDB_SUCCESS;
}

static int put_duplicates(struct update *update)
{
    if (update->flags & MDB_NOOVERWRITE) {
        struct record first;
        const int error =
            lmdb_find_key(update->txn, update->view, &update->view->finder, update->place, &first);
        if (error != MDB_NOTFOUND) {
            TRY(error);
            TRY(lmdb_place_of(view_flags(update->view), first.key, update->place));
            return refuse_overwrite(update, &first);
        }
    }

    MDB_val value = update->data[0];
    for (size_t done = 1;; done++) {
        TRY(put_duplicate(update, value));
        if (update->flags & MDB_MULTIPLE)
            update->data[1].mv_size = done;
        if (done >= update->count)
            return MDB_SUCCESS;
        value.mv_data = (uint8_t *)value.mv_data + value.mv_size;
    }
}

/* The new duplicate goes in first, so that the old one's bytes may be among the arguments. */
static int replace_duplicate(struct update *update)
{
    struct place old;
    place_copy(&old, update->place);
    TRY(put_duplicate(update, *update->data));
    if (bytes_equal(place_key(&old), place_key(update->place)))
        return MDB_SUCCESS;

    for (MDB_cursor *cursor = update->txn->cursors; cursor != NULL; cursor = cursor->next) {
        if (cursor->dbi == update->dbi && cursor->position.spot == ON_ITEM &&
            bytes_equal(place_key(&cursor->position.place), place_key(&old)))
            move_quietly(cursor, update->place);
    }
    return lmdb_remove_item(update->txn, update->dbi, &old);
}

/* The key must be the cursor's, and only that counts. */
static int put_current(struct update *update)
{
    MDB_cursor *cursor = update->cursor;
    if (!is_on_key(cursor))
        return EINVAL;
    struct record record;
    struct item item;
    uint8_t key[MAX_RECORD_KEY_SIZE];
    TRY(lmdb_find_key(update->txn, update->view, &update->view->finder, &cursor->position.place,
                      &record));
    TRY(view_item(update->txn, update->dbi, record, &item));
    MDB_val own_key = {item.key.mv_size, memcpy(key, item.key.mv_data, item.key.mv_size)};
    update->key = &own_key;
    place_copy(update->place, &cursor->position.place);

    int error = MDB_SUCCESS;
    if (!allows_duplicates(update))
        error = store(update, &record.value, update->data);
    else if (cursor->position.spot != ON_ITEM)
        error = put_duplicate(update, *update->data);
    else
        error = replace_duplicate(update);
    update->key = NULL;
    return error;
}

static int check_sizes(const struct update *update)
{
    const size_t most = allows_duplicates(update) ? MAX_KEY_SIZE : MAX_VALUE_SIZE;
    const size_t key_size = update->key->mv_size;
    return key_size == 0 || key_size > MAX_KEY_SIZE || update->data->mv_size > most
               ? MDB_BAD_VALSIZE
               : MDB_SUCCESS;
}

static int put(struct update *update)
{
    TRY(check_sizes(update));
    if ((update->flags & MDB_RESERVE) && allows_duplicates(update))
        return MDB_INCOMPATIBLE;
    if (update->count == 0)
        return MDB_SUCCESS;
    if (update->flags == MDB_CURRENT) /* Among other flags LMDB ignores it. */
        return put_current(update);

    lmdb_encode_key(view_flags(update->view), update->key, update->place);
    if (update->flags & MDB_APPEND)
        TRY(check_append(update));
    return allows_duplicates(update) ? put_duplicates(update) : put_only_value(update);
}

int mdb_put(MDB_txn *txn, MDB_dbi dbi, MDB_val *key, MDB_val *data, unsigned int flags)
{
    if (key == NULL || data == NULL || !has_user_view(txn, dbi) || (flags & ~(unsigned)PUT_FLAGS))
        return EINVAL;
    TRY(txn_check_writable(txn));
    return run(put,
               (struct update){
                   .txn = txn, .dbi = dbi, .key = key, .data = data, .flags = flags, .count = 1});
}

static int check_cursor_writable(MDB_cursor *cursor)
{
    return cursor != NULL && cursor->txn != NULL && cursor->txn->is_read_only
               ? EACCES
               : cursor_check(cursor);
}

int mdb_cursor_put(MDB_cursor *cursor, MDB_val *key, MDB_val *data, unsigned int flags)
{
    if (cursor == NULL || key == NULL || data == NULL)
        return EINVAL;
    struct update update = {cursor->txn, cursor->dbi, cursor, key, data, flags, .count = 1};
    if (flags & MDB_MULTIPLE) {
        update.count = data[1].mv_size;
        data[1].mv_size = 0;
        if (cursor_lacks(cursor, MDB_DUPSORT | MDB_DUPFIXED))
            return MDB_INCOMPATIBLE;
    }
    TRY(check_cursor_writable(cursor));
    return run(put, update);
}

static int delete_by_key(struct update *update)
{
    const unsigned flags = view_flags(update->view);
    if (update->key->mv_size == 0)
        return MDB_BAD_VALSIZE;
    lmdb_encode_key(flags, update->key, update->place);
    if (!allows_duplicates(update) || update->data == NULL)
        return lmdb_remove_key(update->txn, update->dbi, update->place);
    lmdb_encode_duplicate(flags, update->data, update->place);
    return lmdb_remove_item(update->txn, update->dbi, update->place);
}

int mdb_del(MDB_txn *txn, MDB_dbi dbi, MDB_val *key, MDB_val *data)
{
    if (key == NULL || !has_user_view(txn, dbi))
        return EINVAL;
    TRY(txn_check_writable(txn));
    return run(delete_by_key, (struct update){.txn = txn, .dbi = dbi, .key = key, .data = data});
}

static int delete_current(struct update *update)
{
    const struct position *position = &update->cursor->position;
    const bool whole_key = update->flags & MDB_NODUPDATA;
    if (position->spot == NOWHERE)
        return EINVAL;
    if (position->spot == AFTER_ALL || (position->spot == AFTER_DUPLICATES && !whole_key))
        return MDB_NOTFOUND;
    place_copy(update->place, &position->place);
    return (whole_key ? lmdb_remove_key : lmdb_remove_item)(update->txn, update->dbi,
                                                            update->place);
}

int mdb_cursor_del(MDB_cursor *cursor, unsigned int flags)
{
    TRY(check_cursor_writable(cursor));
    return run(
        delete_current,
        (struct update){.txn = cursor->txn, .dbi = cursor->dbi, .cursor = cursor, .flags = flags});
}
