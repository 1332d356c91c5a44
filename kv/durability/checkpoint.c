#include "durability/checkpoint.h"

#include "base/epoch.h"
#include "base/key.h"
#include "base/wait.h"

static uint64_t slot_checksum(const rkv_store *store, uint64_t time, uint64_t digest)
{
    const uint64_t words[] = {time, digest};
    return hash_bytes(words, sizeof words, store->seed);
}

bool slot_is_valid(const rkv_store *store, const struct checkpoint_slot *slot)
{
    return slot->time != 0 && slot->time < NEVER / 2 &&
           slot->checksum == slot_checksum(store, slot->time, slot->digest);
}

static void slot_write(struct checkpoint_slot *slot, uint64_t time, uint64_t digest,
                       uint64_t checksum)
{
    slot->time = time;
    slot->digest = digest;
    slot->checksum = checksum;
}

void checkpoints_start(rkv_store *store, unsigned slot, uint64_t time, uint64_t digest)
{
    struct shared *shared = store->shared;
    shared->opened_at = store->opened_at = time;
    shared->slot = slot;
    shared->base_digest = digest;
    atomic_store(&shared->durable, time);
    atomic_store(&shared->clock, time + 1);
    atomic_store(&shared->checkpoint_ms, now_ms());
}

rkv_status fail_unsynced(const rkv_store *store)
{
    return fail_at(RKV_IO, store->view->path, (int)atomic_load(store->view->sync_error),
                   "a sync failed, so the store takes no writes until all its handles are closed");
}

static uint64_t digest_at(const rkv_store *store, uint64_t time)
{
    struct shared *shared = store->shared;
    shared->sums[time % 2] =
        time % 2 == 0 ? EPOCH_SLOTS_SUM(store, sums[0]) : EPOCH_SLOTS_SUM(store, sums[1]);
    return shared->base_digest + shared->sums[0] + shared->sums[1];
}

/* X4. Makes the state at `time`, which has been taken from the clock, durable. */
static rkv_status complete(rkv_store *store, uint64_t time)
{
    struct shared *shared = store->shared;
    ops_await(store, OP_WRITING, UINT64_MAX); /* X3 */
    const uint64_t began = now_ns();          /* A stopped writer is no cost to the disk. */

    /* Persist order: a slot must not outlive the length, or a heap scan to it could find no room
     * for the indexes. */
    TRY(status_from_ralloc(ralloc_sync_growth(store->heap)));

    const uint64_t digest = digest_at(store, time);
    struct checkpoint_slot *slots = store->header->slots;
    slot_write(&slots[1 - shared->slot], time, digest, slot_checksum(store, time, digest));
    TRY(status_from_ralloc(ralloc_sync_file(store->heap)));

    /* Persist order: with the old slot gone, damage is never taken for an unfinished sync. */
    slot_write(&slots[shared->slot], 0, 0, 0);
    in_order();
    shared->slot = 1 - shared->slot;
    atomic_store(&shared->durable, time);

    /* This process may have been stopped meanwhile, so one slow sync is not believed. */
    const uint64_t took = now_ns() - began;
    const uint64_t likely = 2 * atomic_load(&shared->checkpoint_took_ns) + 300 * MILLISECOND;
    atomic_store(&shared->checkpoint_took_ns, took < likely ? took : likely);
    atomic_store(&shared->checkpoint_ms, now_ms());
    return RKV_OK;
}

rkv_status checkpoint_now(rkv_store *store)
{
    struct shared *shared = store->shared;
    const uint64_t writes = EPOCH_SLOTS_SUM(store, writes);
    uint64_t time = atomic_load(&shared->clock);
    do
        shared->begun = time; /* X4 */
    while (!atomic_compare_exchange_weak(&shared->clock, &time, time + 1));
    TRY(complete(store, time));
    atomic_store(&shared->writes, writes);
    return RKV_OK;
}

static bool is_unfinished(const struct shared *shared)
{
    return (atomic_load(&shared->clock) ^ atomic_load(&shared->durable)) % 2 == 0;
}

static bool has_new_writes(const rkv_store *store)
{
    return EPOCH_SLOTS_SUM(store, writes) != atomic_load(&store->shared->writes);
}

/* The writers that the last checkpoint let go are about to come back. Waiting for them until this
 * time, a part of what a checkpoint takes, nearly doubles how many share one. */
static uint64_t end_of_gathering(const rkv_store *store)
{
    const uint64_t patience = atomic_load(&store->shared->checkpoint_took_ns) / 2;
    return now_ns() + (patience < MILLISECOND ? patience : MILLISECOND);
}

/* Other handles show only by their writes. */
static rkv_status gather_handles_and_take(rkv_store *store, bool gathering)
{
    struct shared *shared = store->shared;
    const uint64_t covered = atomic_load(&shared->writes);
    const uint64_t handles = gathering ? ralloc_count_handles(store->heap) : 0;
    const uint64_t due = shared->expected < handles ? shared->expected : handles;
    for (const uint64_t until = end_of_gathering(store);
         EPOCH_SLOTS_SUM(store, writes) - covered < due && now_ns() < until;)
        (void)sched_yield();

    const rkv_status status = checkpoint_now(store);
    shared->expected = EPOCH_SLOTS_SUM(store, writes) - covered;
    return status;
}

/* Makes all that was written before the call durable. Most who find the lock held are served by
 * another's checkpoint, so they do not queue for it. Its holder may die, and wake nobody. */
static rkv_status take_turn(rkv_store *store, bool wait)
{
    struct shared *shared = store->shared;
    const uint64_t wanted = atomic_load(&shared->clock);
    if (!has_new_writes(store) && !is_unfinished(shared))
        return RKV_OK;

    for (;;) {
        const uint32_t turns = atomic_load(&shared->turns);
        if (atomic_load(&shared->durable) >= wanted)
            return RKV_OK;
        const ralloc_status locked = ralloc_lock(store->heap, CHECKPOINT_LOCK, false);
        if (locked == RALLOC_OK)
            break;
        if (locked != RALLOC_BUSY || !wait)
            return status_from_ralloc(locked);
        await_change(&shared->turns, turns, 10 * MILLISECOND);
    }

    rkv_status status = check_syncs(store);
    if (status == RKV_OK && is_unfinished(shared))
        status = complete(store, shared->begun);
    if (status == RKV_OK && atomic_load(&shared->durable) < wanted && has_new_writes(store))
        status = gather_handles_and_take(store, wait);
    ralloc_unlock(store->heap, CHECKPOINT_LOCK);
    announce_change(&shared->turns);
    return status;
}

rkv_status checkpoint_unless_busy(rkv_store *store)
{
    return take_turn(store, false);
}

static void gather_threads(rkv_store *store)
{
    const uint64_t until = end_of_gathering(store);
    while (store->checkpoints.joined < store->checkpoints.due && now_ns() < until) {
        pthread_mutex_unlock(&store->checkpoint_lock);
        (void)sched_yield();
        pthread_mutex_lock(&store->checkpoint_lock);
    }
}

/* Takes one for all who have joined. It lets go of the lock meanwhile. */
static rkv_status lead(rkv_store *store)
{
    store->checkpoints.led = true;
    gather_threads(store);
    const uint64_t served = store->checkpoints.joined;
    store->checkpoints.joined = 0;
    store->checkpoints.begun++;
    pthread_mutex_unlock(&store->checkpoint_lock);

    const rkv_status status = take_turn(store, true);

    pthread_mutex_lock(&store->checkpoint_lock);
    if (status == RKV_OK)
        store->checkpoints.done = store->checkpoints.begun;
    store->checkpoints.due = served + store->checkpoints.joined;
    store->checkpoints.led = false;
    pthread_cond_broadcast(&store->checkpoint_ended);
    return status;
}

rkv_status checkpoint(rkv_store *store)
{
    int cancelling = 0; /* A cancelled thread would keep the lock. */
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancelling);
    pthread_mutex_lock(&store->checkpoint_lock);

    /* One under way may have taken its time before the caller's write. */
    const uint64_t wanted = store->checkpoints.begun + 1;
    store->checkpoints.joined++;
    rkv_status status = RKV_OK;
    while (status == RKV_OK && store->checkpoints.done < wanted) {
        if (store->checkpoints.led)
            pthread_cond_wait(&store->checkpoint_ended, &store->checkpoint_lock);
        else if ((status = check_syncs(store)) == RKV_OK)
            status = lead(store);
    }
    pthread_mutex_unlock(&store->checkpoint_lock);
    pthread_setcancelstate(cancelling, NULL);
    return status;
}
