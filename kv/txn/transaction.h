/*
 * A transaction until its commit: a snapshot, what it has read from that, and what it has written
 * over it. Transactions use optimistic concurrency control, so nobody else knows of any of this.
 *
 * A child works on the same read set and write sets as its parent. While one is open, each change
 * is also put in an undo log. So its cost follows its own size.
 *
 * Once it has read many keys, a read that is followed at once by a put of its key is "folded": it
 * leaves the read set, and becomes that write's expectation. So a load that looks before each put
 * costs little more than a blind one. Whatever would lose an expectation unfolds it first.
 *
 * A call that fails leaves the writes as they were. Keys come with their hashes.
 */
#ifndef KV_TXN_TRANSACTION_H
#define KV_TXN_TRANSACTION_H

#include "base/vector.h"
#include "txn/drafts.h"
#include "txn/read_set.h"
#include "txn/write_set.h"

enum map_fate {
    MAP_KEPT,
    MAP_CLEARED,
    MAP_DROPPED,
    MAP_MADE, /* perhaps after it was dropped */
};

/* What a transaction has made of a map. Unless that is kept, the writes are all that it holds. */
struct map_view {
    enum map_fate fate;
    struct write_set writes;
};

/* A range in which a cursor has found nothing. All zeros is none. */
struct gap {
    struct held_range range;
    bool is_known;
};

/* A map that the transaction has touched. */
struct txn_map {
    struct txn_map *next;
    rkv_map *map;
    struct index *base; /* its index in the snapshot; if it has none, it reads as empty */
    struct map_view view;
    bool exists;    /* it has been seen to, and so the writes have their kind */
    bool may_write; /* it has been seen to since the snapshot */
    bool was_read;  /* so it must still be the same map at the commit */
    bool has_folded_reads;

    /* For cursors. */
    uint64_t changes;    /* counts those that may move a write */
    uint64_t generation; /* counts those of the whole view */
    struct gap *gaps;    /* one for each direction, once a cursor is open */
    struct range_read *last_range;

    /* For the commit. */
    struct index *current; /* or NULL */
    struct index *target;  /* of the writes, or NULL */
};

/* One level of nesting. */
struct rkv_txn {
    struct transaction *whole;
    rkv_txn *parent;
    rkv_txn *child;
    size_t undo_start;
    struct txn_cursor *cursors;
};

struct transaction {
    rkv_txn outermost;
    rkv_snapshot snapshot;
    struct txn_map *maps; /* the last one used comes first */
    size_t map_count;
    struct read_set reads;
    struct vector undo;
    struct drafts drafts;
    uint64_t image_bytes; /* put in the arena since the file last took no draft */
    struct arena arena;

    /* For the commit. */
    struct snapshot_slot *stand_in; /* for its snapshot's, or NULL: see txn/advance.h */
    bool must_reclaim; /* once its snapshot has ended, which sees all that it replaced */
};

/* Sets all but the snapshot. */
void transaction_init(struct transaction *txn);

/* Frees what it holds, but for the snapshot. It has no child. */
void transaction_free(struct transaction *txn);

/* Whether a commit would have anything to do. */
bool transaction_has_writes(const struct transaction *txn);

/* txn/access.c */

/* Each gives RKV_NO_MAP unless the transaction can read the map, or write it. */
rkv_status txn_map_to_read(struct transaction *txn, rkv_map *map, struct txn_map **txn_map);
rkv_status txn_map_to_write(struct transaction *txn, rkv_map *map, struct txn_map **txn_map);

/* Gives RKV_NO_MAP, as a read, if neither the snapshot nor the transaction has known such a map.
 * `map` may be a stand-in. */
rkv_status txn_check_name(struct transaction *txn, rkv_map *map);

/* Gives the key's record, or RKV_NOT_FOUND. */
rkv_status txn_read(struct transaction *txn, rkv_map *map, struct key key,
                    const struct version **record);

rkv_status txn_write(struct transaction *txn, rkv_map *map, const struct content *content);

/* Puts the map's folded reads back in the read set. */
rkv_status txn_unfold_reads(struct transaction *txn, struct txn_map *map);

/* `*kind` is the kind wanted, and then the kind that it has. */
rkv_status txn_open_map(struct transaction *txn, rkv_map *map, rkv_kind *kind);

rkv_status txn_clear_map(struct transaction *txn, rkv_map *map);
rkv_status txn_drop_map(struct transaction *txn, rkv_map *map);

/* txn/nesting.c */

/* Each makes the change, and keeps what it replaces for as long as a child may be aborted. */
rkv_status txn_replace_image(struct transaction *txn, struct txn_map *map, struct key key,
                             struct version *image);
rkv_status txn_replace_view(struct transaction *txn, struct txn_map *map, struct map_view view);

rkv_status txn_begin_child(rkv_txn *parent, rkv_txn **child);

/* Each frees a child that has none itself. */
void txn_commit_child(rkv_txn *child);
void txn_abort_child(rkv_txn *child);

#endif
