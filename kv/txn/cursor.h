/*
 * A transaction's cursor merges two: one on its snapshot, and one on its writes. Its place is a
 * copy of a key, so the writes may change under it. What it passes over goes into the read set.
 *
 * Taking the first record again and again, and deleting it, would pass over all the earlier deletes
 * each time. So the map remembers the last long gap in each direction, and a cursor jumps that.
 */
#ifndef KV_TXN_CURSOR_H
#define KV_TXN_CURSOR_H

#include "maps/cursor.h"
#include "txn/transaction.h"

struct txn_cursor {
    rkv_txn *txn; /* NULL once that has ended */
    struct txn_cursor *next;
    struct txn_cursor **link; /* that leads here */
    struct txn_map *map;
    struct range_read *last_range;

    /* The key after the last record's is in one, while the next is put in the other. */
    struct held_key places[2];
    bool place;

    /* Both stand at or beyond that record, as long as the map's counts are these. */
    bool forward;
    uint64_t changes;
    uint64_t generation;
    struct write_place own;
    struct cursor snapshot; /* its range is the owner's to set */
};

rkv_status txn_cursor_open(struct txn_cursor *cursor, rkv_txn *txn, rkv_map *map);
void txn_cursor_close(struct txn_cursor *cursor);

/* Tells the cursors of one level that it has ended. */
void txn_cursors_end(rkv_txn *txn);

/* As cursor_seek() and cursor_step(), in a map that exists. `*record` is NULL past the end. */
rkv_status txn_cursor_seek(struct txn_cursor *cursor, bool forward, struct key start,
                           const struct version **record);
rkv_status txn_cursor_step(struct txn_cursor *cursor, bool forward, const struct version **record);

/* Each comes before a change that may put a record into a gap. */
void gaps_note_put(struct txn_map *map, struct arena *arena, struct key hashed);
void gaps_forget(struct txn_map *map);

#endif
