/*
 * Storing and removing items, with the counts and the cursors kept in step. The view is loaded, and
 * the sizes have been checked. A failure in the middle leaves the transaction failed.
 */
#ifndef LMDB_ITEMS_H
#define LMDB_ITEMS_H

#include "view.h"

/* Each stores the reserved value, if there is one. After the first it may still be filled, after
 * the second its memory is the caller's to free, and the third frees it. */
int lmdb_store_reservation(MDB_txn *txn);
int lmdb_take_reservation(MDB_txn *txn, struct reservation **taken);
int lmdb_settle_reservation(MDB_txn *txn);

/* Gives the view's `last`. */
int lmdb_last_place(MDB_txn *txn, struct view *view, const struct place **last);

/* Reads the record's value, unless `last` shows that there is none. */
int lmdb_look_up(MDB_txn *txn, struct view *view, const struct place *place, rkv_bytes *value);

/* `old` is the value of the record at `place`, or NULL if there is none. With `reserve` it sets the
 * item's value to memory for the program to fill. */
int lmdb_store_item(MDB_txn *txn, MDB_dbi dbi, const struct place *place, const rkv_bytes *old,
                    struct item *item, bool reserve);

/* Removes the record at `place`, or all the duplicates of its key. */
int lmdb_remove_item(MDB_txn *txn, MDB_dbi dbi, const struct place *place);
int lmdb_remove_key(MDB_txn *txn, MDB_dbi dbi, const struct place *place);

#endif
