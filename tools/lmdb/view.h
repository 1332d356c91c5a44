/* A database as one transaction sees it: its descriptor, and searches among its records. */
#ifndef LMDB_VIEW_H
#define LMDB_VIEW_H

#include "txn.h"

/* Makes a view of each shared handle, or copies the parent's. The root has been read. */
void lmdb_views_begin(MDB_txn *txn);

/* Closes and frees what they have made on demand. */
void lmdb_views_release(MDB_txn *txn);
void lmdb_view_release(struct view *view);

/* Stores the dirty descriptors and the root, if there are any. */
int lmdb_views_store(MDB_txn *txn, bool *any);

/* Gives MDB_NOTFOUND if the transaction sees no such map. */
int lmdb_find_map(MDB_txn *txn, const char *name, rkv_map **map);

/* Gives MDB_NOTFOUND if it sees none under that name. */
int lmdb_find_descriptor(MDB_txn *txn, rkv_bytes name, struct descriptor *descriptor);

int lmdb_view_load(MDB_txn *txn, MDB_dbi dbi);
int lmdb_refuse_comparator(void);

/* Makes a valid view fit for searches and updates. */
static inline int view_use(MDB_txn *txn, MDB_dbi dbi)
{
    if (atomic_load_explicit(&txn->env->handles[dbi].is_refused, memory_order_relaxed))
        return lmdb_refuse_comparator();
    return txn->views[dbi].is_loaded ? MDB_SUCCESS : lmdb_view_load(txn, dbi);
}

/* A database that has been dropped through another handle reads as empty, but takes no writes. */
static inline int view_use_to_write(MDB_txn *txn, MDB_dbi dbi)
{
    TRY(view_use(txn, dbi));
    return txn->views[dbi].map != NULL ? MDB_SUCCESS : MDB_BAD_DBI;
}

/* Replaces the descriptor, and keeps the root's count of pages in step. */
void lmdb_view_describe(MDB_txn *txn, struct view *view, const struct descriptor *descriptor);

/* Counts the records anew if a program has written the map other than through this library. */
int lmdb_view_verify_counts(MDB_txn *txn, struct view *view);

enum way {
    TO_FIRST,
    TO_LAST,
    TO_NEXT, /* These two go from where the walker is. */
    TO_PREVIOUS,
    TO_AT_OR_AFTER, /* These three take a target. */
    TO_AFTER,
    TO_BEFORE,
};

#define NO_TARGET ((rkv_bytes){NULL, 0})

/* Moves `*walker`, which it opens if that is NULL. */
int lmdb_walk(const MDB_txn *txn, const struct view *view, rkv_cursor **walker, enum way way,
              rkv_bytes target, struct record *record);

/* Finds the first record of the key of `place`. */
int lmdb_find_key(const MDB_txn *txn, const struct view *view, rkv_cursor **walker,
                  const struct place *place, struct record *record);

/* Finds the last one, in a database with duplicates. */
int lmdb_find_last_duplicate(const MDB_txn *txn, const struct view *view, rkv_cursor **walker,
                             const struct place *place, struct record *record);

/* The item of a record that the transaction has found. */
static inline int view_item(MDB_txn *txn, MDB_dbi dbi, struct record record, struct item *item)
{
    struct reservation *reserved = txn->reservation;
    if (reserved != NULL && reserved->dbi == dbi &&
        bytes_equal(record.key, place_key(&reserved->place)))
        record.value = (rkv_bytes){reserved->value, reserved->size};

    const unsigned flags = view_flags(&txn->views[dbi]);
    if (!stores_items_as_given(flags))
        return lmdb_decode(flags, &record, item);
    *item = (struct item){{record.key.size, (void *)record.key.data},
                          {record.value.size, (void *)record.value.data}};
    return MDB_SUCCESS;
}

#endif
