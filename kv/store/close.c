#include "store/close.h"

#include "base/probe.h"
#include "base/snapshot_slot.h"
#include "base/thread_digest.h"
#include "durability/changes.h"
#include "durability/flush.h"
#include "durability/journal.h"
#include "maps/change.h"
#include "records/reclaim.h"
#include "recovery/reap.h"
#include "recovery/recover.h"
#include "space/expiry.h"
#include "store/attach.h"
#include "store/timer.h"

enum {
    RECOVERED_PER_MS = 1 << 20, /* bytes, about */
    UNNOTICED_MS = 32,
};

/* A frame would be wasted on a store that is about to be marked closed. */
static rkv_status store_flush(rkv_store *store, bool is_last)
{
    maps_tidy_all(store);
    return is_last ? flush_and_free_journal(store) : flush(store);
}

rkv_status store_quiesce(rkv_store *store, bool *whole)
{
    *whole = false;
    reap_dead(store);
    if (ralloc_engine_is_dirty(store->heap)) {
        TRY(status_from_ralloc(ralloc_engine_mark_dirty(store->heap))); /* so a reader can free */
        TRY(store_flush(store, true));
        if (ralloc_has_leaked(store->heap) && recover_in_place(store) == RKV_OK)
            maps_renew_tower_indexes(store);
        *whole = reclaim_all(store, true) && changes_are_freed(store) && journal_is_freed(store) &&
                 !ralloc_has_leaked(store->heap);
        maps_free_graveyards(store);
        table_free(store, &store->shared->epoch_slot_table);
        table_free(store, &store->shared->snapshot_slot_table);
    }
    thread_digests_release(store, store->handle_slot);
    atomic_store(&store->header->digest_table.used, 0);
    shared_clear(store);
    return RKV_OK;
}

/* After a death, only a recovery lets the file be marked closed. That must not turn a short job on
 * a large store into a long one, so such a job leaves the file to the next quick open. */
static bool can_afford_recovery(const rkv_store *store)
{
    const uint64_t open_ms = now_ms() - store->opened_ms;
    return atomic_load(&store->has_collected) ||
           atomic_load(store->length) / RECOVERED_PER_MS <= most(open_ms, UNNOTICED_MS);
}

static rkv_status probe(const rkv_store *store)
{
    return probe_header(store, atomic_load(&store->shared->snapshot_slot_table.used) != 0);
}

/* Where all jobs are short no timer ever runs, so each close removes some expired records. */
static bool is_unnoticed(void *began_ms, const char *task, uint64_t done, uint64_t total)
{
    (void)task, (void)done, (void)total;
    return now_ms() - *(const uint64_t *)began_ms < UNNOTICED_MS;
}

/* The slow part comes before the open lock, where it would keep openers waiting. */
static rkv_status store_leave(rkv_store *store, bool *whole)
{
    TRY(probe(store));
    snapshot_slots_release(store, (unsigned)store->handle_slot); /* See snapshot_end(). */
    uint64_t began = now_ms();
    if (!store->read_only)
        expiry_remove_due(store, &(struct progress){.report = is_unnoticed, .context = &began},
                          false);

    const bool alone = ralloc_count_handles(store->heap) == 1;
    const rkv_status status = store->read_only ? RKV_OK : store_flush(store, alone);
    if (status != RKV_OK)
        TRY(probe(store));

    /* A new span goes back untouched only if all of its blocks are in the cache. */
    if (!store->read_only && (status == RKV_OK || !alone))
        reclaim_all(store, alone);
    local_caches_empty(store);
    if (status == RKV_OK && ralloc_has_leaked(store->heap) && !can_afford_recovery(store))
        ralloc_engine_suspend(store->heap);
    if (status == RKV_OK && ralloc_engine_is_last(store->heap))
        return store_quiesce(store, whole);
    thread_digests_release(store, store->handle_slot);
    note_stores(store);
    return status;
}

static rkv_status leave_and_close_heap(rkv_store *store)
{
    bool whole = false;
    const bool shares = !store->view->inherited && !store->view->private_copy;
    rkv_status status = shares ? store_leave(store, &whole) : RKV_OK;
    if (status != RKV_OK && probe(store) != RKV_OK) {
        ralloc_engine_abandon(store->heap);
        return status;
    }

    if (status == RKV_OK && !store->read_only)
        status = check_not_deleted(store);
    const rkv_status closed = status_from_ralloc(ralloc_engine_close(store->heap, whole));
    return status != RKV_OK ? status : closed;
}

rkv_status rkv_close(rkv_store *store)
{
    if (store == NULL)
        return fail_null("store");
    const bool inherited = store->view->inherited;
    if (!inherited && atomic_load(&store->user_snapshots) != 0)
        return fail(RKV_BUSY, store, "a snapshot, scan or transaction is still open");

    timer_stop(store);
    rkv_status status = leave_and_close_heap(store);
    if (store->read_only) /* It has nothing to lose: the next open recovers the file. */
        status = RKV_OK;

    /* In a forked child, another thread may have been in the middle of changing the handles. */
    if (inherited && pthread_mutex_trylock(&store->handles_lock) != 0)
        store->handles = NULL;
    store_detach(store);
    return status;
}
