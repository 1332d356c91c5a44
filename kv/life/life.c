#include "life/life.h"

#include "base/thread_digest.h"
#include "life/timer.h"
#include "maps/change.h"
#include "records/checkpoint.h"
#include "records/reclaim.h"
#include "recovery/reap.h"
#include "recovery/recover.h"

#include <stdlib.h>

/* The reserve holds a tombstone of the largest key, and two chunks. */
const ralloc_engine store_engine = {"store", STORE_MAGIC, STORE_FORMAT, 4, STORE_PROTOCOL};

const char *rkv_version(void)
{
    return RKV_VERSION;
}

rkv_status options_read(const rkv_options *given, rkv_options *options)
{
    *options = (rkv_options)RKV_OPTIONS_INIT;
    if (given == NULL)
        return RKV_OK;
    if (given->size < sizeof *options || given->size > 4096)
        return fail_at(RKV_INVALID, NULL, 0, "the options do not start from RKV_OPTIONS_INIT");
    for (size_t at = sizeof *options; at < given->size; at++) {
        if (((const uint8_t *)given)[at] != 0)
            return fail_at(RKV_INVALID, NULL, 0, "an option of a later release is set");
    }
    *options = *given;
    if (options->durability != RKV_BUFFERED && options->durability != RKV_SYNC)
        return fail_at(RKV_INVALID, NULL, 0, "there is no durability %d", (int)options->durability);
    return RKV_OK;
}

static uint64_t header_checksum(const struct store_header *header)
{
    return hash_bytes(header, offsetof(struct store_header, checksum), STORE_MAGIC);
}

static rkv_status store_attach(ralloc_heap *heap, rkv_store **attached)
{
    const ralloc_view *view = ralloc_engine_view(heap);
    struct store_header *header = view->engine_header;
    if (header->checksum != header_checksum(header))
        return fail_at(RKV_CORRUPT, view->path, 0, "the store's header is damaged");
    if (header->index_layout != INDEX_LAYOUT)
        return fail_at(RKV_NEWER_FORMAT, view->path, 0,
                       "its indexes have layout %u, and this release knows only %u",
                       header->index_layout, INDEX_LAYOUT);

    rkv_store *store = ralloc_pages(sizeof *store + sizeof *store->locals);
    if (store == NULL)
        return fail_at(RKV_NO_MEMORY, view->path, 0, "out of memory");
    *store = (rkv_store){.base = view->base,
                         .length = view->length,
                         .view = view,
                         .header = header,
                         .shared = &header->shared,
                         .heap = heap,
                         .locals = (struct locals *)(store + 1),
                         .seed = header->seed,
                         .handle_slot = view->handle_slot,
                         .reap = reap_dead,
                         .checkpoint_lock = PTHREAD_MUTEX_INITIALIZER,
                         .checkpoint_ended = PTHREAD_COND_INITIALIZER,
                         .handles_lock = PTHREAD_MUTEX_INITIALIZER};
    *attached = store;
    return RKV_OK;
}

static void store_detach(rkv_store *store)
{
    handles_free(store);
    ralloc_pages_free(store, sizeof *store + sizeof *store->locals);
}

static rkv_status store_flush(rkv_store *store)
{
    maps_tidy(store, UINT64_MAX);
    return checkpoint(store);
}

/* Brings a store that nobody uses to rest: checkpointed, with nothing retired and nothing shared.
 * `*whole` says whether the allocator's lists may be trusted at the next open. */
static rkv_status store_quiesce(rkv_store *store, bool *whole)
{
    *whole = false;
    reap_dead(store);
    if (ralloc_engine_is_dirty(store->heap)) {
        TRY(status_from_ralloc(ralloc_engine_mark_dirty(store->heap))); /* so a reader can free */
        TRY(store_flush(store));
        *whole = reclaim_all(store, true) && ralloc_leaked_bytes(store->heap) == 0;
        table_free(store, &store->shared->epoch_slot_table);
        table_free(store, &store->shared->snapshot_slot_table);
    }
    thread_digests_release(store, store->handle_slot);
    atomic_store(&store->header->digest_table.used, 0);
    memset(store->shared, 0, sizeof *store->shared);
    return RKV_OK;
}

/* The slow part comes before the open lock, where it would keep openers waiting. */
static rkv_status store_leave(rkv_store *store, bool *whole)
{
    const rkv_status status = store->read_only ? RKV_OK : store_flush(store);
    if (!store->read_only && ralloc_count_handles(store->heap) > 1)
        reclaim_all(store, false);
    if (status == RKV_OK && ralloc_engine_is_last(store->heap))
        return store_quiesce(store, whole);
    thread_digests_release(store, store->handle_slot);
    return status;
}

struct creation {
    store_filler *fill;
    void *context;
    rkv_status status;
};

static rkv_status format_and_fill(rkv_store *store, const struct creation *creation)
{
    shared_start(store);
    flag_store(&store->header->rebuilding, false);
    flag_store(&store->header->dropped_maps, false);
    checkpoints_start(store, 0, 1, 0);

    struct op op;
    op_begin(store, 0, &op);
    rkv_status status = op_use_cache(&op);
    if (status == RKV_OK)
        status = index_create(&op, CATALOG_MAP, RKV_SKIPLIST, NULL, 0, false, &store->catalog);
    op_end(&op);
    TRY(status);
    TRY(status_from_ralloc(ralloc_set_root(store->heap, CATALOG_ROOT, store->catalog)));
    if (creation->fill != NULL)
        TRY(creation->fill(store, creation->context));

    bool whole = false;
    TRY(checkpoint_now(store));
    TRY(store_quiesce(store, &whole));
    return whole ? RKV_OK : fail(RKV_FULL, store, "there is no room to finish the store");
}

static ralloc_status fill_heap(ralloc_heap *heap, void *context)
{
    struct creation *creation = context;
    struct store_header *header = ralloc_engine_view(heap)->engine_header;
    header->seed = ralloc_random();
    header->index_layout = INDEX_LAYOUT;
    header->checksum = header_checksum(header);

    rkv_store *store = NULL;
    creation->status = store_attach(heap, &store);
    if (creation->status == RKV_OK) {
        if (creation->fill != NULL)
            ralloc_advise(heap, false);
        creation->status = format_and_fill(store, creation);
        store_detach(store);
    }
    return creation->status == RKV_OK ? RALLOC_OK : RALLOC_INVALID;
}

rkv_status store_create(const char *path, uint64_t max_size, bool replace, store_filler *fill,
                        void *context)
{
    struct creation creation = {fill, context, RKV_OK};
    const ralloc_status status =
        ralloc_engine_create(path, &store_engine, max_size, replace, fill_heap, &creation);
    return creation.status != RKV_OK ? creation.status : status_from_ralloc(status);
}

static rkv_status open_heap(const char *path, const rkv_options *options, ralloc_access access,
                            ralloc_heap **heap)
{
    ralloc_options chosen = RALLOC_OPTIONS_INIT;
    chosen.read_only = options->read_only;
    chosen.exclusive = options->exclusive;
    chosen.max_size = options->max_size;

    const ralloc_status status = ralloc_engine_open(path, &store_engine, &chosen, access, heap);
    if (status != RALLOC_NO_FILE || !options->create || options->read_only)
        return status_from_ralloc(status);

    const rkv_status created = store_create(path, options->max_size, false, NULL, NULL);
    if (created != RKV_OK && created != RKV_EXISTS)
        return created;
    return status_from_ralloc(ralloc_engine_open(path, &store_engine, &chosen, access, heap));
}

static rkv_status store_start(rkv_store *store, const rkv_options *options)
{
    const ralloc_view *view = store->view;
    store->read_only = options->read_only;
    store->sync_writes = options->durability == RKV_SYNC && !view->pmem;
    TRY(status_from_ralloc(ralloc_rewrite_if_failed(store->heap)));
    if (!store->read_only)
        ralloc_advise(store->heap, store->sync_writes);

    if (view->joined)
        resume_shared(store);
    else
        TRY(view->condition == RALLOC_WAS_CLOSED ? resume_closed(store) : recover(store, options));

    /* Persist order: the dirty flag, and the protocol that it names, before the first write. A
     * reader of a closed file leaves it closed. */
    if (!store->read_only || store->recovery != RKV_RECOVERY_NONE)
        TRY(status_from_ralloc(ralloc_engine_mark_dirty(store->heap)));
    store->pmem = view->pmem;
    if (store->recovery != RKV_RECOVERY_NONE)
        maps_renew_tower_indexes(store);

    TRY(status_from_ralloc(ralloc_engine_admit(store->heap)));
    store->length = view->length;
    store->handle_slot = view->handle_slot;
    reap_dead(store);
    if (options->checkpoint_ms != 0 && !store->read_only)
        TRY(timer_start(store, options->checkpoint_ms));
    return RKV_OK;
}

rkv_status store_open_as(const char *path, const rkv_options *options, ralloc_access access,
                         rkv_store **store)
{
    if (path == NULL)
        return fail_null("path");
    ralloc_heap *heap = NULL;
    TRY(open_heap(path, options, access, &heap));

    rkv_store *opened = NULL;
    rkv_status status = store_attach(heap, &opened);
    if (status != RKV_OK)
        goto close_heap;
    status = store_start(opened, options);
    if (status != RKV_OK)
        goto detach;
    *store = opened;
    return RKV_OK;

detach:
    store_detach(opened);
close_heap:
    (void)ralloc_engine_close(heap, false); /* The caller needs the earlier error. */
    return status;
}

rkv_status rkv_open(const char *path, const rkv_options *options, rkv_store **store)
{
    if (store == NULL)
        return fail_null("store");
    *store = NULL;

    rkv_options chosen;
    TRY(options_read(options, &chosen));
    const rkv_status status = store_open_as(path, &chosen, RALLOC_SHARE, store);

    /* A private copy can be recovered and read on a disk that is full or failing. */
    return chosen.read_only && (status == RKV_FULL || status == RKV_IO)
               ? store_open_as(path, &chosen, RALLOC_COPY, store)
               : status;
}

rkv_status rkv_close(rkv_store *store)
{
    if (store == NULL)
        return fail_null("store");
    const bool inherited = store->view->inherited;
    if (!inherited && atomic_load(&store->user_snapshots) != 0)
        return fail(RKV_BUSY, store, "a snapshot, scan or transaction is still open");

    timer_stop(store);
    bool whole = false;
    rkv_status status =
        inherited || store->view->private_copy ? RKV_OK : store_leave(store, &whole);
    const rkv_status closed = status_from_ralloc(ralloc_engine_close(store->heap, whole));
    if (status == RKV_OK)
        status = closed;
    if (store->read_only) /* It has nothing to lose: the next open recovers the file. */
        status = RKV_OK;

    /* In a forked child, another thread may have been in the middle of changing the handles. */
    if (inherited && pthread_mutex_trylock(&store->handles_lock) != 0)
        store->handles = NULL;
    store_detach(store);
    return status;
}
