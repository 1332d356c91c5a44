#include "disk/page_cache.h"

#include "disk/program.h"
#include "disk/traffic.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

bool cache_evict(const char *path)
{
    const int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return false;
    const int error = fdatasync(file) == 0 ? posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED) : errno;
    close(file);
    errno = error;
    return error == 0;
}

bool cache_by_cp(const char *path)
{
    char copy[PATH_MAX + 8];
    snprintf(copy, sizeof copy, "%s.copy", path);
    return run_program((const char *[]){"cp", "--reflink=never", "--", path, copy, NULL}) &&
           rename(copy, path) == 0 && sync_file_system(path);
}

bool cache_by_cat(const char *path)
{
    return cache_evict(path) && run_program((const char *[]){"cat", "--", path, NULL});
}
