#include "base/snapshot_slot.h"

#include "base/table.h"
#include "base/wait.h"

#include <string.h>

/* Above these bits lies the snapshot slot's time. Until it has one, the time of its last use lies
 * there, so that a stalled helper cannot hand a stale time to a later use. */
enum {
    SNAPSHOT_TAKEN = 1,
    SNAPSHOT_TIMED = 2,
    SNAPSHOT_TRANSACTION = 4,
    SNAPSHOT_COMMITTING = 8,
    SNAPSHOT_FLAGS = 15,
    SNAPSHOT_TIME_SHIFT = 4,
};

enum {
    GROUP_BITS = 6
};

static THREAD_LOCAL uint32_t slot_hint;

static struct array snapshot_slots_of(const rkv_store *store)
{
    return (struct array){&store->shared->snapshot_slot_table, store->header->snapshot_slots,
                          HEADER_SNAPSHOT_SLOTS, sizeof(struct snapshot_slot)};
}

static uint64_t group_size(unsigned level)
{
    return UINT64_C(1) << GROUP_BITS * (level + 1);
}

/* P3. */
static void count_in_groups(const rkv_store *store, uint64_t number, int change)
{
    for (unsigned level = 0; level < SNAPSHOT_GROUP_LEVELS && number >= group_size(level);
         level++) {
        struct snapshot_slot *first =
            array_at(snapshot_slots_of(store), number - number % group_size(level));
        INVARIANT(P3, change > 0 || atomic_load(&first->occupied[level]) != 0);
        atomic_fetch_add(&first->occupied[level], (uint32_t)change);
    }
}

/* The size of the largest empty group that starts at this slot, or 0. */
static uint64_t empty_from(const struct snapshot_slot *slot, uint64_t number)
{
    uint64_t empty = 0;
    for (unsigned level = 0;
         level < SNAPSHOT_GROUP_LEVELS && number != 0 && number % group_size(level) == 0 &&
         atomic_load(&slot->occupied[level]) == 0;
         level++)
        empty = group_size(level);
    return empty;
}

/* The next slot below `used` that may be taken, or NULL. `*next` starts as 0. */
static struct snapshot_slot *next_slot(const rkv_store *store, uint64_t used, uint64_t *next)
{
    while (*next < used) {
        struct snapshot_slot *slot = array_at(snapshot_slots_of(store), *next);
        const uint64_t empty = empty_from(slot, *next);
        *next += most(empty, 1);
        if (empty == 0)
            return slot;
    }
    return NULL;
}

/* Returns the snapshot slot's state once it is timed or free. */
static uint64_t stamp_slot(const rkv_store *store, struct snapshot_slot *slot)
{
    uint64_t state = atomic_load(&slot->state);
    while ((state & (SNAPSHOT_TAKEN | SNAPSHOT_TIMED)) == SNAPSHOT_TAKEN) {
        const uint64_t time = atomic_fetch_add(&store->shared->clock, 2);
        const uint64_t timed =
            time << SNAPSHOT_TIME_SHIFT | (state & SNAPSHOT_FLAGS) | SNAPSHOT_TIMED;

        /* Memory order: P1, against snapshot_set_read(); the first to set a time wins. Persist
         * order: none, as it does not outlive a recovery. */
        if (atomic_compare_exchange_strong(&slot->state, &state, timed))
            return timed;
    }
    return state;
}

/* The table is kept half empty if that needs no wait, so the search takes constant time. */
static rkv_status make_room_for(const rkv_store *store, uint64_t open)
{
    const struct array snapshot_slots = snapshot_slots_of(store);
    const unsigned promptly = EXTEND_FROM_RESERVE | EXTEND_PROMPTLY;
    uint64_t added = 0;
    while (array_used(snapshot_slots) < 2 * open &&
           array_extend(store, snapshot_slots, promptly, &added) == RKV_OK)
        continue;
    while (array_used(snapshot_slots) < open)
        TRY(array_extend(store, snapshot_slots, EXTEND_FROM_RESERVE, &added));
    return RKV_OK;
}

/* A reaper lowers the counts of each slot that names the dead, so they are raised first. */
static bool try_slot(const rkv_store *store, struct snapshot_slot *slot, uint32_t number)
{
    if (atomic_load(&slot->handle_slot) != 0)
        return false;
    atomic_store_explicit(&slot->number, number, memory_order_relaxed);
    count_in_groups(store, number, 1);

    /* Memory order: after the counts (P3), and acquires the slot from snapshot_slot_release().
     * Persist order: none, as it does not outlive a recovery. */
    uint64_t nobody = 0;
    if (atomic_compare_exchange_strong(&slot->handle_slot, &nobody, store->handle_slot))
        return true;
    count_in_groups(store, number, -1);
    return false;
}

static rkv_status take_slot(const rkv_store *store, uint64_t flags, struct snapshot_slot **taken)
{
    const struct array snapshot_slots = snapshot_slots_of(store);
    const uint64_t open = atomic_fetch_add(&store->shared->open_snapshots, 1) + 1;
    const rkv_status status = make_room_for(store, open);
    if (status != RKV_OK) {
        atomic_fetch_sub(&store->shared->open_snapshots, 1);
        return status;
    }

    for (uint32_t number = slot_hint;; number++) {
        if (number >= array_used(snapshot_slots))
            number = 0;
        *taken = array_at(snapshot_slots, number);
        if (try_slot(store, *taken, number)) {
            atomic_fetch_or(&(*taken)->state, flags);
            slot_hint = number;
            return RKV_OK;
        }
    }
}

rkv_status snapshot_slot_take(const rkv_store *store, bool for_transaction,
                              struct snapshot_slot **slot, uint64_t *time)
{
    TRY(take_slot(store, for_transaction ? SNAPSHOT_TAKEN | SNAPSHOT_TRANSACTION : SNAPSHOT_TAKEN,
                  slot));
    atomic_store_explicit(&(*slot)->began_ms, coarse_now_ms(), memory_order_relaxed);
    *time = stamp_slot(store, *slot) >> SNAPSHOT_TIME_SHIFT;
    return RKV_OK;
}

void snapshot_slot_begin_commit(struct snapshot_slot *slot)
{
    atomic_fetch_or(&slot->state, SNAPSHOT_COMMITTING);
}

void snapshot_slot_renew(const rkv_store *store, struct snapshot_slot *slot)
{
    atomic_fetch_and(&slot->state, ~(uint64_t)SNAPSHOT_TIMED); /* P1 */
    (void)stamp_slot(store, slot);
}

void snapshot_slot_release(const rkv_store *store, struct snapshot_slot *slot)
{
    INVARIANT(P1,
              (atomic_load(&slot->state) & (SNAPSHOT_TAKEN | SNAPSHOT_TIMED)) != SNAPSHOT_TAKEN);
    INVARIANT(P2, atomic_load(&store->shared->open_snapshots) != 0);

    /* Memory order: hands the snapshot's reads to snapshot_set_read(), and so to a free. */
    atomic_store_explicit(&slot->began_ms, 0, memory_order_relaxed);
    atomic_store_explicit(&slot->state, atomic_load(&slot->state) & ~(uint64_t)SNAPSHOT_FLAGS,
                          memory_order_release);
    atomic_store_explicit(&slot->handle_slot, 0, memory_order_release);
    count_in_groups(store, atomic_load_explicit(&slot->number, memory_order_relaxed), -1);
    atomic_fetch_sub(&store->shared->open_snapshots, 1);
}

void snapshot_slots_visit(const rkv_store *store, snapshot_slot_visitor *visit, void *context)
{
    const uint64_t used = array_used(snapshot_slots_of(store));
    uint64_t next = 0;
    for (struct snapshot_slot *slot; (slot = next_slot(store, used, &next)) != NULL;)
        visit(context, slot);
}

uint64_t snapshot_slots_latest(const rkv_store *store, uint64_t began_ms)
{
    const uint64_t used = array_used(snapshot_slots_of(store));
    uint64_t next = 0;
    uint64_t latest = 0;
    for (struct snapshot_slot *slot; (slot = next_slot(store, used, &next)) != NULL;) {
        const uint64_t state = stamp_slot(store, slot);
        const uint64_t began = atomic_load_explicit(&slot->began_ms, memory_order_relaxed);
        if ((state & (SNAPSHOT_TAKEN | SNAPSHOT_COMMITTING)) == SNAPSHOT_TAKEN && began != 0 &&
            began <= began_ms)
            latest = most(latest, state >> SNAPSHOT_TIME_SHIFT);
    }
    return latest;
}

void snapshot_slots_release(const rkv_store *store, unsigned handle_slot)
{
    const uint64_t used = array_used(snapshot_slots_of(store));
    uint64_t next = 0;
    for (struct snapshot_slot *slot; (slot = next_slot(store, used, &next)) != NULL;) {
        if (atomic_load(&slot->handle_slot) == handle_slot) {
            if (atomic_load(&slot->drafts) != 0)
                ralloc_note_leak(store->heap, atomic_load(&slot->draft_bytes));
            atomic_store(&slot->drafts, 0);
            (void)stamp_slot(store, slot); /* Or a stalled helper could time its next use. */
            snapshot_slot_release(store, slot);
        }
    }
}

/* Joins neighbours across ever wider gaps, until a quarter of the room is free. */
static void snapshot_set_coarsen(struct snapshot_set *snapshots)
{
    struct range *ranges = snapshots->ranges;
    for (uint64_t gap = 2; snapshots->count > SNAPSHOT_RANGES * 3 / 4; gap *= 2) {
        size_t last = 0;
        for (size_t i = 1; i < snapshots->count; i++) {
            if (ranges[i].first - ranges[last].last <= gap)
                ranges[last].last = ranges[i].last;
            else
                ranges[++last] = ranges[i];
        }
        snapshots->count = last + 1;
    }
}

/* How many ranges start before `time`. The latest times are the ones most asked about. */
static size_t ranges_before(const struct snapshot_set *snapshots, uint64_t time)
{
    size_t count = snapshots->count;
    while (count > 0 && snapshots->ranges[count - 1].first >= time)
        count--;
    return count;
}

static void snapshot_set_add(struct snapshot_set *snapshots, const struct snapshot_slot *slot,
                             uint64_t state)
{
    const uint64_t time = state >> SNAPSHOT_TIME_SHIFT;
    snapshots->open++;
    if (time < snapshots->oldest) {
        snapshots->oldest = time;
        snapshots->oldest_began_ms = atomic_load_explicit(&slot->began_ms, memory_order_relaxed);
    }
    if ((state & SNAPSHOT_TRANSACTION) != 0 && time < snapshots->oldest_transaction)
        snapshots->oldest_transaction = time;
    if ((state & SNAPSHOT_COMMITTING) != 0 && time < snapshots->oldest_commit)
        snapshots->oldest_commit = time;

    if (snapshots->count == SNAPSHOT_RANGES)
        snapshot_set_coarsen(snapshots);
    const size_t at = ranges_before(snapshots, time + 1);
    if (at > 0 && snapshots->ranges[at - 1].last >= time)
        return;
    memmove(&snapshots->ranges[at + 1], &snapshots->ranges[at],
            (snapshots->count++ - at) * sizeof *snapshots->ranges);
    snapshots->ranges[at] = (struct range){time, time};
}

void snapshot_set_read(const rkv_store *store, struct snapshot_set *snapshots)
{
    snapshots->began = atomic_load(&store->shared->clock);
    snapshots->oldest = snapshots->oldest_transaction = snapshots->oldest_commit = NEVER;
    snapshots->oldest_began_ms = snapshots->open = snapshots->count = 0;
    if (atomic_load(&store->shared->open_snapshots) == 0)
        return;

    const uint64_t used = array_used(snapshot_slots_of(store));
    uint64_t next = 0;
    for (struct snapshot_slot *slot; (slot = next_slot(store, used, &next)) != NULL;) {
        const uint64_t state = stamp_slot(store, slot);
        if ((state & SNAPSHOT_TAKEN) != 0)
            snapshot_set_add(snapshots, slot, state);
    }
}

bool snapshot_set_sees(const struct snapshot_set *snapshots, uint64_t born, uint64_t died)
{
    if (died > snapshots->began)
        return true;
    const size_t count = ranges_before(snapshots, died);
    return born < died && count > 0 && snapshots->ranges[count - 1].last >= born;
}
