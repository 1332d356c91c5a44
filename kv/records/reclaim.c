#include "records/reclaim.h"

#include "base/snapshot_slot.h"
#include "base/wait.h"
#include "records/catalog.h"
#include "records/graveyard.h"

#define NO_LIMIT UINT64_MAX

/* Reading the snapshot set costs in proportion to the open snapshots, and so must serve as much. */
enum {
    SNAPSHOTS_PER_CHUNK = 128,
    BYTES_PER_SNAPSHOT = 256,
};

static void prefetch_ahead(const rkv_store *store, const struct chunk *chunk, size_t at)
{
    enum {
        AHEAD = 12
    };
    for (size_t i = at == 0 ? 0 : at + AHEAD; i <= at + AHEAD && i < chunk->count; i++)
        prefetch(entry_block(store, chunk->entries[i]), 2 * LINE);
}

/* The first stage. */

struct unlinker {
    const struct op *op;
    struct snapshot_set snapshots; /* taken inside the op's epoch */
    uint64_t chunks_left;          /* that it is still to serve */
    struct index *index;           /* the last one looked up */
    bool splicing;                 /* it holds the right to splice */
};

static rkv_status index_of(struct unlinker *unlinker, const struct version *version)
{
    if (unlinker->index != NULL && unlinker->index->map == version->map)
        return RKV_OK;
    struct index *index = NULL;
    TRY(catalog_index_of(unlinker->op->store, version, &index));
    unlinker->index = index;
    return RKV_OK;
}

static void set_previous(struct version *version, const struct version *previous, uint16_t mark)
{
    link_store(&version->previous, previous,
               mark | link_field(link_load(&version->previous), MARK_BURIED));
}

/* Splices out all of the chain that no snapshot sees, so a hot key costs one pass for many
 * versions. The snapshot set saw a snapshot slot older than each version whose link this follows,
 * so none dangles.
 */
static void splice_chain(const struct snapshot_set *snapshots, struct version *at)
{
    /* A pending head may be aborted, and out of the chain already. */
    if (at != NULL && stamp_load(&at->born) >= PENDING)
        at = pptr_load(&at->previous);

    while (at != NULL && stamp_load(&at->born) > snapshots->oldest) {
        struct version *previous = pptr_load(&at->previous);
        if (previous == NULL)
            break;
        const uint64_t born = stamp_load(&previous->born);
        if (born <= snapshots->oldest ||
            snapshot_set_sees(snapshots, born, stamp_load(&previous->died))) {
            at = previous;
            continue;
        }
        const struct version *behind = pptr_load(&previous->previous);
        set_previous(at, behind, 0);
        set_previous(previous, behind, MARK_SPLICED);
    }
}

/* Neighbours in a chain must not be spliced at once, so one op at a time may splice. The others
 * do not wait for it: they leave the work for later. */
static rkv_status take_right_to_splice(struct unlinker *unlinker)
{
    /* Memory order: acquires the links that the last holder has stored. Persist order: none, as
     * recovery follows no link that is spliced. */
    const rkv_store *store = unlinker->op->store;
    uint64_t nobody = 0;
    unlinker->splicing =
        unlinker->splicing ||
        atomic_compare_exchange_strong(&store->shared->splicing, &nobody, store->handle_slot);
    return unlinker->splicing ? RKV_OK : RKV_BUSY;
}

static rkv_status splice(struct unlinker *unlinker, const struct version *old)
{
    const rkv_store *store = unlinker->op->store;
    TRY(take_right_to_splice(unlinker));

    const struct key key = key_hashed(store, version_key(old));
    struct place place;
    TRY(index_of(unlinker, old));
    TRY(index_find(store, unlinker->index, &key, &place));
    splice_chain(&unlinker->snapshots, place.head);
    return RKV_OK;
}

/* B1. It follows the same links as splice_chain() may. */
static rkv_status bury_chain(struct unlinker *unlinker, const struct version *at)
{
    const struct snapshot_set *snapshots = &unlinker->snapshots;
    TRY(take_right_to_splice(unlinker));
    while (stamp_load(&at->born) > snapshots->oldest) {
        struct version *previous = pptr_load(&at->previous);
        if (previous == NULL)
            break;

        /* Its replacer has not come to `died` yet. A tombstone would take itself for the head of
         * its chain, and follow links that may dangle once that chain has left the index. */
        const uint64_t died = stamp_load(&previous->died);
        if (died == NEVER)
            return RKV_BUSY;
        if (version_is_live(previous) &&
            snapshot_set_sees(snapshots, stamp_load(&previous->born), died)) {
            if (previous->map == CATALOG_MAP) /* It has no graveyard. */
                return RKV_BUSY;
            TRY(bury(unlinker->op, unlinker->index, previous,
                     snapshot_set_sees(snapshots, snapshots->oldest + 1, died)));
        }
        at = previous;
    }
    return RKV_OK;
}

/* An older commit needs it to see that the key has changed. */
static rkv_status remove_tombstone(struct unlinker *unlinker, const struct version *tombstone,
                                   uint64_t born)
{
    const struct snapshot_set *snapshots = &unlinker->snapshots;
    if (snapshots->oldest_commit < born)
        return RKV_BUSY;
    TRY(index_of(unlinker, tombstone));
    if (snapshots->oldest < born && pptr_load(&tombstone->previous) != NULL)
        TRY(bury_chain(unlinker, tombstone));
    return index_unlink(unlinker->op, unlinker->index, tombstone, NULL);
}

static rkv_status remove_grave(struct unlinker *unlinker, const struct version *grave)
{
    TRY(index_of(unlinker, grave));
    return exhume(unlinker->op, unlinker->index, grave);
}

static rkv_status unlink_version(struct unlinker *unlinker, const struct version *version)
{
    const uint64_t born = stamp_load(&version->born);
    const uint64_t died = stamp_load(&version->died);
    if (died == NEVER)
        return remove_tombstone(unlinker, version, born);
    if (born > unlinker->snapshots.oldest && link_has(link_load(&version->previous), MARK_SPLICED))
        return RKV_OK;
    if (snapshot_set_sees(&unlinker->snapshots, born, died))
        return RKV_BUSY;
    return unlinker->snapshots.oldest >= born ? RKV_OK : splice(unlinker, version);
}

static bool unlink_entry(struct unlinker *unlinker, uint64_t entry)
{
    const struct version *version = entry_block(unlinker->op->store, entry);
    const rkv_status status = (entry & RETIRED_KIND) == RETIRED_GRAVE
                                  ? remove_grave(unlinker, version)
                                  : unlink_version(unlinker, version);
    return status == RKV_OK || status == RKV_NOT_FOUND; /* Its map has gone, with the index. */
}

/* Sends the chunk on to the second stage. Returns whether any entry passed the first. */
static bool unlink_chunk(struct unlinker *unlinker, struct chunk *chunk)
{
    const struct op *op = unlinker->op;
    const rkv_store *store = op->store;
    if (unlinker->chunks_left-- == 0) {
        op_renew(op);
        snapshot_set_read(store, &unlinker->snapshots);
        unlinker->chunks_left = 4 * unlinker->snapshots.open / SNAPSHOTS_PER_CHUNK;
        unlinker->index = NULL;
    }
    unlinker->splicing = false;

    bool passed = false;
    for (size_t i = 0; i < chunk->count; i++) {
        uint64_t *entry = &chunk->entries[i];
        prefetch_ahead(store, chunk, i);
        if ((*entry & RETIRED_UNLINKED) != 0 || unlink_entry(unlinker, *entry)) {
            *entry |= RETIRED_UNLINKED;
            passed = true;
        }
    }
    if (unlinker->splicing)
        atomic_store(&store->shared->splicing, 0);

    chunk->stamp = epoch_advance(store);
    queue_push(store, &op->slot->waiting, chunk);
    return passed;
}

/* Looks at the open chunk, and at up to `limit` pinned ones while that helps. */
static void unlink_chunks(const struct op *op, uint64_t limit)
{
    struct epoch_slot *slot = op->slot;
    struct chunk *open = chunk_at(op->store, slot->open);
    slot->open = slot->open_bytes = slot->backlog = 0;
    in_order(); /* Q1 */

    struct unlinker unlinker;
    unlinker.op = op;
    unlinker.chunks_left = 0;

    const uint64_t last = slot->pinned.tail;
    for (bool more = true; more && limit-- > 0 && slot->pinned.head != 0;) {
        const bool is_last = slot->pinned.head == last;
        const bool passed = unlink_chunk(&unlinker, queue_pop(op->store, &slot->pinned));
        more = !is_last && (passed || limit > 4);
    }
    if (open != NULL)
        unlink_chunk(&unlinker, open);
    op_leave_epoch(op);
}

/* The third stage. After `durable` at most one flush had taken its time when the version died,
 * and that changed the clock's low bit. Later ones cannot see the version. */
static bool is_held(const rkv_store *store, const struct version *version, uint64_t durable)
{
    const uint64_t born = stamp_load(&version->born);
    const uint64_t died = stamp_load(&version->died);
    if (store->pmem || !version_is_live(version) || born >= PENDING || died <= durable)
        return false;
    return born <= durable || (born ^ died) % 2 != 0;
}

/* These two are only for asserting. */

static inline bool is_seen(const rkv_store *store, const struct version *version)
{
    if (atomic_load(&store->shared->snapshot_slot_table.used) >= SNAPSHOT_RANGES)
        return false; /* The set would be coarse, and slow to read for each version. */
    struct snapshot_set snapshots;
    snapshot_set_read(store, &snapshots);
    return version_is_live(version) && stamp_load(&version->born) < PENDING &&
           snapshot_set_sees(&snapshots, stamp_load(&version->born), stamp_load(&version->died));
}

static inline bool is_in_last_flush(const rkv_store *store, const struct version *version)
{
    const uint64_t durable = atomic_load(&store->shared->durable);
    return !store->pmem && version_is_live(version) && stamp_load(&version->born) <= durable &&
           durable < stamp_load(&version->died);
}

static bool free_entry(const struct op *op, uint64_t entry, uint64_t durable)
{
    void *block = entry_block(op->store, entry);
    const uint64_t kind = entry & RETIRED_KIND;
    if (is_retired_version(entry) && is_held(op->store, block, durable))
        return false;

    INVARIANT(R1, (entry & RETIRED_UNLINKED) != 0 &&
                      (!is_retired_version(entry) || !is_seen(op->store, block)));
    INVARIANT(V2, !is_retired_version(entry) ||
                      stamp_load(&((struct version *)block)->born) >= PENDING ||
                      atomic_load(&((struct version *)block)->checksum) != 0);
    INVARIANT(R3, !is_retired_version(entry) || !is_in_last_flush(op->store, block));
    owner_add(&op->slot->retired_bytes, -retired_size(block, entry));
    if (is_retired_version(entry))
        version_free(op, block);
    else if (kind == RETIRED_INDEX)
        index_free(op, block);
    else
        ralloc_cache_free(op->cache, block);
    return true;
}

/* What is left of a chunk joins the queue's last one if it fits, so chunks stay half full. */
static void requeue(const struct op *op, struct queue *queue, struct chunk *chunk)
{
    struct chunk *last = queue->head != 0 ? chunk_at(op->store, queue->tail) : NULL;
    if (last != NULL && last->count + chunk->count <= CHUNK_ENTRIES) {
        memcpy(&last->entries[last->count], chunk->entries, chunk->count * sizeof(uint64_t));
        in_order();
        last->count += chunk->count;
        chunk->count = 0;
    }
    if (chunk->count != 0)
        queue_push(op->store, queue, chunk);
    else
        ralloc_cache_free(op->cache, chunk);
}

/* B2: a version that turns out to be buried starts again, as a grave. */
static uint64_t check_for_burial(const rkv_store *store, uint64_t entry)
{
    const struct version *version = entry_block(store, entry);
    const bool is_buried = (entry & RETIRED_FLAGS) == (RETIRED_VERSION | RETIRED_UNLINKED) &&
                           link_has(link_load(&version->previous), MARK_BURIED);
    return is_buried ? offset_of(store, version) | RETIRED_GRAVE : entry;
}

/* For a chunk that has passed the second stage. Returns whether it has found a grave. */
static bool free_chunk(const struct op *op, struct chunk *chunk)
{
    const uint64_t durable = atomic_load(&op->store->shared->durable);
    bool pinned = false;
    bool found_grave = false;
    size_t kept = 0;
    for (size_t i = 0; i < chunk->count; i++) {
        const uint64_t entry = check_for_burial(op->store, chunk->entries[i]);
        const bool unlinked = (entry & RETIRED_UNLINKED) != 0;
        found_grave |= entry != chunk->entries[i];
        prefetch_ahead(op->store, chunk, i);
        if (!unlinked || !free_entry(op, entry, durable))
            chunk->entries[kept++] = entry;
        pinned |= !unlinked;
    }
    chunk->count = kept;
    chunk->stamp = durable;
    requeue(op, pinned ? &op->slot->pinned : &op->slot->held, chunk);
    return found_grave;
}

static bool free_chunks_before(const struct op *op, struct queue *queue, uint64_t stamp,
                               uint64_t limit)
{
    bool found_grave = false;
    for (; limit > 0 && queue->head != 0; limit--) {
        if (((const struct chunk *)address_of(op->store, queue->head))->stamp >= stamp)
            break;
        found_grave |= free_chunk(op, queue_pop(op->store, queue));
    }
    return found_grave;
}

/* The op holds no epoch, and `oldest` is the oldest that another does. */
static bool free_chunks(const struct op *op, uint64_t oldest, uint64_t limit)
{
    const uint64_t durable = atomic_load(&op->store->shared->durable);
    INVARIANT(L2, oldest == NO_EPOCH || oldest <= atomic_load(&op->store->shared->epoch));
    INVARIANT(R2, atomic_load(&op->slot->state) >> OP_EPOCH_SHIFT == NO_EPOCH);
    free_chunks_before(op, &op->slot->held, durable, limit / 4);
    return free_chunks_before(op, &op->slot->waiting, oldest, limit);
}

/* An op that lags by `epochs` has most likely lost its processor, or its process is dying, which
 * takes the kernel tens of milliseconds. Nothing is reused meanwhile. Giving way, a bounded number
 * of times, keeps the file small. A yield is no help to an op on another processor, so beside other
 * handles, or after a long lag, a nap slows retiring to 250 MB a second. */
static void give_way(const rkv_store *store, uint64_t epochs, uint64_t retired_bytes)
{
    if (epochs < 16 || epochs > 1024)
        return;
    if (epochs >= 128 || ralloc_count_handles(store->heap) > 1)
        nap(retired_bytes < MILLISECOND / 2 ? 4 * retired_bytes : 2 * MILLISECOND);
    else if (epochs % 16 == 0)
        (void)sched_yield();
}

void reclaim_and_end(struct op *op)
{
    if (!op_may_free(op)) { /* The timer catches up afterwards, so that no write has to. */
        op->slot->backlog = op->slot->open_bytes = 0;
        op_end(op);
        reap_if_due(op->store); /* The collector may be dead. */
        return;
    }

    const uint64_t retired_bytes = op->slot->open_bytes;
    const uint64_t snapshots = atomic_load(&op->store->shared->open_snapshots);
    if (op->slot->backlog < snapshots / SNAPSHOTS_PER_CHUNK &&
        retired_bytes < least(snapshots * BYTES_PER_SNAPSHOT, UINT32_MAX)) {
        op_end(op);
        return;
    }

    const uint64_t limit = 4 + 2 * (uint64_t)op->slot->backlog;
    unlink_chunks(op, limit);
    const uint64_t oldest = epoch_oldest(op->store);
    free_chunks(op, oldest, 2 * limit);
    op_end(op);
    reap_if_due(op->store);

    const uint64_t epoch = atomic_load(&op->store->shared->epoch);
    if (oldest < epoch)
        give_way(op->store, epoch - oldest, retired_bytes);
}

void reclaim_belatedly(rkv_store *store)
{
    struct op op;
    op_begin(store, OP_WRITING, &op);
    if (op_use_cache(&op) == RKV_OK)
        write_end(&op);
    else
        op_end(&op);
}

static bool holds_nothing(const struct epoch_slot *slot)
{
    return (slot->open | slot->pinned.head | slot->waiting.head | slot->held.head) == 0;
}

/* A busy thread's epoch slot is free between its calls. One that is still held after a millisecond
 * of naps is a stopped thread's, and is passed over. */
static bool take_slot(rkv_store *store, uint32_t number, struct op *op)
{
    for (uint64_t round = 0; round < FIRST_NAP_ROUND + NAPS_PER_MILLISECOND; round++) {
        if (op_try_slot(store, number, 0, op)) {
            op_leave_epoch(op);
            return true;
        }
        pause_round(round);
    }
    return false;
}

/* A grave passes the stages twice, and taking it out of its graveyard may retire nodes. */
static void drain(const struct op *op)
{
    bool more = true;
    for (int round = 0; more && round < 3; round++) {
        unlink_chunks(op, NO_LIMIT);
        more = free_chunks(op, epoch_oldest(op->store), NO_LIMIT) || op->slot->open != 0;
    }
}

static bool reclaim_slots(rkv_store *store, bool thorough)
{
    /* What this handle frees for another must not stay in its caches. */
    const bool give_back = thorough || ralloc_count_handles(store->heap) > 1;
    bool empty = true;
    for (uint32_t number = 0; number < array_used(epoch_slots_of(store)); number++) {
        /* Even taking an epoch slot dirties a page, and an idle store must write nothing. */
        const struct epoch_slot *slot = array_at(epoch_slots_of(store), number);
        if (!thorough && atomic_load(&slot->retired_bytes) == 0)
            continue;

        struct op op;
        if (!take_slot(store, number, &op)) {
            empty = false;
            continue;
        }
        if ((!holds_nothing(slot) || store->locals->caches[number].cache != NULL) &&
            op_use_cache(&op) == RKV_OK && op_may_free(&op)) {
            drain(&op);
            if (give_back)
                ralloc_cache_empty(op.cache);
        }
        if (holds_nothing(slot) && atomic_load(&slot->retired_bytes) != 0) /* A death lost them. */
            atomic_store(&op.slot->retired_bytes, 0);
        empty = empty && holds_nothing(slot);
        op_end(&op);
    }
    return empty;
}

bool reclaim_all(rkv_store *store, bool thorough)
{
    store->reap(store);

    /* A version may come round again as a grave, and removing that may retire a leaf. */
    bool empty = reclaim_slots(store, thorough);
    for (int pass = 0; thorough && !empty && pass < 3; pass++) {
        ops_await(store, 0, 50 * MILLISECOND);
        empty = reclaim_slots(store, true);
    }
    return empty;
}
