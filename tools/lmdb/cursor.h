/*
 * A cursor's position is a copy of a record's key. Its "walker", a cursor of rkv's, only makes the
 * next step cheap, and may be closed or left elsewhere at any time.
 *
 *   C1  A writer's cursor that is ON_ITEM is on a record that exists. A delete moves every cursor
 * on its record to the next one, and marks it so that MDB_NEXT yields that one.
 *
 * A garbage collector may close a reader's cursor on another thread, as Go's does. So a reader's
 * list of cursors has a lock, which outlives the transaction and its environment.
 *
 * A cursor keeps its position while its read transaction is reset and renewed, as PHP relies on
 * that. If its record has gone meanwhile, it goes on from where that was.
 */
#ifndef LMDB_CURSOR_H
#define LMDB_CURSOR_H

#include "view.h"

enum spot {
    NOWHERE,
    ON_ITEM,
    AFTER_DUPLICATES, /* of the key of `place`, which has some */
    AFTER_ALL,
};

enum deletion {
    NO_DELETION,
    DUPLICATE_DELETED, /* and its key has others */
    KEY_DELETED,
};

struct position {
    enum spot spot;
    enum deletion deletion; /* what has brought it here */
    struct place place;
};

/* Where a cursor goes back to, if the child transaction that has borrowed it is aborted. */
struct loan {
    struct loan *earlier;
    struct position position;
};

/* What a walk over one key's duplicates has found out. It holds until the next update. */
struct tally {
    uint64_t updates; /* the transaction's */
    size_t count;     /* of the duplicates, or 0 */
    size_t rank;      /* of the one that the cursor is on, from 1; or 0 */
};

struct MDB_cursor {
    MDB_txn *txn; /* NULL once that has ended */
    MDB_dbi dbi;
    MDB_cursor *next; /* in the transaction's list */
    MDB_cursor **link;
    pthread_mutex_t *list_lock; /* NULL for a writer's */
    struct loan *loan;
    rkv_cursor *walker;
    bool in_step;       /* the walker is at `position` */
    struct record seen; /* what it found there, if it is `in_step` and no update has come since */
    uint64_t seen_at;   /* the transaction's `updates` then */
    struct tally tally;
    struct position position;
};

static inline struct view *cursor_view(const MDB_cursor *cursor)
{
    return &cursor->txn->views[cursor->dbi];
}

static inline bool has_duplicates(const MDB_cursor *cursor)
{
    return view_flags(cursor_view(cursor)) & MDB_DUPSORT;
}

static inline bool is_on_key(const MDB_cursor *cursor)
{
    return cursor->position.spot == ON_ITEM || cursor->position.spot == AFTER_DUPLICATES;
}

/* LMDB asks this before it asks whether the cursor is fit for use. */
static inline bool cursor_lacks(const MDB_cursor *cursor, unsigned flags)
{
    return has_view(cursor->txn, cursor->dbi) && (view_flags(cursor_view(cursor)) & flags) != flags;
}

/* Makes it fit for use. */
static inline int cursor_check(MDB_cursor *cursor)
{
    if (cursor == NULL)
        return EINVAL;
    if (cursor->txn == NULL)
        return MDB_BAD_TXN;
    TRY(txn_check(cursor->txn));
    return has_view(cursor->txn, cursor->dbi) ? view_use(cursor->txn, cursor->dbi) : MDB_BAD_DBI;
}

/* Moves the walker, and not yet the cursor. TO_NEXT and TO_PREVIOUS go from the cursor. */
int lmdb_cursor_look(MDB_cursor *cursor, enum way way, rkv_bytes target, struct record *record);

/* Puts the cursor on the record that it has looked at last. */
int lmdb_cursor_land(MDB_cursor *cursor, const struct record *record);

/* Puts it on a record that was found in some other way. */
void lmdb_cursor_jump(MDB_cursor *cursor, const struct place *place);

/* At the start, and in the child of a fork. */
void lmdb_cursors_reset_locks(void);

/* The rest are for all cursors of a transaction. */

/* C1, after the record at `place` was deleted, or with `whole_key` all of its key. */
int lmdb_cursors_follow_delete(MDB_txn *txn, MDB_dbi dbi, const struct place *place,
                               bool whole_key);

/* Puts those of one database nowhere, and closes their walkers. */
void lmdb_cursors_unset(MDB_txn *txn, MDB_dbi dbi);

/* In the child of a fork it only forgets them. */
void lmdb_cursors_close_walkers(MDB_txn *txn);

/* A read transaction's cursors outlive it. */
void lmdb_cursors_end(MDB_txn *txn);

/* A child works with its parent's cursors too. */
int lmdb_cursors_lend(MDB_txn *parent, MDB_txn *child);

/* At the end of a write transaction. It frees those that were not lent. */
void lmdb_cursors_give_back(MDB_txn *txn, bool committed);

/* In pages.c: MDB_GET_MULTIPLE and its kin. */

int lmdb_page_get(MDB_cursor *cursor, MDB_val *page);
int lmdb_page_get_previous(MDB_cursor *cursor, MDB_val *page);
void lmdb_pages_free(MDB_txn *txn);

#endif
