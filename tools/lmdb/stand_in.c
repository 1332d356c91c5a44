#include "stand_in.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

static int create_like(const char *path, const struct stat *data)
{
    const int fd = open(path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, data->st_mode & 0666);
    if (fd >= 0) {
        /* Whoever may write the data must be able to lock this, though root made it. */
        (void)!fchown(fd, data->st_uid, data->st_gid);
        (void)fchmod(fd, data->st_mode & 0666);
    }
    return fd;
}

int lmdb_stand_in_open(const char *data_path, bool read_only, int *fd)
{
    char path[PATH_MAX];
    struct stat data;
    if (snprintf(path, sizeof path, "%s" STAND_IN_SUFFIX, data_path) >= (int)sizeof path)
        return ENAMETOOLONG;
    if (stat(data_path, &data) != 0)
        return errno;

    /* A file that another user made would keep the owner out. */
    *fd = !read_only || geteuid() == 0 || geteuid() == data.st_uid ? create_like(path, &data) : -1;
    const int refusal = *fd < 0 && !read_only ? errno : ENOENT;
    if (*fd < 0)
        *fd = open(path, O_RDWR | O_NOFOLLOW | O_CLOEXEC);
    if (*fd < 0 && read_only)
        *fd = open(path, O_RDONLY | O_NOFOLLOW | O_CLOEXEC);
    if (*fd < 0 && read_only)
        *fd = open(data_path, O_RDONLY | O_CLOEXEC);
    return *fd >= 0 ? MDB_SUCCESS : errno == ENOENT ? refusal : errno;
}

static bool is_later(struct timespec a, struct timespec b)
{
    return a.tv_sec != b.tv_sec ? a.tv_sec > b.tv_sec : a.tv_nsec > b.tv_nsec;
}

void lmdb_stand_in_update(int fd, const char *data_path, bool committed)
{
    struct stat data, own;
    if (stat(data_path, &data) != 0 || fstat(fd, &own) != 0)
        return;

    /* Never cut a file that has contents: it is not ours. */
    const bool resized = own.st_size != data.st_size && own.st_blocks == 0 && own.st_nlink == 1 &&
                         ftruncate(fd, data.st_size) == 0;
    if (committed)
        (void)futimens(fd, NULL);
    else if (resized || is_later(data.st_mtim, own.st_mtim))
        (void)futimens(fd, (struct timespec[]){data.st_atim, data.st_mtim});
}
