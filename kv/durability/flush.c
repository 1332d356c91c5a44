#include "durability/flush.h"

#include "base/probe.h"
#include "base/wait.h"
#include "durability/changes.h"
#include "durability/checkpoint.h"
#include "durability/frame.h"
#include "durability/journal.h"

enum manner {
    BY_FRAME, /* if that can be */
    BY_CHECKPOINT,
};

void flushes_start(rkv_store *store, struct starting_point point)
{
    struct shared *shared = store->shared;
    shared->opened_at = store->opened_at = point.time;
    shared->slot = point.slot;
    shared->base_digest = shared->durable_digest = point.digest;
    shared->journal_head = point.position;
    shared->checkpoint_ms = now_ms();
    atomic_store(&shared->durable, point.time);
    atomic_store(&shared->clock, point.time + 1);
    atomic_store(&shared->flush_ms, shared->checkpoint_ms);
}

rkv_status fail_unsynced(const rkv_store *store)
{
    return fail_at(RKV_IO, store->view->path, ralloc_sync_error(store->view),
                   "a sync failed, so the store takes no writes until all its handles are closed");
}

static uint64_t digest_at(const rkv_store *store, uint64_t time)
{
    struct shared *shared = store->shared;
    shared->sums[time % 2] =
        time % 2 == 0 ? EPOCH_SLOTS_SUM(store, sums[0]) : EPOCH_SLOTS_SUM(store, sums[1]);
    return shared->base_digest + shared->sums[0] + shared->sums[1];
}

/* Any failure but RKV_IO says that a checkpoint is needed. */
static rkv_status append_frame(rkv_store *store, uint64_t time, uint64_t digest)
{
    struct frame frame;
    if (!frame_build(store, time, digest, &frame))
        return RKV_FULL;

    /* Persist order: a frame must not outlive the length, or its replay could find no room. */
    rkv_status status = status_from_ralloc(ralloc_sync_growth(store->heap));
    if (status == RKV_OK)
        status = checkpoint_finish(store);
    if (status == RKV_OK)
        status = frame_write(store, &frame);
    free(frame.bytes);
    return status;
}

static void note_duration(struct shared *shared, uint64_t took)
{
    /* This process may have been stopped meanwhile, so one slow sync is not believed. */
    const uint64_t likely = 2 * atomic_load(&shared->flush_took_ns) + 300 * MILLISECOND;
    atomic_store(&shared->flush_took_ns, least(took, likely));
    atomic_store(&shared->flush_ms, now_ms());
}

/* X4. Makes the state at `time`, which has been taken from the clock, durable. */
static rkv_status complete(rkv_store *store, uint64_t time, enum manner manner)
{
    struct shared *shared = store->shared;
    INVARIANT(X3, (atomic_load(&shared->clock) ^ time) % 2 != 0);
    INVARIANT(X4, flush_is_unfinished(shared) && shared->begun == time);
    ops_await(store, OP_WRITING, UINT64_MAX); /* X3 */
    const uint64_t began = now_ns();          /* A stopped writer is no cost to the disk. */
    const uint64_t digest = digest_at(store, time);
    note_stores(store);

    const bool framed =
        manner == BY_FRAME && store->journaled && append_frame(store, time, digest) == RKV_OK;
    if (!framed)
        TRY(check_syncs(store));
    changes_discard(store, time);
    if (!framed)
        TRY(checkpoint_take(store, time, digest, manner == BY_FRAME));

    /* Memory order: lets free_chunk() free what this flush no longer sees. */
    shared->durable_digest = digest;
    atomic_store(&shared->durable, time);
    if (framed)
        checkpoint_request_if_due(store);
    else
        journal_free_before(store, shared->journal_head);
    note_duration(shared, now_ns() - began);
    return RKV_OK;
}

static rkv_status take_time_and_complete(rkv_store *store, enum manner manner)
{
    struct shared *shared = store->shared;
    const uint64_t writes = EPOCH_SLOTS_SUM(store, writes);

    /* Memory order: X3: a version_stamp() that comes later reads the new low bit. Persist order:
     * none, as recovery restarts the clock. */
    uint64_t time = atomic_load(&shared->clock);
    do
        shared->begun = time; /* X4 */
    while (!atomic_compare_exchange_weak(&shared->clock, &time, time + 1));

    TRY(complete(store, time, manner));
    atomic_store(&shared->writes, writes);
    return RKV_OK;
}

rkv_status flush_alone(rkv_store *store)
{
    return take_time_and_complete(store, BY_CHECKPOINT);
}

static bool has_new_writes(const rkv_store *store)
{
    return EPOCH_SLOTS_SUM(store, writes) != atomic_load(&store->shared->writes);
}

bool all_is_flushed(const rkv_store *store)
{
    return !has_new_writes(store) && !flush_is_unfinished(store->shared);
}

/* The writers that the last flush let go are about to come back. Waiting for them until this
 * time, a part of what a flush takes, nearly doubles how many share one. */
static uint64_t end_of_gathering(const rkv_store *store)
{
    const uint64_t patience = atomic_load(&store->shared->flush_took_ns) / 2;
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

    TRY(take_time_and_complete(store, BY_FRAME));
    shared->expected = EPOCH_SLOTS_SUM(store, writes) - covered;
    return RKV_OK;
}

/* Takes the flush lock, or gives RKV_NOT_FOUND once `wanted` is durable. Most who find it held are
 * served by another's flush, so they do not queue for it. Its holder may die, and wake nobody. */
static rkv_status lock_unless_durable(rkv_store *store, uint64_t wanted, bool wait)
{
    struct shared *shared = store->shared;
    for (;;) {
        const uint32_t turns = atomic_load(&shared->turns);
        if (atomic_load(&shared->durable) >= wanted)
            return RKV_NOT_FOUND;
        const ralloc_status locked = ralloc_lock(store->heap, FLUSH_LOCK, false);
        if (locked != RALLOC_BUSY || !wait)
            return status_from_ralloc(locked);
        await_change(&shared->turns, turns, 10 * MILLISECOND);
    }
}

/* A sync that failed may have stopped the file system. */
static void unlock(rkv_store *store)
{
    const bool may_store =
        ralloc_sync_error(store->view) == 0 || probe_header(store, false) == RKV_OK;
    if (may_store)
        note_stores(store);
    ralloc_unlock(store->heap, FLUSH_LOCK);
    if (may_store)
        announce_change(&store->shared->turns);
}

/* X4. */
static rkv_status complete_for_the_dead(rkv_store *store)
{
    TRY(check_syncs(store));
    return flush_is_unfinished(store->shared) ? complete(store, store->shared->begun, BY_CHECKPOINT)
                                              : RKV_OK;
}

/* Makes all that was written before the call durable. */
static rkv_status take_turn(rkv_store *store, bool wait)
{
    const uint64_t wanted = atomic_load(&store->shared->clock);
    if (all_is_flushed(store))
        return status_from_ralloc(ralloc_check_syncs(store->heap));
    rkv_status status = lock_unless_durable(store, wanted, wait);
    if (status != RKV_OK)
        return status == RKV_NOT_FOUND ? RKV_OK : status;

    status = complete_for_the_dead(store);
    if (status == RKV_OK && atomic_load(&store->shared->durable) < wanted && has_new_writes(store))
        status = gather_handles_and_take(store, wait);
    unlock(store);
    forget_pages_if_due(store);
    return status;
}

rkv_status flush_unless_busy(rkv_store *store)
{
    return take_turn(store, false);
}

rkv_status flush_and_free_journal(rkv_store *store)
{
    struct shared *shared = store->shared;
    const uint64_t wanted = atomic_load(&shared->clock);
    TRY(lock_unless_durable(store, NEVER, true));

    rkv_status status = complete_for_the_dead(store);
    if (status == RKV_OK && (shared->journal_head != journal_tail(store) ||
                             (atomic_load(&shared->durable) < wanted && has_new_writes(store))))
        status = take_time_and_complete(store, BY_CHECKPOINT);
    if (status == RKV_OK)
        journal_free_before(store, UINT64_MAX);
    unlock(store);
    return status;
}

static void gather_threads(rkv_store *store)
{
    const uint64_t until = end_of_gathering(store);
    while (store->flushes.joined < store->flushes.due && now_ns() < until) {
        pthread_mutex_unlock(&store->flush_lock);
        (void)sched_yield();
        pthread_mutex_lock(&store->flush_lock);
    }
}

/* Takes one for all who have joined. It lets go of the lock meanwhile. */
static rkv_status lead(rkv_store *store)
{
    store->flushes.led = true;
    gather_threads(store);
    const uint64_t served = store->flushes.joined;
    store->flushes.joined = 0;
    store->flushes.begun++;
    pthread_mutex_unlock(&store->flush_lock);

    const rkv_status status = take_turn(store, true);

    pthread_mutex_lock(&store->flush_lock);
    if (status == RKV_OK)
        store->flushes.done = store->flushes.begun;
    store->flushes.due = served + store->flushes.joined;
    store->flushes.led = false;
    pthread_cond_broadcast(&store->flush_ended);
    return status;
}

/* With no timer, the caller has to do the work. The other threads' frames go on meanwhile. */
static void see_to_checkpoint(rkv_store *store)
{
    struct checkpoint_work work;
    if (store->timer != NULL) {
        store->wake_timer(store->timer);
    } else if (checkpoint_begin(store, &work)) {
        while (checkpoint_step(store, &work))
            continue;
    }
}

rkv_status flush(rkv_store *store)
{
    int cancelling = 0; /* A cancelled thread would keep the lock. */
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancelling);
    pthread_mutex_lock(&store->flush_lock);

    /* One under way may have taken its time before the caller's write. */
    const uint64_t wanted = store->flushes.begun + 1;
    store->flushes.joined++;
    rkv_status status = RKV_OK;
    while (status == RKV_OK && store->flushes.done < wanted) {
        if (store->flushes.led)
            pthread_cond_wait(&store->flush_ended, &store->flush_lock);
        else if ((status = check_syncs(store)) == RKV_OK)
            status = lead(store);
    }
    pthread_mutex_unlock(&store->flush_lock);
    if (status == RKV_OK && checkpoint_is_wanted(store))
        see_to_checkpoint(store);
    pthread_setcancelstate(cancelling, NULL);
    return status;
}
