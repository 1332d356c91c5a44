/*
 * A new file appears whole or not at all: it is built without a name, synced, and then linked.
 * Where the file system has no nameless files it has a hidden name, which a crash may leave behind.
 * An empty file that is there already is used as it is: see adopt.c.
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

/* Opens a file that will have no more rights than the one at `source`, or else at `source_path`. */
static int open_copy(struct creation *creation, int *fd, int source, const char *source_path)
{
    int model = source;
    int error =
        source < 0 ? ralloc_os_open(source_path, O_RDONLY | O_NONBLOCK | O_NOCTTY, 0, &model) : 0;
    if (error != 0)
        return error;
    error = open_unnamed(creation, fd, S_IRUSR | S_IWUSR);
    if (error == 0)
        error = ralloc_copy_permissions(*fd, model, creation->new_file);
    if (source < 0)
        ralloc_os_close(model);
    return error;
}

/* Opens the file that the heap is built in. Its open lock keeps other openers waiting until the
 * name is durable. */
static ralloc_status open_new(struct creation *creation, struct heap_file *file, int source)
{
    const ralloc_new_file *new_file = creation->new_file;
    struct stat old;
    int error = ralloc_os_stat_path(file->path, &old);
    const bool exists = error == 0;
    if (exists && new_file->adopt && S_ISREG(old.st_mode))
        return ralloc_adoption_begin(creation, file);
    if (exists) /* Through a symbolic link, it is the file that is replaced. */
        error = new_file->replace ? ralloc_os_resolve(file->path, creation->target) : EEXIST;
    else if (error == ENOENT)
        error = 0;

    strip_name(memcpy(creation->directory, creation->target, sizeof creation->directory));
    const char *source_path = exists ? creation->target : new_file->source_path;
    if (error == 0)
        error = source >= 0 || source_path != NULL
                    ? open_copy(creation, &file->fd, source, source_path)
                    : open_unnamed(creation, &file->fd, new_mode(new_file));
    return error != 0 ? ralloc_fail_system(error, file->path, "cannot create")
                      : ralloc_open_lock_take(file, false, true);
}

ralloc_status ralloc_creation_begin(struct creation *creation, struct heap_file *file,
                                    const ralloc_engine *engine, const ralloc_new_file *new_file,
                                    int source)
{
    creation->new_file = new_file;
    creation->adopted = false;
    creation->temporary[0] = '\0';
    memcpy(creation->target, file->path, sizeof creation->target);
    file->nameless = true;
    file->general = FIRST_DATA + (engine != NULL ? engine->reserve : 0);

    ralloc_status status = open_new(creation, file, source);
    if (status == RALLOC_OK)
        status = ralloc_file_begin(file, file->general);
    if (status == RALLOC_OK)
        status = ralloc_file_map(file, bytes_in(file->general));
    if (status != RALLOC_OK)
        return status;

    set_length(file, bytes_in(file->general));
    ralloc_header_write(file, engine, creation->adopted ? UNFINISHED_MAGIC : FORMAT_MAGIC);
    return ralloc_file_mark_dirty(file);
}

/* For a file system that has neither hard links nor a rename that never replaces. An empty file
 * claims the name, and is then replaced. Its open lock keeps a rival from adopting it meanwhile. */
static int rename_over_placeholder(const struct creation *creation)
{
    int fd = -1;
    int error = ralloc_os_open(creation->target, O_RDWR | O_CREAT | O_EXCL, S_IRUSR | S_IWUSR, &fd);
    if (error != 0)
        return error;

    struct stat placeholder;
    error = ralloc_os_lock(fd, OPEN_LOCK_BYTE, F_WRLCK, true);
    if (error == 0)
        error = ralloc_os_stat_file(fd, &placeholder);
    if (error == 0 && placeholder.st_size != 0)
        error = EEXIST;
    if (error == 0 && (error = ralloc_os_rename(creation->temporary, creation->target, true)) != 0)
        (void)ralloc_os_unlink(creation->target);
    ralloc_os_unlock(fd, 0, 0);
    ralloc_os_close(fd);
    return error;
}

static int leave_temporary_name(struct creation *creation, int fd)
{
    const bool replace = creation->new_file->replace;
    int error = ralloc_os_rename(creation->temporary, creation->target, replace);
    if (!replace && is_unsupported(error)) {
        error = ralloc_os_link(fd, creation->temporary, creation->target);
        if (!is_unsupported(error))
            return error;
        error = rename_over_placeholder(creation);
    }
    if (error == 0)
        creation->temporary[0] = '\0';
    return error;
}

/* Persist order: the file is synced again once it has a link, and before it replaces another. Older
 * Btrfs skips the sync of a file with no links, and a sync of the data leaves out the permissions.
 */
static ralloc_status give_name(struct creation *creation, const struct heap_file *file)
{
    int fd = file->fd;
    int error = 0;
    if (creation->temporary[0] == '\0')
        error = creation->new_file->replace ? take_temporary_name(creation, &fd, 0)
                                            : ralloc_os_link(fd, NULL, creation->target);
    if (is_unsupported(error))
        return ralloc_fail_system(error, file->path,
                                  "cannot create: the file system makes files without a name, but "
                                  "lacks the hard links to give them one");
    if (error == 0)
        error = ralloc_os_sync_inode(fd);
    if (error == 0 && creation->temporary[0] != '\0')
        error = leave_temporary_name(creation, fd);
    return error != 0 ? ralloc_fail_system(error, file->path, "cannot create") : RALLOC_OK;
}

ralloc_status ralloc_creation_publish(struct creation *creation, struct heap_file *file)
{
    if (creation->adopted)
        return ralloc_adoption_finish(creation, file);
    const ralloc_status status = give_name(creation, file);
    if (status != RALLOC_OK)
        return status;

    ralloc_creation_end(creation, file);
    const int error = ralloc_os_sync_directory(creation->directory);
    return error != 0 ? ralloc_fail_system(error, file->path, "cannot sync its directory")
                      : RALLOC_OK;
}

void ralloc_creation_end(struct creation *creation, const struct heap_file *file)
{
    if (creation->adopted)
        (void)ralloc_os_truncate(file->fd, 0);
    if (creation->temporary[0] != '\0')
        (void)ralloc_os_unlink(creation->temporary);
    creation->temporary[0] = '\0';
}

ralloc_status ralloc_file_sync_name(const struct heap_file *file)
{
    if (!file->had_name)
        return RALLOC_OK;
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
