/* Creating, opening and closing heaps, for users and for engines. */
#include "heap/cache.h"

#include "file/extension.h"
#include "file/sharing.h"
#include "heap/extents.h"
#include "os/os.h"
#include "process/failure.h"

#include <errno.h>

ralloc_status ralloc_heap_readable(const ralloc_heap *heap)
{
    if (heap != NULL)
        return heap->file.view.inherited ? ralloc_file_health(&heap->file) : RALLOC_OK;
    (void)ralloc_fail(RALLOC_INVALID, NULL, "the heap is NULL");
    return RALLOC_INVALID;
}

ralloc_status ralloc_heap_recovered(const ralloc_heap *heap)
{
    const ralloc_status status = ralloc_heap_readable(heap);
    if (status == RALLOC_OK && heap->needs_recovery)
        return ralloc_fail(RALLOC_INVALID, heap->file.path, "the heap needs recovery");
    if (status == RALLOC_OK && heap->paused)
        return ralloc_fail(RALLOC_INVALID, heap->file.path, "the handle is paused");
    return status;
}

ralloc_status ralloc_heap_writable(const ralloc_heap *heap)
{
    if (heap != NULL && heap->file.read_only && heap->file.plain)
        return ralloc_fail(RALLOC_READ_ONLY, heap->file.path, "the heap is open for reading only");
    return ralloc_heap_recovered(heap);
}

static void destroy(ralloc_heap *heap)
{
    ralloc_file_release(&heap->file);
    ralloc_unregister(heap);
    ralloc_caches_destroy(heap);
    ralloc_os_pages_free(heap, sizeof *heap);
}

/* A handle with no file yet, or NULL with the failure set. */
static ralloc_heap *make_handle(const char *path, const ralloc_engine *engine,
                                const ralloc_options *options, ralloc_access access)
{
    ralloc_heap *heap = ralloc_os_pages(sizeof *heap);
    if (heap == NULL) {
        (void)ralloc_fail_system(ENOMEM, path, "cannot open");
        return NULL;
    }
    atomic_init(&heap->salt_state, ralloc_os_seed());
    if (ralloc_file_prepare(&heap->file, path, engine, options, access) != RALLOC_OK ||
        ralloc_register(heap) != RALLOC_OK) {
        destroy(heap);
        return NULL;
    }
    return heap;
}

static ralloc_status finish(ralloc_heap *heap, bool whole)
{
    struct heap_file *file = &heap->file;
    if (file->view.private_copy || file->view.inherited)
        return RALLOC_OK;

    const bool last = ralloc_sharing_is_last(file);
    if (last)
        ralloc_sharing_reap(file, NULL, NULL);
    const bool alone = last && ralloc_sharing_count(file) == 1; /* Reaping can fail. */
    if (whole || !last)
        ralloc_caches_empty(heap);
    if (last && heap->ready)
        ralloc_spans_unpark(heap);
    ralloc_sharing_leave(file);
    if (!whole || !ralloc_engine_is_dirty(heap))
        return RALLOC_OK;
    if (alone && !heap->needs_recovery && peek(&file->shared->sweeper) == 0 &&
        !ralloc_has_leaked(heap))
        return ralloc_file_mark_closed(file);

    /* It stays dirty, but a user may have stored to its blocks and roots. */
    return file->plain && !file->read_only ? ralloc_file_sync(file) : RALLOC_OK;
}

ralloc_status ralloc_engine_create(const char *path, const ralloc_engine *engine,
                                   ralloc_new_file new_file, ralloc_filler *fill, void *context)
{
    ralloc_heap *heap =
        make_handle(path, engine, &(ralloc_options){.max_size = new_file.max_size}, RALLOC_SHARE);
    if (heap == NULL)
        return ralloc_failure();

    struct creation creation;
    const int source = new_file.source != NULL ? new_file.source->file.fd : -1;
    ralloc_status status = ralloc_creation_begin(&creation, &heap->file, engine, &new_file, source);
    if (status == RALLOC_OK) {
        ralloc_extents_rebuild(&heap->file);
        heap->ready = true;
        if (fill != NULL)
            status = fill(heap, context);
    }
    ralloc_retire_thread_caches(heap);
    if (status == RALLOC_OK)
        status = finish(heap, true);
    if (status == RALLOC_OK)
        status = ralloc_creation_publish(&creation, &heap->file);
    ralloc_creation_end(&creation, &heap->file);
    destroy(heap);
    return status;
}

/* Replaces NULL by the defaults, and checks the other arguments of an open. */
static ralloc_status check_arguments(const char *path, const ralloc_options **options,
                                     ralloc_heap **heap)
{
    static const ralloc_options defaults = RALLOC_OPTIONS_INIT;
    if (*options == NULL)
        *options = &defaults;
    if (heap == NULL)
        return ralloc_fail(RALLOC_INVALID, path, "there is nowhere to return the heap");
    *heap = NULL;

    const uint32_t size = (*options)->size;
    if (size < sizeof defaults || size > 4096)
        return ralloc_fail(RALLOC_INVALID, path, "the options must start as RALLOC_OPTIONS_INIT");
    for (size_t at = sizeof defaults; at < size; at++)
        if (((const uint8_t *)*options)[at] != 0)
            return ralloc_fail(RALLOC_INVALID, path, "an option of a later release is set");
    return RALLOC_OK;
}

ralloc_status ralloc_engine_open(const char *path, const ralloc_engine *engine,
                                 const ralloc_options *options, ralloc_access access,
                                 ralloc_heap **heap)
{
    ralloc_status status = check_arguments(path, &options, heap);
    if (status != RALLOC_OK)
        return status;
    ralloc_heap *opened = make_handle(path, engine, options, access);
    if (opened == NULL)
        return ralloc_failure();

    status = ralloc_thread_holds_open_lock(path)
                 ? ralloc_fail(RALLOC_BUSY, path,
                               "this thread has yet to finish recovering or checking the %s",
                               opened->file.noun)
                 : ralloc_file_open(&opened->file, engine);
    if (status != RALLOC_OK) {
        (void)ralloc_engine_close(opened, false);
        return status;
    }
    opened->needs_recovery = opened->file.view.condition != RALLOC_WAS_CLOSED;
    opened->collector_threads = options->collector_threads;
    *heap = opened;
    return RALLOC_OK;
}

const ralloc_view *ralloc_engine_view(const ralloc_heap *heap)
{
    return &heap->file.view;
}

uint32_t ralloc_engine_format(const ralloc_heap *heap)
{
    return ralloc_header_engine_format(&heap->file);
}

ralloc_status ralloc_engine_upgrade(ralloc_heap *heap)
{
    return ralloc_header_upgrade(&heap->file);
}

ralloc_status ralloc_engine_mark_dirty(ralloc_heap *heap)
{
    const ralloc_status status = ralloc_file_mark_dirty(&heap->file);
    if (status == RALLOC_OK && !heap->needs_recovery && !heap->ready)
        heap->ready = true;
    return status;
}

bool ralloc_engine_is_dirty(const ralloc_heap *heap)
{
    return atomic_load(&heap->file.shared->dirty) != 0;
}

ralloc_status ralloc_engine_close(ralloc_heap *heap, bool whole)
{
    ralloc_retire_thread_caches(heap);
    const ralloc_status status = finish(heap, whole);
    destroy(heap);
    return status;
}

void ralloc_engine_abandon(ralloc_heap *heap)
{
    ralloc_retire_thread_caches(heap);
    ralloc_extender_stop_without_stores(&heap->file);
    destroy(heap);
}

/* A heap that needs recovery admits nobody until ralloc_recover(). */
static ralloc_status open_plain(const char *path, const ralloc_options *options,
                                ralloc_access access, ralloc_heap **heap)
{
    ralloc_status status = ralloc_engine_open(path, NULL, options, access, heap);
    if (*heap == NULL)
        return status;

    status = ralloc_rewrite_if_failed(*heap);
    if (status == RALLOC_OK && !options->read_only)
        status = ralloc_engine_mark_dirty(*heap);
    if (status == RALLOC_OK && !(*heap)->needs_recovery)
        status = ralloc_engine_admit(*heap);
    if (status == RALLOC_OK) {
        ralloc_reap(*heap, NULL, NULL);
        ralloc_heap_heed_dead_sweeper(*heap);
        return RALLOC_OK;
    }
    (void)ralloc_engine_close(*heap, false);
    *heap = NULL;
    return status;
}

ralloc_status ralloc_open(const char *path, const ralloc_options *options, ralloc_heap **heap)
{
    ralloc_status status = check_arguments(path, &options, heap);
    if (status != RALLOC_OK)
        return status;

    status = open_plain(path, options, RALLOC_SHARE, heap);
    if (options->read_only) /* A copy can be read on a disk that is full or failing. */
        return status == RALLOC_FULL || status == RALLOC_IO
                   ? open_plain(path, options, RALLOC_COPY, heap)
                   : status;
    if ((status != RALLOC_NO_FILE && status != RALLOC_WRONG_FILE) || !options->create)
        return status;

    const ralloc_new_file new_file = {.max_size = options->max_size, .adopt = true};
    status = ralloc_engine_create(path, NULL, new_file, NULL, NULL);
    return status == RALLOC_OK || status == RALLOC_EXISTS /* A rival's file is as good. */
               ? open_plain(path, options, RALLOC_SHARE, heap)
               : status;
}

bool ralloc_needs_recovery(const ralloc_heap *heap)
{
    return heap != NULL && heap->needs_recovery;
}

ralloc_status ralloc_close(ralloc_heap *heap)
{
    if (heap == NULL)
        return RALLOC_OK;
    const ralloc_status named = heap->file.read_only ? RALLOC_OK : ralloc_check_not_deleted(heap);
    const ralloc_status closed = ralloc_engine_close(heap, true);
    return closed != RALLOC_OK ? closed : named;
}
