/*
 * Making a heap inside an empty file, which so keeps its owner, its permissions and its other
 * names. Until the heap is whole and durable the file starts with UNFINISHED_MAGIC, and counts as
 * empty. So after a crash the next creator starts again.
 */
#include "file/locks.h"

#include "os/os.h"
#include "process/failure.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/resource.h>

#define MAGIC_SIZE (sizeof FORMAT_MAGIC - 1)

_Static_assert(sizeof UNFINISHED_MAGIC == sizeof FORMAT_MAGIC, "one takes the other's place");

/* Gives EEXIST unless the file counts as empty. */
static int check_empty(int fd)
{
    char magic[MAGIC_SIZE];
    size_t got = 0;
    const int error = ralloc_os_read(fd, magic, sizeof magic, 0, &got);
    if (error != 0 || got == 0)
        return error;
    return got == sizeof magic && memcmp(magic, UNFINISHED_MAGIC, got) == 0 ? 0 : EEXIST;
}

/* Persist order: all that was written before is durable when this returns. */
static int write_magic(int fd, const char *magic)
{
    if (ralloc_os_limit(RLIMIT_FSIZE) < MAGIC_SIZE) /* The write would raise SIGXFSZ. */
        return EFBIG;
    const int error = ralloc_os_write(fd, magic, MAGIC_SIZE, 0);
    return error != 0 ? error : ralloc_os_sync_file(fd);
}

ralloc_status ralloc_adoption_begin(struct creation *creation, struct heap_file *file)
{
    int error = ralloc_os_open(file->path, O_RDWR | O_NONBLOCK | O_NOCTTY, 0, &file->fd);
    if (error == 0)
        error = check_empty(file->fd);
    if (error == 0) {
        const ralloc_status status = ralloc_open_lock_take(file, false, true);
        if (status != RALLOC_OK)
            return status;
        error = check_empty(file->fd); /* A rival may have had the lock first. */
    }

    creation->adopted = error == 0;
    if (error == 0)
        error = ralloc_os_truncate(file->fd, 0);
    if (error == 0)
        error = write_magic(file->fd, UNFINISHED_MAGIC);
    return error != 0 ? ralloc_fail_system(error, file->path, "cannot create") : RALLOC_OK;
}

ralloc_status ralloc_adoption_finish(struct creation *creation, const struct heap_file *file)
{
    const int error = write_magic(file->fd, FORMAT_MAGIC);
    creation->adopted = error != 0;
    return error != 0 ? ralloc_fail_system(error, file->path, "cannot create") : RALLOC_OK;
}
