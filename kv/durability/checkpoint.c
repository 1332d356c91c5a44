#include "durability/checkpoint.h"

#include "base/key.h"
#include "base/wait.h"
#include "durability/journal.h"

enum {
    /* The kernel writes dirty pages back every half minute, so one more time in four adds little.
     */
    OLD_JOURNAL_MS = 120000,
    SMALLEST_PIECE = 256 << 10,
    LARGE_PIECE = 8 << 20,
    FEWEST_PIECES = 256, /* of a file in which LARGE_PIECE is tiny */
    PIECE_MS = 4,        /* about the longest that a frame should wait behind one */
};

/* With no journal the position is 0, and this is format 1's checksum. */
static uint64_t slot_checksum(uint64_t seed, const struct checkpoint_slot *slot)
{
    const uint64_t words[] = {slot->time, slot->digest};
    return hash_bytes(words, sizeof words, seed + slot->position);
}

bool slot_is_valid(uint64_t seed, const struct checkpoint_slot *slot)
{
    return slot->time != 0 && slot->time < NEVER / 2 && slot->checksum == slot_checksum(seed, slot);
}

unsigned newest_slot(const struct store_header *header)
{
    const struct checkpoint_slot *slots = header->slots;
    return slot_is_valid(header->seed, &slots[1]) &&
           (!slot_is_valid(header->seed, &slots[0]) || slots[1].time > slots[0].time);
}

static struct checkpoint_slot *fill_spare_slot(const rkv_store *store, uint64_t time,
                                               uint64_t digest, uint64_t position)
{
    struct checkpoint_slot *slot = &store->header->slots[1 - store->shared->slot];
    slot->time = time;
    slot->digest = digest;
    slot->position = position;
    slot->checksum = slot_checksum(store->seed, slot);
    return slot;
}

/* For a spare slot that is durable. A death before the first store leaves it spare, and the other
 * as good as ever. */
static void switch_slots(const rkv_store *store)
{
    struct shared *shared = store->shared;
    struct checkpoint_slot *old = &store->header->slots[shared->slot];
    INVARIANT(X1, slot_is_valid(store->seed, &store->header->slots[1 - shared->slot]));
    shared->slot = 1 - shared->slot;
    in_order();

    /* Persist order: with the old slot gone, damage is never taken for an unfinished sync. */
    old->time = old->digest = old->checksum = old->position = 0;
    shared->checkpoint_ms = now_ms();
}

static uint64_t largest_piece(uint64_t length)
{
    return most(length / FEWEST_PIECES / LARGE_PIECE, 1) * LARGE_PIECE;
}

static rkv_status sync_piece(const rkv_store *store, uint64_t offset, uint64_t size)
{
    ralloc_start_write_back(store->heap, offset, size);
    return status_from_ralloc(ralloc_sync_range(store->heap, address_of(store, offset), size));
}

/* One sync of it all would write a second time whatever was changed after its write-back began. */
static rkv_status sync_in_pieces(const rkv_store *store)
{
    const uint64_t length = atomic_load(store->length);
    for (uint64_t offset = 0; offset < length; offset += largest_piece(length))
        TRY(sync_piece(store, offset, least(largest_piece(length), length - offset)));
    return RKV_OK;
}

rkv_status checkpoint_take(rkv_store *store, uint64_t time, uint64_t digest, bool is_busy)
{
    struct shared *shared = store->shared;
    atomic_store(&shared->next_checkpoint.time, 0);

    /* Persist order: a slot must not outlive the length, or a heap scan to it could find no room
     * for the indexes. */
    TRY(status_from_ralloc(ralloc_sync_growth(store->heap)));
    (void)fill_spare_slot(store, time, digest, shared->journal_head);
    TRY(is_busy && atomic_load(store->length) > LARGE_PIECE
            ? sync_in_pieces(store)
            : status_from_ralloc(ralloc_sync_file(store->heap)));
    switch_slots(store);
    return RKV_OK;
}

static bool journal_is_old(const rkv_store *store)
{
    return now_ms() - store->shared->checkpoint_ms > OLD_JOURNAL_MS;
}

rkv_status checkpoint_finish(rkv_store *store)
{
    struct shared *shared = store->shared;
    const uint64_t time = atomic_load(&shared->next_checkpoint.time);
    if (time == 0 || atomic_load(&shared->next_checkpoint.synced) != time)
        return RKV_OK;

    INVARIANT(X2, time <= atomic_load(&shared->durable) &&
                      shared->next_checkpoint.position <= shared->journal_head);
    const bool was_old = journal_is_old(store);
    const struct checkpoint_slot *slot = fill_spare_slot(
        store, time, shared->next_checkpoint.digest, shared->next_checkpoint.position);
    TRY(status_from_ralloc(ralloc_sync_range(store->heap, slot, sizeof *slot)));
    switch_slots(store);
    atomic_store(&shared->next_checkpoint.time, 0);
    if (slot->position == shared->journal_head) /* The last frame may be overwritten now. */
        atomic_store(&store->header->journal.confirmed, ralloc_seal(0));
    if (was_old) /* The writes have slowed down, so the ring may be far too long. */
        journal_free_before(store, slot->position);
    return RKV_OK;
}

void checkpoint_request_if_due(rkv_store *store)
{
    struct shared *shared = store->shared;
    const uint64_t used = shared->journal_head - journal_tail(store);
    if (atomic_load(&shared->next_checkpoint.time) != 0 ||
        (used < journal_limit(store) && (used < SEGMENT_UNIT || !journal_is_old(store))))
        return;

    shared->next_checkpoint.digest = shared->durable_digest;
    shared->next_checkpoint.position = shared->journal_head;

    /* Memory order: hands all that the flush has awaited to the load in checkpoint_begin(). */
    atomic_store(&shared->next_checkpoint.time, atomic_load(&shared->durable));
}

bool checkpoint_is_wanted(const rkv_store *store)
{
    const uint64_t time = atomic_load(&store->shared->next_checkpoint.time);
    return time != 0 && atomic_load(&store->shared->next_checkpoint.synced) != time;
}

bool checkpoint_begin(rkv_store *store, struct checkpoint_work *work)
{
    if (!checkpoint_is_wanted(store) ||
        ralloc_lock(store->heap, CHECKPOINT_LOCK, false) != RALLOC_OK)
        return false;

    /* The time first: what was visible then lies within any later length. */
    work->time = atomic_load(&store->shared->next_checkpoint.time);
    work->next = 0;
    work->end = atomic_load(store->length);
    work->piece = SMALLEST_PIECE;
    if (work->time == 0)
        ralloc_unlock(store->heap, CHECKPOINT_LOCK);
    return work->time != 0;
}

void checkpoint_abandon(rkv_store *store, struct checkpoint_work *work)
{
    if (work->time != 0)
        ralloc_unlock(store->heap, CHECKPOINT_LOCK);
    work->time = 0;
}

static void pace(const rkv_store *store, struct checkpoint_work *work, uint64_t took)
{
    if (took > PIECE_MS * MILLISECOND)
        work->piece = most(work->piece / 2, SMALLEST_PIECE);
    else if (took < PIECE_MS * MILLISECOND / 4)
        work->piece = least(work->piece * 2, largest_piece(work->end));

    /* A handle's syncs take turns by a mutex, which would come back here before a flush woke. */
    if (flush_is_unfinished(store->shared))
        nap(least(took, PIECE_MS * MILLISECOND));
}

bool checkpoint_step(rkv_store *store, struct checkpoint_work *work)
{
    struct shared *shared = store->shared;
    const uint64_t size = least(work->piece, work->end - work->next);
    const uint64_t began = now_ns();
    const bool going = atomic_load(&shared->next_checkpoint.time) == work->time &&
                       sync_piece(store, work->next, size) == RKV_OK;
    work->next += size;
    if (going && work->next < work->end) {
        pace(store, work, now_ns() - began);
        return true;
    }

    if (going)
        atomic_store(&shared->next_checkpoint.synced, work->time);
    checkpoint_abandon(store, work);
    return false;
}
