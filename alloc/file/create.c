/*
 * A new file appears whole or not at all: it is built without a name, synced, and then linked.
 * Where the file system has no nameless files it has a hidden name, which a crash may leave behind.
 */
#include "file/locks.h"

#include "os/os.h"
#include "process/failure.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

/* Cuts a path down to that of its directory. */
static void strip_name(char *path)
{
    char *slash = strrchr(path, '/');
    if (slash == NULL)
        memcpy(path, ".", sizeof ".");
    else
        slash[slash == path] = '\0';
}

/* Gives the hidden name to the nameless `*handle`, or else to a new file. */
static int take_temporary_name(struct creation *creation, int *fd, mode_t mode)
{
    (void)snprintf(creation->temporary, sizeof creation->temporary, "%s/.ralloc-%016" PRIx64,
                   creation->directory, ralloc_os_seed());
    const int error =
        *fd >= 0 ? ralloc_os_link(*fd, NULL, creation->temporary)
                 : ralloc_os_open(creation->temporary, O_RDWR | O_CREAT | O_EXCL, mode, fd);
    if (error != 0)
        creation->temporary[0] = '\0';
    return error;
}

static int open_unnamed(struct creation *creation, int *fd, mode_t mode)
{
    struct stat unused;
    if (ralloc_os_stat_path("/proc/thread-self/fd", &unused) == 0) { /* Linking will need it. */
        const int error = ralloc_os_open(creation->directory, O_RDWR | O_TMPFILE, mode, fd);
        if (error != EOPNOTSUPP && error != EISDIR && error != EINVAL)
            return error;
    }
    return take_temporary_name(creation, fd, mode);
}

static int open_new(struct creation *creation, struct heap_file *file)
{
    struct stat old;
    int error = ralloc_os_stat_path(file->path, &old);
    const bool exists = error == 0;
    if (exists) /* Through a symbolic link, it is the file that is replaced. */
        error = creation->replace ? ralloc_os_resolve(file->path, creation->target) : EEXIST;
    else if (error == ENOENT)
        error = 0;
    if (error != 0)
        return error;

    strip_name(memcpy(creation->directory, creation->target, sizeof creation->directory));
    error = open_unnamed(creation, &file->fd, exists ? 0600 : 0666);
    if (error != 0 || !exists)
        return error;

    /* With an ACL the group bits are its mask, and without it they would let more people in. */
    if (ralloc_os_copy_acl(file->fd, creation->target) != 0)
        old.st_mode &= ~(mode_t)S_IRWXG;
    return ralloc_os_copy_permissions(file->fd, &old);
}

ralloc_status ralloc_creation_begin(struct creation *creation, struct heap_file *file,
                                    const ralloc_engine *engine, bool replace)
{
    creation->replace = replace;
    creation->temporary[0] = '\0';
    memcpy(creation->target, file->path, sizeof creation->target);
    file->nameless = true;
    file->general = FIRST_DATA + (engine != NULL ? engine->reserve : 0);

    const int error = open_new(creation, file);
    if (error != 0)
        return ralloc_fail_system(error, file->path, "cannot create");

    /* The open lock keeps other openers waiting until the name is durable. */
    ralloc_status status = ralloc_open_lock_take(file, false, true);
    if (status == RALLOC_OK)
        status = ralloc_file_begin(file, file->general);
    if (status == RALLOC_OK)
        status = ralloc_file_map(file, bytes_in(file->general));
    if (status != RALLOC_OK)
        return status;

    set_length(file, bytes_in(file->general));
    ralloc_header_write(file, engine);
    return ralloc_file_mark_dirty(file);
}

/* Persist order: the file is synced again once it has a link, and before it replaces another. Older
 * Btrfs skips the sync of a file with no links, and a sync of the data leaves out the permissions.
 */
static int give_name(struct creation *creation, int fd)
{
    int error = 0;
    if (creation->temporary[0] == '\0')
        error = creation->replace ? take_temporary_name(creation, &fd, 0)
                                  : ralloc_os_link(fd, NULL, creation->target);
    if (error == 0)
        error = ralloc_os_sync_inode(fd);
    if (error != 0 || creation->temporary[0] == '\0')
        return error;

    error = ralloc_os_rename(creation->temporary, creation->target, creation->replace);
    if (error == 0)
        creation->temporary[0] = '\0';
    if (!creation->replace && (error == EINVAL || error == ENOSYS))
        return ralloc_os_link(fd, creation->temporary, creation->target);
    return error;
}

ralloc_status ralloc_creation_publish(struct creation *creation, struct heap_file *file)
{
    int error = give_name(creation, file->fd);
    if (error != 0)
        return ralloc_fail_system(error, file->path, "cannot create");

    ralloc_creation_end(creation);
    error = ralloc_os_sync_directory(creation->directory);
    return error != 0 ? ralloc_fail_system(error, file->path, "cannot sync its directory")
                      : RALLOC_OK;
}

void ralloc_creation_end(struct creation *creation)
{
    if (creation->temporary[0] != '\0')
        (void)ralloc_os_unlink(creation->temporary);
    creation->temporary[0] = '\0';
}

ralloc_status ralloc_file_sync_name(const struct heap_file *file)
{
    char directory[PATH_MAX];
    int error = ralloc_os_resolve(file->path, directory);
    if (error == 0) {
        strip_name(directory);
        error = ralloc_os_sync_directory(directory);
    }

    /* A path that cannot be resolved may still open. */
    return error != 0 && error != EACCES && error != ENAMETOOLONG
               ? ralloc_fail_system(error, file->path, "cannot sync its directory")
               : RALLOC_OK;
}
