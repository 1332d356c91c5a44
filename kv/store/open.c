#include "store/open.h"

#include "base/failure.h"
#include "maps/change.h"
#include "recovery/reap.h"
#include "recovery/recover.h"
#include "space/collect.h"
#include "store/attach.h"
#include "store/create.h"
#include "store/options.h"
#include "store/timer.h"
#include "store/upgrade.h"

static rkv_status open_heap(const char *path, const rkv_options *options, ralloc_access access,
                            ralloc_heap **heap)
{
    ralloc_options chosen = RALLOC_OPTIONS_INIT;
    chosen.read_only = options->read_only;
    chosen.exclusive = options->exclusive;
    chosen.max_size = options->max_size;

    const ralloc_status status = ralloc_engine_open(path, &store_engine, &chosen, access, heap);
    const bool may_be_new = status == RALLOC_NO_FILE || status == RALLOC_WRONG_FILE;
    if (!may_be_new || !options->create || options->read_only)
        return status_from_ralloc(status);

    ralloc_new_file new_file = new_file_of(options);
    new_file.adopt = true;
    const rkv_status created = store_create(path, new_file, NULL, NULL);
    if (created != RKV_OK && created != RKV_EXISTS)
        return created;
    return status_from_ralloc(ralloc_engine_open(path, &store_engine, &chosen, access, heap));
}

static rkv_status store_start(rkv_store *store, const rkv_options *options)
{
    const ralloc_view *view = store->view;
    store->opened_ms = now_ms();
    store->progress = options->progress;
    store->progress_context = options->progress_context;
    store->read_only = options->read_only;
    store->sync_writes = options->durability == RKV_SYNC && !view->pmem;
    TRY(status_from_ralloc(ralloc_rewrite_if_failed(store->heap)));
    if (options->large_pages)
        ralloc_use_large_pages(store->heap);

    if (view->joined)
        resume_shared(store);
    else
        TRY(view->condition == RALLOC_WAS_CLOSED ? resume_closed(store) : recover(store, options));

    /* Persist order: the dirty flag, and the protocol that it names, before the first write. A
     * reader of a closed file leaves it closed. */
    if (!store->read_only || store->recovery != RKV_RECOVERY_NONE)
        TRY(status_from_ralloc(ralloc_engine_mark_dirty(store->heap)));
    if (!store->read_only)
        TRY(upgrade(store));
    store->pmem = view->pmem;
    store->journaled = !view->pmem && !view->in_memory && !view->private_copy;
    if (store->recovery != RKV_RECOVERY_NONE)
        maps_renew_tower_indexes(store);

    TRY(status_from_ralloc(ralloc_engine_admit(store->heap)));
    store->length = view->length;
    store->handle_slot = view->handle_slot;
    if (view->resumed)
        store->recovery = RKV_RECOVERY_KEPT_ALL;
    reap_in_passing(store);
    note_stores(store);
    if (!store->read_only)
        collect_if_urgent(store);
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
    if (opened->catalog != NULL)
        local_caches_empty(opened);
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
    const rkv_status status =
        store_open_as(path, &chosen, chosen.full_recovery ? RALLOC_SHARE : RALLOC_RESUME, store);

    /* A private copy can be recovered and read on a disk that is full or failing. */
    return chosen.read_only && (status == RKV_FULL || status == RKV_IO)
               ? store_open_as(path, &chosen, RALLOC_COPY, store)
               : status;
}
