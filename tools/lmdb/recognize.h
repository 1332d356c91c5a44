/* Tells LMDB's own data files from others, for the library and for kvtool. */
#ifndef LMDB_RECOGNIZE_H
#define LMDB_RECOGNIZE_H

#include <fcntl.h>
#include <stdbool.h>
#include <stdint.h>
#include <unistd.h>

static inline bool is_lmdb_file(const char *path)
{
    const int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (fd < 0)
        return false;
    uint32_t magic = 0;
    const bool has_magic = pread(fd, &magic, sizeof magic, 16) == sizeof magic;
    (void)close(fd);
    return has_magic && magic == 0xBEEFC0DE;
}

#endif
