/*
 * Epoch slots and epochs. Each call that touches the heap holds an epoch slot while it runs: an
 * "op".
 *
 *   L1  A held epoch slot shows the epoch in which its op began, and its handle's slot.
 *   L2  A block that became unreachable in epoch E is freed only when every held epoch slot shows a
 *       later one (Fraser, 2004). So an op may use all that it has reached until it ends.
 *
 * Epoch slots belong to ops, not to threads or handles. A thread needs no set-up and leaves nothing
 * behind, and what it retired can be drained by whoever takes the epoch slot next.
 *
 * Progress: taking an epoch slot is one CAS. If all are held the table grows; only if the store is
 * full, or another call is growing it, does an op then wait for one. Ops that allocate may be
 * waiting for that growth, so a few slots are kept for those that do not.
 */
#ifndef KV_BASE_EPOCH_H
#define KV_BASE_EPOCH_H

#include "base/failure.h"
#include "base/paging.h"
#include "base/table.h"
#include "base/wait.h"

enum {
    OP_RUNNING = 1,
    OP_WRITING = 2, /* a flush must wait for this op */
    OP_HANDLE_SHIFT = 2,
    OP_EPOCH_SHIFT = 14,
    READERS_EPOCH_SLOTS = 8, /* the last of the header's */
};

_Static_assert(RALLOC_HANDLE_SLOTS << OP_HANDLE_SHIFT == 1 << OP_EPOCH_SHIFT, "a handle slot fits");

#define NO_EPOCH (UINT64_MAX >> OP_EPOCH_SHIFT)

struct op {
    rkv_store *store;
    struct epoch_slot *slot;
    ralloc_cache *cache; /* set by op_use_cache() */
    uint32_t number;     /* of the epoch slot */
    bool urgent;         /* its nodes may take any block that fits, in the reserve too */
    bool resumed;        /* a reaper is finishing it for the dead */
};

/* The epoch slot that this thread held last: most likely free, and in its cache. */
extern THREAD_LOCAL uint32_t epoch_slot_hint;

static inline struct array epoch_slots_of(const rkv_store *store)
{
    struct shared *shared = store->shared;
    return (struct array){&shared->epoch_slot_table, shared->epoch_slots, HEADER_EPOCH_SLOTS,
                          sizeof(struct epoch_slot)};
}

static inline uint64_t op_state(const rkv_store *store, uint64_t epoch, unsigned flags)
{
    return epoch << OP_EPOCH_SHIFT | store->handle_slot << OP_HANDLE_SHIFT | flags | OP_RUNNING;
}

static inline uint64_t op_state_now(const rkv_store *store, unsigned flags)
{
    return op_state(store, atomic_load(&store->shared->epoch), flags);
}

/* The handle slot of its holder, or 0. */
static inline unsigned epoch_slot_holder(const struct epoch_slot *slot)
{
    return (atomic_load(&slot->state) >> OP_HANDLE_SHIFT) % RALLOC_HANDLE_SLOTS;
}

static inline bool op_try_slot(rkv_store *store, uint32_t number, unsigned flags, struct op *op)
{
    *op = (struct op){store, array_at(epoch_slots_of(store), number), .number = number};

    /* Memory order: acquires what op_end() released, and comes before all of the op's loads.
     * Persist order: none, as it does not outlive a recovery. */
    uint64_t idle = 0;
    return atomic_compare_exchange_strong(&op->slot->state, &idle, op_state_now(store, flags));
}

static inline bool op_try_hint(rkv_store *store, unsigned flags, struct op *op)
{
    const uint32_t hint = epoch_slot_hint;
    return hint < array_used(epoch_slots_of(store)) && op_try_slot(store, hint, flags, op);
}

COLD void op_find_slot(rkv_store *store, unsigned flags, bool allocating, struct op *op);

/* `flags` is 0 or OP_WRITING. */
static inline void op_begin(rkv_store *store, unsigned flags, struct op *op)
{
    if (UNLIKELY(!op_try_hint(store, flags, op)))
        op_find_slot(store, flags, flags != 0, op);
}

/* Follows stores to the file, so that an open after a kill can tell them from anyone else's. */
static inline void note_stores(const rkv_store *store)
{
    ralloc_note_stores(store->view, coarse_wall_clock_ns());
}

static inline void op_end(const struct op *op)
{
    INVARIANT(L1, op->resumed || epoch_slot_holder(op->slot) == op->store->handle_slot);
    INVARIANT(Z1, op->slot->intent == 0);
    note_stores(op->store);
    atomic_store_explicit(&op->slot->state, 0, memory_order_release);
}

/* Keeps the epoch slot, but lets go of all that the op has reached. Any write of its has ended. */
static inline void op_renew(const struct op *op)
{
    atomic_store(&op->slot->state, op_state_now(op->store, 0));
}

/* Likewise, and holds no epoch until op_renew(). */
static inline void op_leave_epoch(const struct op *op)
{
    atomic_store_explicit(&op->slot->state, op_state(op->store, NO_EPOCH, 0), memory_order_release);
}

/* Tells a reaper what the op is about, or with 0 that it has nothing to finish. */
static inline void op_intend(const struct op *op, uint64_t intent)
{
    in_order();
    op->slot->intent = intent;
    in_order();
}

/* Comes before a write can succeed that would add `change` to the digest. */
static inline void op_expect(const struct op *op, uint64_t change)
{
    op->slot->counted = 0;
    op->slot->due = atomic_load(&op->slot->sums[0]) + atomic_load(&op->slot->sums[1]) + change;
}

/* Adds that change, for a write that was `born` then. Doing it again does no harm. */
static inline void op_add_expected(const struct op *op, uint64_t born)
{
    struct epoch_slot *slot = op->slot;
    atomic_store_explicit(&slot->sums[born % 2], slot->due - atomic_load(&slot->sums[1 - born % 2]),
                          memory_order_release);
    owner_add(&slot->writes, 1);
}

COLD rkv_status local_cache_renew(const rkv_store *store, struct local_cache *local);

/* An op calls this once, before it allocates or frees.
 * Memory order: after the CAS that took the slot, so a collector that has had it is seen. */
static inline rkv_status op_use_cache(struct op *op)
{
    struct local_cache *local = &op->store->locals->caches[op->number];
    if (UNLIKELY(local->cache == NULL ||
                 local->generation != atomic_load(op->store->view->generation)))
        TRY(local_cache_renew(op->store, local));
    op->cache = local->cache;
    return RKV_OK;
}

/* After that: whether it may free blocks that other ops have allocated (<ralloc/engine/live.h>). */
static inline bool op_may_free(const struct op *op)
{
    return atomic_load(op->store->view->collector) == 0;
}

/* For a handle that is closing. It takes an op, as a collection may have claimed their blocks. */
void local_caches_empty(rkv_store *store);

/* Begins an op that reaches no record, and only allocates and frees. A reader may. */
rkv_status op_begin_allocating(rkv_store *store, struct op *op);

/* For a node of an index, which may lie in a block larger than itself. */
static inline void *op_allocate_node(const struct op *op, size_t size)
{
    void *node = ralloc_cache_malloc(op->cache, size);
    return node == NULL && op->urgent ? ralloc_cache_malloc_urgent(op->cache, size) : node;
}

/* For the copy of a leaf (S3). It is `owed` to a removal that finds the leaf frozen: the spare may
 * have died with a process, and a delete must still get through. */
static inline void *op_allocate_spare(const struct op *op, size_t size, bool owed)
{
    void *spare = ralloc_cache_malloc(op->cache, size);
    return spare == NULL && owed && ralloc_has_leaked(op->store->heap)
               ? ralloc_cache_malloc_urgent(op->cache, size)
               : spare;
}

/* Ends the present epoch, and returns it. */
static inline uint64_t epoch_advance(const rkv_store *store)
{
    return atomic_fetch_add(&store->shared->epoch, 1);
}

/* The earliest epoch that a held epoch slot shows, or NO_EPOCH. */
uint64_t epoch_oldest(const rkv_store *store);

/* The sum over all epoch slots of the counter at `offset` in each. */
uint64_t epoch_slots_sum(const rkv_store *store, size_t offset);
#define EPOCH_SLOTS_SUM(store, counter) epoch_slots_sum(store, offsetof(struct epoch_slot, counter))

/* For those whom a dead handle may be holding up. It reaps at most every 10 ms. */
void reap_if_due(rkv_store *store);

/* Waits until the ops with all of `flags` that are running now have ended, or `patience`
 * nanoseconds have passed. The caller holds no epoch slot. */
void ops_await(rkv_store *store, unsigned flags, uint64_t patience);

#endif
