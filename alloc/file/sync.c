/*
 * Making stores durable, and the dirty flag (F4).
 *
 * The kernel reports a failed write once to each open of the file, to whichever of its syncs comes
 * first, and then takes the page for clean. So a failure sticks, for all handles, and no sync
 * succeeds while another of its handle that ran beside it could still report one.
 */
#include "file/sharing.h"

#include "os/os.h"
#include "process/failure.h"

#include <stdarg.h>
#include <sys/resource.h>

__attribute__((format(printf, 3, 4))) static ralloc_status
fail_sync(const struct heap_file *file, int error, const char *format, ...)
{
    /* RALLOC_IO whatever the errno: making room on the disk does not bring a lost write back. */
    va_list arguments;
    va_start(arguments, format);
    ralloc_set_failure(RALLOC_IO, file->path, error, format, arguments);
    va_end(arguments);
    return RALLOC_IO;
}

ralloc_status ralloc_file_health(const struct heap_file *file)
{
    if (file->view.inherited)
        return ralloc_fail(RALLOC_INVALID, file->path, "a forked child cannot use its parent's %s",
                           file->noun);
    const int error = ralloc_sync_error(&file->view);
    return error != 0
               ? fail_sync(file, error, "a sync failed, so every handle of the %s must be reopened",
                           file->noun)
               : RALLOC_OK;
}

static void note(struct heap_file *file, int error)
{
    if (error != 0) {
        atomic_store(&file->view.own_sync_error, error);
        if (ralloc_file_make_writable(file, &file->shared->sync_error, sizeof(uint64_t)))
            atomic_store(&file->shared->sync_error, (uint64_t)error);
        ralloc_file_mark_failed(file);
    }
}

/* Ends a sync that began by taking `sync_lock`. */
static ralloc_status conclude(struct heap_file *file, int error)
{
    note(file, error);
    (void)pthread_mutex_lock(
        &file->locks[GROWTH_LOCK]); /* A growth's sync may have got our error. */
    (void)pthread_mutex_unlock(&file->locks[GROWTH_LOCK]);
    (void)pthread_mutex_unlock(&file->sync_lock);
    return ralloc_file_health(file);
}

static int sync_pages(const void *start, size_t size)
{
    const uintptr_t page = (uintptr_t)start & ~(uintptr_t)(ralloc_os_page_size() - 1);
    return ralloc_os_sync_range((void *)page, (uintptr_t)start + size - page);
}

/* Does the whole job and returns true, unless it takes a system call. */
static bool persist_without_sync(const struct heap_file *file, const void *start, size_t size)
{
    if (file->view.pmem) {
        ralloc_os_flush(start, size);
        ralloc_os_fence();
    }
    return file->view.pmem || file->view.private_copy || file->nameless;
}

ralloc_status ralloc_file_persist(struct heap_file *file, const void *start, size_t size)
{
    if (persist_without_sync(file, start, size))
        return RALLOC_OK;
    (void)pthread_mutex_lock(&file->sync_lock);
    return conclude(file, sync_pages(start, size));
}

/* A store through the mapping would fault, since each sync takes the right to write away. */
ralloc_status ralloc_file_write(struct heap_file *file, void *start, const void *bytes, size_t size)
{
    const uint64_t offset = offset_of(file, start);
    if (offset + size > ralloc_os_limit(RLIMIT_FSIZE)) /* The write would raise SIGXFSZ. */
        return ralloc_fail(RALLOC_FULL, file->path, "the %s is longer than RLIMIT_FSIZE",
                           file->noun);

    (void)pthread_mutex_lock(&file->sync_lock);
    const int error = ralloc_os_write(file->fd, bytes, size, offset);
    return conclude(file, error != 0 ? error : sync_pages(start, size));
}

ralloc_status ralloc_file_persist_growth(struct heap_file *file, const void *start, size_t size)
{
    if (!persist_without_sync(file, start, size))
        note(file, sync_pages(start, size));
    return ralloc_file_health(file);
}

ralloc_status ralloc_file_sync(struct heap_file *file)
{
    const ralloc_status status = ralloc_file_health(file);
    if (status != RALLOC_OK || file->view.private_copy)
        return status;

    (void)pthread_mutex_lock(&file->sync_lock);
    return conclude(file, ralloc_os_sync_file(file->fd));
}

ralloc_status ralloc_file_check_not_deleted(const struct heap_file *file)
{
    if (!file->had_name || file->view.private_copy || file->view.inherited ||
        !ralloc_os_has_no_name(file->fd))
        return RALLOC_OK;
    return fail_sync(file, 0, "the file was deleted or replaced while the %s was open", file->noun);
}

static uint64_t dirty_flag(const struct heap_file *file)
{
    return ralloc_seal(file->view.pmem ? RALLOC_CRASHED_PMEM : RALLOC_CRASHED_DISK);
}

ralloc_status ralloc_file_mark_dirty(struct heap_file *file)
{
    if (file->view.inherited)
        return ralloc_file_health(file);
    ralloc_sharing_note_cached(file, 0);
    if (atomic_load(&file->shared->dirty) != 0)
        return RALLOC_OK;

    /* Synced even if it is set: whoever set it may have been killed before their sync. An engine's
     * later syncs may be of parts, and rest on all that a copy has left unwritten. */
    struct state *state = &header_of(file)->state;
    amend(&state->condition, dirty_flag(file));
    const bool whole = !file->plain && !file->view.pmem && !file->nameless;
    const ralloc_status status =
        whole ? ralloc_file_sync(file) : ralloc_file_persist(file, state, sizeof *state);
    if (status == RALLOC_OK)
        atomic_store(&file->shared->dirty, 1);
    return status;
}

ralloc_status ralloc_file_mark_closed(struct heap_file *file)
{
    struct state *state = &header_of(file)->state;
    amend(&state->superblocks, ralloc_seal(superblocks_in(file)));
    if (file->nameless) { /* Nobody can see the flag before the rest. */
        poke(&state->condition, ralloc_seal(RALLOC_WAS_CLOSED));
        return ralloc_file_sync(file);
    }

    ralloc_status status = ralloc_file_sync(file);
    if (status != RALLOC_OK)
        return status;
    poke(&state->condition, ralloc_seal(RALLOC_WAS_CLOSED));
    status = ralloc_file_persist(file, state, sizeof *state);
    if (status != RALLOC_OK)
        poke(&state->condition, dirty_flag(file));
    return status;
}
