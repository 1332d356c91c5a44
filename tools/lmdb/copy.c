/* Copies of an environment. Each is compact, whatever the flags say. */
#include "env.h"

#include "errors.h"

#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

int mdb_env_copy2(MDB_env *env, const char *path, unsigned int flags)
{
    (void)flags;
    if (path == NULL)
        return EINVAL;
    TRY(env_check(env));
    char *data_path = lmdb_data_path(path, env->flags);
    if (data_path == NULL)
        return ENOMEM;
    const int error = lmdb_code(rkv_backup(env->store, data_path, NULL));
    free(data_path);
    return error;
}

int mdb_env_copy(MDB_env *env, const char *path)
{
    return mdb_env_copy2(env, path, 0);
}

/* Makes a copy that has no name, by way of a directory whose name starts with `start`. */
static int copy_near(MDB_env *env, const char *start, const char *separator, int *fd)
{
    char directory[PATH_MAX], path[PATH_MAX + sizeof DATA_FILE];
    if (snprintf(directory, sizeof directory, "%s%scopy-XXXXXX", start, separator) >= PATH_MAX)
        return ENAMETOOLONG;
    if (mkdtemp(directory) == NULL)
        return errno;

    (void)snprintf(path, sizeof path, "%s" DATA_FILE, directory);
    int error = lmdb_code(rkv_backup(env->store, path, NULL));
    if (error == MDB_SUCCESS && (*fd = open(path, O_RDONLY | O_CLOEXEC)) < 0)
        error = errno;
    (void)unlink(path);
    (void)rmdir(directory);
    return error;
}

static int write_all(int fd, const char *bytes, size_t size)
{
    while (size > 0) {
        const ssize_t written = write(fd, bytes, size);
        if (written < 0 && errno != EINTR)
            return errno;
        if (written > 0) {
            bytes += written;
            size -= (size_t)written;
        }
    }
    return MDB_SUCCESS;
}

static int pour(int from, int to)
{
    char buffer[32768];
    for (;;) {
        const ssize_t size = read(from, buffer, sizeof buffer);
        if (size == 0)
            return MDB_SUCCESS;
        if (size > 0)
            TRY(write_all(to, buffer, (size_t)size));
        else if (errno != EINTR)
            return errno;
    }
}

/* A pipe that has no reader gives EPIPE, and no signal. */
static int pour_quietly(int from, int to)
{
    sigset_t broken_pipe, before;
    (void)sigemptyset(&broken_pipe);
    (void)sigaddset(&broken_pipe, SIGPIPE);
    (void)pthread_sigmask(SIG_BLOCK, &broken_pipe, &before);
    const int error = pour(from, to);
    if (error == EPIPE)
        (void)sigtimedwait(&broken_pipe, NULL, &(struct timespec){0});
    (void)pthread_sigmask(SIG_SETMASK, &before, NULL);
    return error;
}

/* rkv writes a copy only to a file. That goes beside the data, or else among temporary files. */
int mdb_env_copyfd2(MDB_env *env, mdb_filehandle_t fd, unsigned int flags)
{
    (void)flags;
    TRY(env_check(env));
    int copy = -1;
    if (copy_near(env, env->data_path, "-", &copy) != MDB_SUCCESS) {
        const char *temporary = secure_getenv("TMPDIR");
        TRY(copy_near(env, temporary != NULL ? temporary : "/tmp", "/", &copy));
    }
    const int error = pour_quietly(copy, fd);
    (void)close(copy);
    return error;
}

int mdb_env_copyfd(MDB_env *env, mdb_filehandle_t fd)
{
    return mdb_env_copyfd2(env, fd, 0);
}
