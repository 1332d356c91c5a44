/* mdb_get(), mdb_cursor_get() and mdb_cursor_count(). */
#include "cursor.h"

/* lmdb.h forbids it, but programs get through one reader on several threads, and LMDB bears that.
 */
static int find_for_any_thread(MDB_txn *txn, struct view *view, const struct place *place,
                               struct record *record)
{
    rkv_cursor *own = NULL;
    const bool is_taken = __atomic_exchange_n(&view->is_finding, true, __ATOMIC_ACQUIRE);
    const int error = lmdb_find_key(txn, view, is_taken ? &own : &view->finder, place, record);
    if (is_taken)
        rkv_cursor_close(own);
    else
        __atomic_store_n(&view->is_finding, false, __ATOMIC_RELEASE);
    return error;
}

int mdb_get(MDB_txn *txn, MDB_dbi dbi, MDB_val *key, MDB_val *data)
{
    if (key == NULL || data == NULL || !has_user_view(txn, dbi))
        return EINVAL;
    TRY(txn_check(txn));
    if (key->mv_size == 0)
        return MDB_BAD_VALSIZE;
    TRY(view_use(txn, dbi));

    struct view *view = &txn->views[dbi];
    struct record record = {.key = {key->mv_data, key->mv_size}};
    struct place place;
    if (stores_items_as_given(view_flags(view)) && key->mv_size <= RKV_MAX_KEY_SIZE) {
        TRY(txn_get(txn, view->map, record.key, &record.value));
    } else {
        lmdb_encode_key(view_flags(view), key, &place);
        TRY(find_for_any_thread(txn, view, &place, &record));
    }

    struct item item;
    TRY(view_item(txn, dbi, record, &item));
    *data = item.value;
    return MDB_SUCCESS;
}

/* Each of the moves below leaves the cursor on `record`, or else says where it is. */

static int go(MDB_cursor *cursor, enum way way, rkv_bytes target, struct record *record)
{
    TRY(lmdb_cursor_look(cursor, way, target, record));
    return lmdb_cursor_land(cursor, record);
}

/* It stays where it is if the record is of another key. */
static int go_within_key(MDB_cursor *cursor, enum way way, rkv_bytes target, struct record *record)
{
    TRY(lmdb_cursor_look(cursor, way, target, record));
    return has_stem_of(record->key, &cursor->position.place) ? lmdb_cursor_land(cursor, record)
                                                             : MDB_NOTFOUND;
}

static int stay(MDB_cursor *cursor, struct record *record)
{
    if (cursor->in_step && cursor->seen_at == cursor->txn->updates) {
        *record = cursor->seen;
        cursor->position.deletion = NO_DELETION;
        return MDB_SUCCESS;
    }
    /* A search, unlike a get, gives the record's key from the store. */
    return go(cursor, TO_AT_OR_AFTER, place_key(&cursor->position.place), record);
}

static int go_beside_end_of_key(MDB_cursor *cursor, enum way way, struct record *record)
{
    struct place beyond;
    lmdb_place_beyond_key(&cursor->position.place, &beyond);
    return go(cursor, way, place_key(&beyond), record);
}

static int next_key(MDB_cursor *cursor, struct record *record)
{
    /* Most keys have few duplicates, and a step is much cheaper than a search. */
    if (cursor->in_step) {
        TRY(lmdb_cursor_look(cursor, TO_NEXT, NO_TARGET, record));
        if (!has_stem_of(record->key, &cursor->position.place))
            return lmdb_cursor_land(cursor, record);
    }
    return go_beside_end_of_key(cursor, TO_AT_OR_AFTER, record);
}

static int next(MDB_cursor *cursor, MDB_cursor_op op, struct record *record)
{
    const struct position *position = &cursor->position;
    if (position->deletion == KEY_DELETED && op == MDB_NEXT_DUP)
        return MDB_NOTFOUND;
    if (position->spot == NOWHERE)
        return go(cursor, TO_FIRST, NO_TARGET, record);
    if (position->spot == AFTER_ALL)
        return MDB_NOTFOUND;
    if (position->deletion == KEY_DELETED && position->spot == ON_ITEM)
        return stay(cursor, record);
    if (!has_duplicates(cursor))
        return go(cursor, TO_NEXT, NO_TARGET, record);

    if (position->spot == AFTER_DUPLICATES || op == MDB_NEXT_NODUP)
        return op == MDB_NEXT_DUP ? MDB_NOTFOUND : next_key(cursor, record);
    if (position->deletion == DUPLICATE_DELETED)
        return stay(cursor, record);
    return (op == MDB_NEXT ? go : go_within_key)(cursor, TO_NEXT, NO_TARGET, record);
}

static int previous(MDB_cursor *cursor, MDB_cursor_op op, struct record *record)
{
    const struct position *position = &cursor->position;
    if (!is_on_key(cursor))
        return go(cursor, TO_LAST, NO_TARGET, record);
    if (!has_duplicates(cursor))
        return go(cursor, TO_PREVIOUS, NO_TARGET, record);

    if (op == MDB_PREV_NODUP)
        return go(cursor, TO_BEFORE, place_stem(&position->place), record);
    if (position->spot == AFTER_DUPLICATES)
        return go_beside_end_of_key(cursor, TO_BEFORE, record);
    return (op == MDB_PREV ? go : go_within_key)(cursor, TO_PREVIOUS, NO_TARGET, record);
}

static int current(MDB_cursor *cursor, struct record *record)
{
    if (cursor->position.spot != ON_ITEM)
        return cursor->position.spot == NOWHERE ? EINVAL : MDB_NOTFOUND;
    const size_t rank = cursor->tally.rank;
    TRY(stay(cursor, record));
    cursor->tally.rank = rank;
    return MDB_SUCCESS;
}

static int end_of_duplicates(MDB_cursor *cursor, bool first, struct record *record)
{
    if (cursor->position.spot == NOWHERE)
        return EINVAL;
    if (!has_duplicates(cursor))
        return MDB_INCOMPATIBLE;
    if (cursor->position.spot == AFTER_ALL)
        return MDB_NOTFOUND;
    return first ? go(cursor, TO_AT_OR_AFTER, place_stem(&cursor->position.place), record)
                 : go_beside_end_of_key(cursor, TO_BEFORE, record);
}

/* A search that finds nothing leaves the cursor after all, if there is anything. */
static int search(MDB_cursor *cursor, rkv_bytes target, struct record *record)
{
    const int error = go(cursor, TO_AT_OR_AFTER, target, record);
    if (error == MDB_NOTFOUND) {
        cursor->position.spot = cursor_view(cursor)->descriptor.records != 0 ? AFTER_ALL : NOWHERE;
        cursor->position.deletion = NO_DELETION;
    }
    return error;
}

/* If the key is missing, the cursor is left on the next one. */
static int set(MDB_cursor *cursor, const struct place *wanted, struct record *record)
{
    TRY(search(cursor, place_stem(wanted), record));
    return bytes_equal(place_stem(&cursor->position.place), place_stem(wanted)) ? MDB_SUCCESS
                                                                                : MDB_NOTFOUND;
}

/* MDB_SET returns no key, so a get will do. */
static int set_quickly(MDB_cursor *cursor, const struct place *wanted, struct record *record)
{
    if (has_duplicates(cursor) ||
        txn_get(cursor->txn, cursor_view(cursor)->map, place_key(wanted), &record->value) != 0)
        return set(cursor, wanted, record);
    lmdb_cursor_jump(cursor, wanted);
    record->key = place_key(&cursor->position.place);
    return MDB_SUCCESS;
}

/* Whether the key has a duplicate on that side of the cursor. */
static int has_neighbor(MDB_cursor *cursor, enum way way, bool *found)
{
    struct record other;
    TRY(lmdb_whether_found(lmdb_cursor_look(cursor, way, NO_TARGET, &other), found));
    *found = *found && has_stem_of(other.key, &cursor->position.place);
    return MDB_SUCCESS;
}

static int set_both(MDB_cursor *cursor, struct place *wanted, const MDB_val *data, bool exactly,
                    struct record *record)
{
    bool found = false;
    lmdb_encode_duplicate(view_flags(cursor_view(cursor)), data, wanted);
    TRY(lmdb_whether_found(lmdb_cursor_look(cursor, TO_AT_OR_AFTER, place_key(wanted), record),
                           &found));
    if (found && has_stem_of(record->key, wanted)) {
        TRY(lmdb_cursor_land(cursor, record));
        /* LMDB cannot search several values for an empty one. */
        bool has_several = false;
        if (data->mv_size == 0 && record->key.size > wanted->size)
            TRY(has_neighbor(cursor, TO_NEXT, &has_several));
        if (has_several)
            return MDB_BAD_VALSIZE;
        return !exactly || bytes_equal(record->key, place_key(wanted)) ? MDB_SUCCESS : MDB_NOTFOUND;
    }
    TRY(set(cursor, wanted, record));
    cursor->position.spot = AFTER_DUPLICATES;
    cursor->in_step = false;
    return MDB_NOTFOUND;
}

static int seek(MDB_cursor *cursor, const MDB_val *key, const MDB_val *data, MDB_cursor_op op,
                struct record *record)
{
    const bool both = op == MDB_GET_BOTH || op == MDB_GET_BOTH_RANGE;
    if (both && (data == NULL || !has_duplicates(cursor)))
        return data == NULL ? EINVAL : MDB_INCOMPATIBLE;
    if (key == NULL)
        return EINVAL;
    if (key->mv_size == 0)
        return MDB_BAD_VALSIZE;

    struct place wanted;
    lmdb_encode_key(view_flags(cursor_view(cursor)), key, &wanted);
    if (both)
        return set_both(cursor, &wanted, data, op == MDB_GET_BOTH, record);
    if (op == MDB_SET_RANGE)
        return search(cursor, place_key(&wanted), record);
    return (op == MDB_SET ? set_quickly : set)(cursor, &wanted, record);
}

static int move(MDB_cursor *cursor, const MDB_val *key, const MDB_val *data, MDB_cursor_op op,
                struct record *record)
{
    switch (op) {
    case MDB_FIRST:
        return go(cursor, TO_FIRST, NO_TARGET, record);
    case MDB_LAST:
        return go(cursor, TO_LAST, NO_TARGET, record);
    case MDB_FIRST_DUP:
    case MDB_LAST_DUP:
        return data != NULL ? end_of_duplicates(cursor, op == MDB_FIRST_DUP, record) : EINVAL;
    case MDB_GET_CURRENT:
        return current(cursor, record);
    case MDB_NEXT:
    case MDB_NEXT_DUP:
    case MDB_NEXT_NODUP:
        return next(cursor, op, record);
    case MDB_PREV:
    case MDB_PREV_DUP:
    case MDB_PREV_NODUP:
        return previous(cursor, op, record);
    case MDB_SET:
    case MDB_SET_KEY:
    case MDB_SET_RANGE:
    case MDB_GET_BOTH:
    case MDB_GET_BOTH_RANGE:
        return seek(cursor, key, data, op, record);
    default:
        return EINVAL;
    }
}

static int returns_key(MDB_cursor *cursor, MDB_cursor_op op, bool *returns)
{
    *returns = op != MDB_SET && op != MDB_GET_BOTH && op != MDB_GET_BOTH_RANGE;
    if (op != MDB_FIRST_DUP && op != MDB_LAST_DUP)
        return MDB_SUCCESS;

    /* These two give it only if it has one value. */
    bool has_more = false;
    TRY(has_neighbor(cursor, op == MDB_FIRST_DUP ? TO_NEXT : TO_PREVIOUS, &has_more));
    *returns = !has_more;
    return MDB_SUCCESS;
}

static int get_item(MDB_cursor *cursor, MDB_val *key, MDB_val *data, MDB_cursor_op op)
{
    struct record record;
    struct item item;
    TRY(move(cursor, key, data, op, &record));
    TRY(view_item(cursor->txn, cursor->dbi, record, &item));
    bool sets_key = false;
    if (key != NULL)
        TRY(returns_key(cursor, op, &sets_key));
    if (sets_key)
        *key = item.key;
    if (data != NULL)
        *data = item.value;
    return MDB_SUCCESS;
}

static int get_page(MDB_cursor *cursor, MDB_val *key, MDB_val *data, MDB_cursor_op op)
{
    if (data == NULL || (op == MDB_GET_MULTIPLE && cursor->position.spot == NOWHERE))
        return EINVAL;
    if (cursor_lacks(cursor, MDB_DUPSORT | MDB_DUPFIXED))
        return MDB_INCOMPATIBLE;
    if (op == MDB_PREV_MULTIPLE) {
        if (cursor->position.spot == NOWHERE)
            TRY(get_item(cursor, key, data, MDB_LAST));
        return lmdb_page_get_previous(cursor, data);
    }
    if (op == MDB_NEXT_MULTIPLE) {
        const size_t rank = cursor->tally.rank;
        TRY(get_item(cursor, key, data, MDB_NEXT_DUP));
        cursor->tally.rank = rank != 0 ? rank + 1 : 0;
    }
    return lmdb_page_get(cursor, data);
}

/* A move that fails uses up the mark of a delete too. But among several duplicates LMDB has a
 * second mark, which only a step back takes away. */
static void use_up_mark(MDB_cursor *cursor, MDB_cursor_op op)
{
    bool keeps = op != MDB_PREV && op != MDB_PREV_DUP && has_duplicates(cursor) &&
                 cursor->position.spot == ON_ITEM;
    if (keeps && cursor->position.deletion == KEY_DELETED)
        (void)has_neighbor(cursor, TO_NEXT, &keeps);
    cursor->position.deletion = keeps ? DUPLICATE_DELETED : NO_DELETION;
}

int mdb_cursor_get(MDB_cursor *cursor, MDB_val *key, MDB_val *data, MDB_cursor_op op)
{
    TRY(cursor_check(cursor));
    if (cursor->tally.updates != cursor->txn->updates)
        cursor->tally = (struct tally){.updates = cursor->txn->updates};

    const bool by_page =
        op == MDB_GET_MULTIPLE || op == MDB_NEXT_MULTIPLE || op == MDB_PREV_MULTIPLE;
    const int error = (by_page ? get_page : get_item)(cursor, key, data, op);

    if (cursor->position.deletion != NO_DELETION)
        use_up_mark(cursor, op);
    return error;
}

int mdb_cursor_count(MDB_cursor *cursor, size_t *countp)
{
    if (cursor == NULL || countp == NULL)
        return EINVAL;
    if (cursor_lacks(cursor, MDB_DUPSORT))
        return MDB_INCOMPATIBLE;
    TRY(cursor_check(cursor));
    if (!is_on_key(cursor))
        return cursor->position.spot == NOWHERE ? EINVAL : MDB_NOTFOUND;

    MDB_txn *txn = cursor->txn;
    if (cursor->tally.updates != txn->updates)
        cursor->tally = (struct tally){.updates = txn->updates};
    if (cursor->tally.count == 0) {
        struct view *view = cursor_view(cursor);
        struct record record;
        size_t count = 0;
        int error = lmdb_find_key(txn, view, &view->finder, &cursor->position.place, &record);
        for (; error == MDB_SUCCESS && has_stem_of(record.key, &cursor->position.place); count++)
            error = lmdb_walk(txn, view, &view->finder, TO_NEXT, NO_TARGET, &record);
        if (error != MDB_NOTFOUND)
            TRY(error);
        cursor->tally.count = count;
    }
    *countp = cursor->tally.count;
    return MDB_SUCCESS;
}
