/*
 * Snapshot slots: the published times of snapshots. A snapshot slot holds no epoch.
 *
 *   P1  A snapshot slot is published before its time is taken from the clock, and whoever meets one
 *       without a time gives it one. So a snapshot set misses only snapshot slots whose times are
 *       not before its start.
 *   P2  `open_snapshots` rises before a snapshot slot is taken and falls after it is free. A death
 *       in between leaves it too high, which costs only time.
 *   P3  So do the counts of its groups: of the 64, 4,096 and 262,144 slots around it. A search
 *       passes over a group whose count is 0, so it costs little however large the table once had
 *       to be. The first group of each size has no count, and a slot in the header needs none.
 */
#ifndef KV_BASE_SNAPSHOT_SLOT_H
#define KV_BASE_SNAPSHOT_SLOT_H

#include "base/store.h"

rkv_status snapshot_slot_take(const rkv_store *store, bool for_transaction,
                              struct snapshot_slot **slot, uint64_t *time);
void snapshot_slot_release(const rkv_store *store, struct snapshot_slot *slot);

/* For a transaction whose reads may be checked after it has taken its time (D2). From now on the
 * tombstones that are newer than its snapshot stay in their indexes. */
void snapshot_slot_begin_commit(struct snapshot_slot *slot);

/* Gives it the present time, as if it had ended and begun again. */
void snapshot_slot_renew(const rkv_store *store, struct snapshot_slot *slot);

/* Visits each, taken or not. */
typedef void snapshot_slot_visitor(void *context, const struct snapshot_slot *slot);
void snapshot_slots_visit(const rkv_store *store, snapshot_slot_visitor *visit, void *context);

/* The latest time among those that began by `began_ms` and are not committing; or 0. */
uint64_t snapshot_slots_latest(const rkv_store *store, uint64_t began_ms);

/* Ends those of a dead handle. */
void snapshot_slots_release(const rkv_store *store, unsigned handle_slot);

enum {
    SNAPSHOT_RANGES = 128
};

/* The times of the open snapshot slots. If they are too many, those closest together count as one
 * range. */
struct snapshot_set {
    uint64_t began;  /* it tells nothing of later times */
    uint64_t oldest; /* NEVER if there is none */
    uint64_t oldest_transaction;
    uint64_t oldest_commit;
    uint64_t oldest_began_ms;
    size_t open;
    size_t count;
    struct range {
        uint64_t first;
        uint64_t last;
    } ranges[SNAPSHOT_RANGES]; /* ascending, and apart */
};

void snapshot_set_read(const rkv_store *store, struct snapshot_set *snapshots);

/* Whether a snapshot slot may lie in [born, died). */
bool snapshot_set_sees(const struct snapshot_set *snapshots, uint64_t born, uint64_t died);

#endif
