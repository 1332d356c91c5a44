/* Opening a heap file, and letting go of it. */
#include "file/sharing.h"

#include "file/locks.h"
#include "file/paging.h"
#include "os/os.h"
#include "process/failure.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>

#define OPEN_ATTEMPTS 16

ralloc_status ralloc_file_prepare(struct heap_file *file, const char *path,
                                  const ralloc_engine *engine, const ralloc_options *options,
                                  ralloc_access access)
{
    file->fd = -1;
    file->plain = engine == NULL;
    file->noun = engine != NULL ? engine->noun : "heap";
    file->max_size =
        options->max_size == 0 ? RALLOC_MAX_SIZE : least(options->max_size, RALLOC_MAX_SIZE);
    file->access = options->read_only && options->exclusive ? RALLOC_COPY : access;
    file->read_only = options->read_only;
    file->exclusive = options->exclusive;
    for (unsigned lock = 0; lock < LOCKS; lock++)
        file->locks[lock] = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    file->sync_lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    file->view = (ralloc_view){.path = file->path, .handle_slot = 1};
    use_shared_state(file, &file->own_shared);
    poke(&file->own_shared.protocol,
         (uint64_t)SHARING_PROTOCOL << 32 | (engine != NULL ? engine->protocol : 0));

    if (path == NULL || path[0] == '\0')
        return ralloc_fail(RALLOC_INVALID, NULL, "the path is %s", path == NULL ? "NULL" : "empty");
    const size_t size = strlen(path) + 1;
    if (size > sizeof file->path)
        return ralloc_fail_system(ENAMETOOLONG, path, "cannot open");
    memcpy(file->path, path, size);
    return RALLOC_OK;
}

static void close_handle(struct heap_file *file)
{
    /* A child that is being forked shares the locks, so closing alone might not drop them. */
    const int fd = file->fd;
    atomic_store(&file->open_lock_holder, 0);
    ralloc_os_unlock(fd, 0, 0);
    file->fd = -1;
    ralloc_os_close(fd);
}

/* Even a reader stores to the file if it can, to tell the others what it is reading. */
static int open_path(struct heap_file *file, bool *writable)
{
    const int flags = O_NONBLOCK | O_NOCTTY; /* The path may name a pipe or a terminal. */
    *writable = file->access != RALLOC_COPY;
    const int error = *writable ? ralloc_os_open(file->path, O_RDWR | flags, 0, &file->fd) : 0;
    if (file->read_only && (error == EACCES || error == EPERM || error == EROFS))
        *writable = false;
    return *writable ? error : ralloc_os_open(file->path, O_RDONLY | flags, 0, &file->fd);
}

static ralloc_status open_and_lock(struct heap_file *file, bool *writable)
{
    struct stat opened;
    int error = open_path(file, writable);
    if (error == 0)
        error = ralloc_os_stat_file(file->fd, &opened);
    if (error == 0 && S_ISDIR(opened.st_mode))
        error = EISDIR;
    if (error != 0)
        return ralloc_fail_system(error, file->path, "cannot open");
    if (!S_ISREG(opened.st_mode))
        return ralloc_fail(RALLOC_WRONG_FILE, file->path, "not a regular file");

    if (!file->plain) {
        /* Reading the header must neither fill a large page, nor look like a copy (RE3). */
        ralloc_os_advise_file(file->fd, 0, 0, POSIX_FADV_RANDOM);
        ralloc_os_read_unnoticed(file->fd);
    }
    file->device = opened.st_dev;
    file->inode = opened.st_ino;
    file->had_name = opened.st_nlink != 0;
    return ralloc_open_lock_take(file, !*writable, !file->exclusive);
}

static ralloc_status refuse(const struct heap_file *file, const char *how)
{
    return ralloc_fail(RALLOC_BUSY, file->path, "the %s is already open%s", file->noun, how);
}

static ralloc_status choose_role(struct heap_file *file, bool writable)
{
    bool taken = false;
    bool copied = false;
    ralloc_status status = ralloc_file_is_announced(file, EXCLUSIVE_BYTE, &taken);
    if (status == RALLOC_OK)
        status = ralloc_file_is_announced(file, COPY_BYTE, &copied);
    if (status == RALLOC_OK)
        status = ralloc_file_find_others(file);
    if (status != RALLOC_OK)
        return status;

    if (taken)
        return refuse(file, " for exclusive use");
    if (file->exclusive ? file->has_others || copied
                        : file->has_others && file->access == RALLOC_COPY)
        return refuse(file, ", and this needs it alone");
    if (file->has_others && !writable)
        return refuse(file, ", and reading beside others needs permission to write the file");
    if (copied && !file->read_only)
        return refuse(file, " in a reader that cannot share it");

    file->view.joined = file->has_others;
    file->view.private_copy =
        !file->has_others && (copied || !writable || file->access >= RALLOC_INSPECT);
    if (file->exclusive)
        status = ralloc_file_announce(file, EXCLUSIVE_BYTE);
    if (status == RALLOC_OK && file->view.private_copy && file->access != RALLOC_INSPECT) {
        status = ralloc_file_announce(file, COPY_BYTE);
        ralloc_open_lock_release(file);
    }
    return status;
}

ralloc_status ralloc_file_acquire(struct heap_file *file, uint64_t *size, uint64_t *disk_space)
{
    for (int attempt = 0; attempt < OPEN_ATTEMPTS; attempt++) {
        bool writable = false;
        const ralloc_status status = open_and_lock(file, &writable);
        if (status != RALLOC_OK)
            return status;

        /* The last handle may have put another file in this one's place. */
        struct stat named;
        const int error = ralloc_os_stat_path(file->path, &named);
        if (error != 0)
            return ralloc_fail_system(error, file->path, "cannot open");
        if (named.st_dev == file->device && named.st_ino == file->inode) {
            *size = (uint64_t)named.st_size;
            *disk_space = (uint64_t)named.st_blocks * 512;
            return choose_role(file, writable);
        }
        close_handle(file);
    }
    return ralloc_fail(RALLOC_BUSY, file->path, "the file keeps being replaced");
}

/* An engine can rebuild a crashed file without its roots. Anyone else would lose all behind one. */
static ralloc_status check_roots(const struct heap_file *file)
{
    if (!file->plain && file->view.condition != RALLOC_WAS_CLOSED)
        return RALLOC_OK;
    for (unsigned index = 0; index < RALLOC_ROOTS; index++) {
        const uint64_t root = peek(&header_of(file)->roots[index]);
        if (!ralloc_is_sealed(root) || ralloc_unseal(root) >= length_of(file))
            return ralloc_fail(RALLOC_CORRUPT, file->path, "root %u is damaged", index);
    }
    return RALLOC_OK;
}

/* RE2: a write-back may have failed since the last sync. The sync of one page reports that, and the
 * recovery then writes every page again. */
static bool resumes(struct heap_file *file)
{
    if (file->access != RALLOC_RESUME || file->view.private_copy ||
        file->view.condition == RALLOC_WAS_CLOSED || !ralloc_file_may_resume(file))
        return false;
    if ((file->view.pmem || ralloc_os_sync_range(header_of(file), sizeof(struct label)) == 0) &&
        !ralloc_file_has_lost_writes(file))
        return true;
    atomic_store(&header_of(file)->state.sync_failed, ralloc_seal(1));
    return false;
}

static ralloc_status open_first(struct heap_file *file, uint64_t size, uint64_t disk_space)
{
    uint32_t superblocks = 0;
    ralloc_status status = ralloc_header_check_state(file, size, &superblocks);
    if (status == RALLOC_OK)
        status = ralloc_file_map(file, bytes_in(superblocks));
    if (status != RALLOC_OK)
        return status;

    set_length(file, bytes_in(superblocks));
    ralloc_file_place_tables(file, 0, bytes_in(superblocks));
    if (resumes(file)) {
        file->view.joined = file->view.resumed = true;
        return ralloc_sharing_resume(file);
    }
    status = check_roots(file);
    return status == RALLOC_OK ? ralloc_file_fill_holes(file, disk_space) : status;
}

ralloc_status ralloc_file_open(struct heap_file *file, const ralloc_engine *engine)
{
    uint64_t size = 0;
    uint64_t disk_space = 0;
    struct label label;

    ralloc_status status = ralloc_file_acquire(file, &size, &disk_space);
    if (status == RALLOC_OK)
        status = ralloc_header_check_label(file, engine, &label);
    if (status != RALLOC_OK)
        return status;

    /* A collector must know of a writer as soon as that lets go of the open lock. */
    atomic_store(&file->allocates, file->plain && !file->read_only);
    file->general = FIRST_DATA + label.reserve;
    status =
        file->view.joined ? ralloc_sharing_join(file, size) : open_first(file, size, disk_space);
    return status == RALLOC_OK && !file->read_only ? ralloc_file_sync_name(file) : status;
}

void ralloc_file_release(struct heap_file *file)
{
    ralloc_file_unmap(file);
    if (file->fd >= 0)
        close_handle(file);
}

void ralloc_file_disown(struct heap_file *file)
{
    /* No unlocking, for the locks are the parent's. The mapping was not inherited. */
    if (file->fd >= 0)
        ralloc_os_close(file->fd);
    file->fd = -1;
    ralloc_file_drop_page_notes(file);
    file->mapped = 0;
    file->sharing = false;
    file->view.inherited = true;
    atomic_store(&file->open_lock_holder, 0);
    use_shared_state(file, &file->own_shared);
    set_length(file, 0);
}
