/* The life of a cursor, and its position. */
#include "cursor.h"

#include <stdlib.h>

enum {
    LIST_LOCK_BITS = 6
};

static struct {
    alignas(64) pthread_mutex_t mutex;
} list_locks[1 << LIST_LOCK_BITS];

void lmdb_cursors_reset_locks(void)
{
    for (size_t i = 0; i < 1 << LIST_LOCK_BITS; i++)
        (void)pthread_mutex_init(&list_locks[i].mutex, NULL);
}

static pthread_mutex_t *list_lock_of(const MDB_txn *txn)
{
    const uint64_t hash = (uintptr_t)txn * UINT64_C(0x9e3779b97f4a7c15);
    return txn->is_read_only ? &list_locks[hash >> (64 - LIST_LOCK_BITS)].mutex : NULL;
}

static void lock_list(pthread_mutex_t *lock)
{
    if (lock != NULL)
        (void)pthread_mutex_lock(lock);
}

static void unlock_list(pthread_mutex_t *lock)
{
    if (lock != NULL)
        (void)pthread_mutex_unlock(lock);
}

static void link_cursor(MDB_cursor *cursor, MDB_txn *txn)
{
    cursor->list_lock = txn->cursors_lock = list_lock_of(txn);
    lock_list(cursor->list_lock);
    cursor->txn = txn;
    cursor->next = txn->cursors;
    cursor->link = &txn->cursors;
    if (txn->cursors != NULL)
        txn->cursors->link = &cursor->next;
    txn->cursors = cursor;
    unlock_list(cursor->list_lock);
}

static void close_walker(MDB_cursor *cursor)
{
    if (cursor->walker != NULL && cursor->txn->forks == lmdb_forks)
        rkv_cursor_close(cursor->walker);
    cursor->walker = NULL;
    cursor->in_step = false;
    cursor->tally = (struct tally){0};
}

static void unlink_cursor(MDB_cursor *cursor)
{
    if (cursor->txn == NULL)
        return;
    close_walker(cursor);
    *cursor->link = cursor->next;
    if (cursor->next != NULL)
        cursor->next->link = cursor->link;
    cursor->txn = NULL;
}

static void lock_and_unlink(MDB_cursor *cursor)
{
    lock_list(cursor->list_lock);
    unlink_cursor(cursor);
    unlock_list(cursor->list_lock);
}

static void unset(MDB_cursor *cursor)
{
    close_walker(cursor);
    cursor->position.spot = NOWHERE;
    cursor->position.deletion = NO_DELETION;
    cursor->position.place.size = cursor->position.place.stem_size = 0;
}

int mdb_cursor_open(MDB_txn *txn, MDB_dbi dbi, MDB_cursor **cursor)
{
    if (cursor == NULL || !has_view(txn, dbi))
        return EINVAL;
    TRY(txn_check(txn));
    if (dbi == FREE_DBI && !txn->is_read_only)
        return EINVAL;
    TRY(view_use(txn, dbi));

    MDB_cursor *fresh = malloc(sizeof *fresh);
    if (fresh == NULL)
        return ENOMEM;
    fresh->dbi = dbi;
    fresh->loan = NULL;
    fresh->walker = NULL;
    link_cursor(fresh, txn);
    unset(fresh);
    *cursor = fresh;
    return MDB_SUCCESS;
}

void mdb_cursor_close(MDB_cursor *cursor)
{
    /* One that a child has borrowed goes when its own transaction ends. */
    if (cursor == NULL || cursor->loan != NULL)
        return;
    lock_and_unlink(cursor);
    free(cursor);
}

int mdb_cursor_renew(MDB_txn *txn, MDB_cursor *cursor)
{
    if (cursor == NULL || !has_view(txn, cursor->dbi) || !txn->is_read_only ||
        (cursor->txn != NULL && !cursor->txn->is_read_only))
        return EINVAL;
    TRY(txn_check(txn));
    lock_and_unlink(cursor);
    link_cursor(cursor, txn);
    unset(cursor);
    return MDB_SUCCESS;
}

MDB_txn *mdb_cursor_txn(MDB_cursor *cursor)
{
    return cursor != NULL ? cursor->txn : NULL;
}

MDB_dbi mdb_cursor_dbi(MDB_cursor *cursor)
{
    return cursor->dbi;
}

/* ---- Positions ---- */

int lmdb_cursor_look(MDB_cursor *cursor, enum way way, rkv_bytes target, struct record *record)
{
    if (!cursor->in_step && (way == TO_NEXT || way == TO_PREVIOUS)) {
        way = way == TO_NEXT ? TO_AFTER : TO_BEFORE;
        target = place_key(&cursor->position.place);
    }
    cursor->in_step = false;
    return lmdb_walk(cursor->txn, cursor_view(cursor), &cursor->walker, way, target, record);
}

static void arrive(MDB_cursor *cursor, bool same_key, bool in_step)
{
    cursor->position.spot = ON_ITEM;
    cursor->position.deletion = NO_DELETION;
    cursor->in_step = in_step;
    cursor->tally.rank = 0;
    if (!same_key)
        cursor->tally.count = 0;
}

int lmdb_cursor_land(MDB_cursor *cursor, const struct record *record)
{
    struct place *place = &cursor->position.place;
    const bool same_key = cursor->tally.count != 0 && has_stem_of(record->key, place);
    TRY(lmdb_place_of(view_flags(cursor_view(cursor)), record->key, place));
    arrive(cursor, same_key, true);
    cursor->seen = *record;
    cursor->seen_at = cursor->txn->updates;
    return MDB_SUCCESS;
}

void lmdb_cursor_jump(MDB_cursor *cursor, const struct place *place)
{
    place_copy(&cursor->position.place, place);
    arrive(cursor, false, false);
}

static int key_has_duplicates_left(MDB_cursor *cursor, const struct place *place, bool *found)
{
    struct record record;
    struct view *view = cursor_view(cursor);
    return lmdb_whether_found(lmdb_find_key(cursor->txn, view, &view->finder, place, &record),
                              found);
}

static int follow_delete(MDB_cursor *cursor, const struct place *place, bool whole_key)
{
    struct position *position = &cursor->position;
    const bool was_on_new_key = position->deletion == KEY_DELETED;
    struct record next;
    bool has_next = false, key_is_left = false;
    if (position->spot == AFTER_DUPLICATES) {
        TRY(key_has_duplicates_left(cursor, place, &key_is_left));
        if (key_is_left)
            return MDB_SUCCESS;
    }

    TRY(lmdb_whether_found(lmdb_cursor_look(cursor, TO_NEXT, NO_TARGET, &next), &has_next));
    const bool next_is_duplicate = !whole_key && has_next && has_stem_of(next.key, place);
    if (!whole_key && !next_is_duplicate)
        TRY(key_has_duplicates_left(cursor, place, &key_is_left));

    if (key_is_left)
        position->spot = AFTER_DUPLICATES;
    else if (has_next)
        TRY(lmdb_cursor_land(cursor, &next));
    else
        position->spot = AFTER_ALL;
    const bool is_on_same_key = !was_on_new_key && (key_is_left || next_is_duplicate);
    position->deletion = is_on_same_key ? DUPLICATE_DELETED : KEY_DELETED;
    return MDB_SUCCESS;
}

int lmdb_cursors_follow_delete(MDB_txn *txn, MDB_dbi dbi, const struct place *place, bool whole_key)
{
    if (txn->views[dbi].descriptor.records == 0) {
        lmdb_cursors_unset(txn, dbi);
        return MDB_SUCCESS;
    }
    for (MDB_cursor *cursor = txn->cursors; cursor != NULL; cursor = cursor->next) {
        if (cursor->dbi != dbi || !is_on_key(cursor))
            continue;
        const struct position *position = &cursor->position;
        if (whole_key || position->spot == AFTER_DUPLICATES
                ? bytes_equal(place_stem(&position->place), place_stem(place))
                : bytes_equal(place_key(&position->place), place_key(place)))
            TRY(follow_delete(cursor, place, whole_key));
    }
    return MDB_SUCCESS;
}

/* ---- As transactions change ---- */

void lmdb_cursors_unset(MDB_txn *txn, MDB_dbi dbi)
{
    lock_list(txn->cursors_lock);
    for (MDB_cursor *cursor = txn->cursors; cursor != NULL; cursor = cursor->next) {
        if (cursor->dbi == dbi)
            unset(cursor);
    }
    unlock_list(txn->cursors_lock);
}

void lmdb_cursors_close_walkers(MDB_txn *txn)
{
    lock_list(txn->cursors_lock);
    for (MDB_cursor *cursor = txn->cursors; cursor != NULL; cursor = cursor->next)
        close_walker(cursor);
    unlock_list(txn->cursors_lock);
}

void lmdb_cursors_end(MDB_txn *txn)
{
    lock_list(txn->cursors_lock);
    while (txn->cursors != NULL)
        unlink_cursor(txn->cursors);
    unlock_list(txn->cursors_lock);
}

static void end_loan(MDB_cursor *cursor)
{
    struct loan *loan = cursor->loan;
    cursor->loan = loan->earlier;
    free(loan);
}

int lmdb_cursors_lend(MDB_txn *parent, MDB_txn *child)
{
    for (MDB_cursor *cursor = parent->cursors; cursor != NULL; cursor = cursor->next) {
        struct loan *loan = malloc(sizeof *loan);
        if (loan == NULL) {
            for (MDB_cursor *lent = parent->cursors; lent != cursor; lent = lent->next)
                end_loan(lent);
            return ENOMEM;
        }
        *loan = (struct loan){cursor->loan, cursor->position};
        cursor->loan = loan;
    }
    while (parent->cursors != NULL) {
        MDB_cursor *cursor = parent->cursors;
        unlink_cursor(cursor);
        link_cursor(cursor, child);
    }
    return MDB_SUCCESS;
}

void lmdb_cursors_give_back(MDB_txn *txn, bool committed)
{
    for (MDB_cursor *cursor = txn->cursors, *next = NULL; cursor != NULL; cursor = next) {
        next = cursor->next;
        unlink_cursor(cursor);
        if (cursor->loan == NULL) {
            free(cursor);
            continue;
        }
        if (!committed)
            cursor->position = cursor->loan->position;
        end_loan(cursor);
        link_cursor(cursor, txn->parent);
    }
}
