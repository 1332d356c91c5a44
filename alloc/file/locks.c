#include "file/locks.h"

#include "os/os.h"
#include "process/failure.h"

#include <errno.h>
#include <fcntl.h>

static ralloc_status report(const struct heap_file *file, int error)
{
    return error != 0 ? ralloc_fail_system(error, file->path, "cannot lock") : RALLOC_OK;
}

ralloc_status ralloc_open_lock_take(struct heap_file *file, bool shared, bool wait)
{
    const int error = ralloc_os_lock(file->fd, OPEN_LOCK_BYTE, shared ? F_RDLCK : F_WRLCK, wait);
    if (error == EAGAIN)
        return ralloc_fail(RALLOC_BUSY, file->path, "the %s is already open", file->noun);
    if (error == 0)
        atomic_store(&file->open_lock_holder, 1 + ralloc_thread_number());
    return report(file, error);
}

void ralloc_open_lock_release(struct heap_file *file)
{
    atomic_store(&file->open_lock_holder, 0);
    ralloc_os_unlock(file->fd, OPEN_LOCK_BYTE, 1);
}

ralloc_status ralloc_file_announce(const struct heap_file *file, uint64_t byte)
{
    return report(file, ralloc_os_lock(file->fd, byte, F_RDLCK, false));
}

ralloc_status ralloc_file_is_announced(const struct heap_file *file, uint64_t byte, bool *found)
{
    uint64_t locked = 0;
    const int error = ralloc_os_find_lock(file->fd, byte, 1, &locked);
    *found = locked == byte;
    return report(file, error);
}

ralloc_status ralloc_file_find_mapping_limit(const struct heap_file *file, uint32_t bound,
                                             uint32_t *mapping_limit)
{
    uint64_t locked = UINT64_MAX;
    const int error = ralloc_os_find_lock(file->fd, LIMIT_BYTE(0), bound, &locked);
    *mapping_limit = (uint32_t)least(locked - LIMIT_BYTE(0), bound);
    return report(file, error);
}

ralloc_status ralloc_file_find_others(struct heap_file *file)
{
    uint32_t mapping_limit = 0;
    const ralloc_status status =
        ralloc_file_find_mapping_limit(file, MAX_SUPERBLOCKS + 1, &mapping_limit);
    file->has_others = status != RALLOC_OK || mapping_limit <= MAX_SUPERBLOCKS;
    return status;
}

/* The byte is the handle's, whichever thread locked it. So its threads take turns by a mutex. */
ralloc_status ralloc_file_lock(struct heap_file *file, unsigned lock, bool wait)
{
    if (wait)
        (void)pthread_mutex_lock(&file->locks[lock]);
    else if (pthread_mutex_trylock(&file->locks[lock]) != 0)
        return RALLOC_BUSY;

    const int error = file->sharing ? ralloc_os_lock(file->fd, LOCK_BYTE(lock), F_WRLCK, wait) : 0;
    if (error != 0)
        (void)pthread_mutex_unlock(&file->locks[lock]);
    return error == EAGAIN ? RALLOC_BUSY : report(file, error);
}

void ralloc_file_unlock(struct heap_file *file, unsigned lock)
{
    if (file->sharing)
        ralloc_os_unlock(file->fd, LOCK_BYTE(lock), 1);
    (void)pthread_mutex_unlock(&file->locks[lock]);
}
