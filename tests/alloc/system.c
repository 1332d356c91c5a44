#include "alloc/system.h"

#include "os/os.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/syscall.h>

struct system mock;

static uint8_t *base; /* of the latest mapping */

int mock_reset(void **state)
{
    (void)state;
    mock = (struct system){0};
    (void)remove(heap_path());
    return 0;
}

static bool fails(void)
{
    if (mock.will_call != NULL)
        mock.will_call();
    return ++mock.calls == mock.failing_call;
}

#define WRAP(type, name, parameters)                                                               \
    type __real_ralloc_os_##name parameters;                                                       \
    type __wrap_ralloc_os_##name parameters;                                                       \
    type __wrap_ralloc_os_##name parameters

#define WRAP_PLAINLY(name, parameters, arguments)                                                  \
    WRAP(int, name, parameters)                                                                    \
    {                                                                                              \
        return fails() ? EIO : __real_ralloc_os_##name arguments;                                  \
    }

/* clang-format off */
WRAP_PLAINLY(stat_file, (int file, struct stat *status), (file, status))
WRAP_PLAINLY(stat_path, (const char *path, struct stat *status), (path, status))
WRAP_PLAINLY(read, (int file, void *to, size_t size, uint64_t at, size_t *got),
             (file, to, size, at, got))
WRAP_PLAINLY(lock, (int file, uint64_t byte, int type, bool wait), (file, byte, type, wait))
WRAP_PLAINLY(find_lock, (int file, uint64_t first, uint64_t count, uint64_t *byte),
             (file, first, count, byte))
WRAP_PLAINLY(punch, (int file, uint64_t offset, uint64_t size), (file, offset, size))
WRAP_PLAINLY(sync_directory, (const char *path), (path))
WRAP_PLAINLY(advise, (void *start, size_t size, int advice), (start, size, advice))
WRAP_PLAINLY(start_thread, (pthread_t *thread, size_t size, void *(*run)(void *), void *argument),
             (thread, size, run, argument))
/* clang-format on */

WRAP(int, open, (const char *path, int flags, mode_t mode, int *file))
{
    if (mock.no_nameless_files && (flags & O_TMPFILE) == O_TMPFILE)
        return EOPNOTSUPP;
    const int error = fails() ? EMFILE : __real_ralloc_os_open(path, flags, mode, file);
    mock.open_files += error == 0;
    return error;
}

WRAP(void, close, (int file))
{
    mock.open_files--;
    __real_ralloc_os_close(file);
}

WRAP(int, allocate, (int file, uint64_t offset, uint64_t size))
{
    struct stat status;
    require(fstat(file, &status) == 0);
    if (fails())
        return ENOSPC;
    if (mock.thin_disk)
        return offset + size <= (uint64_t)status.st_size ||
                       ftruncate(file, (off_t)(offset + size)) == 0
                   ? 0
                   : errno;
    if (mock.disk_size != 0 && offset + size > mock.disk_size)
        return ENOSPC;
    return __real_ralloc_os_allocate(file, offset, size);
}

/* The C library has two names for it. */
int __wrap_fallocate(int file, int mode, off_t offset, off_t size);
int __wrap_fallocate64(int file, int mode, off_t offset, off_t size)
    __attribute__((alias("__wrap_fallocate")));

int __wrap_fallocate(int file, int mode, off_t offset, off_t size)
{
    mock.fallocates++;
    if (!mock.no_fallocate || mode != 0)
        return (int)syscall(SYS_fallocate, file, mode, offset, size);
    errno = EOPNOTSUPP;
    return -1;
}

static int sync_part(const void *start, size_t size)
{
    if (mock.made_durable != NULL)
        mock.made_durable((uint64_t)((const uint8_t *)start - base), start, size);
    return 0;
}

WRAP(int, sync_file, (int file))
{
    struct stat status;
    require(fstat(file, &status) == 0);
    mock.syncs++;
    return fails() || mock.syncs_fail ? EIO : sync_part(base, (size_t)status.st_size);
}

WRAP(int, sync_inode, (int file))
{
    struct stat status;
    require(fstat(file, &status) == 0);
    mock.linked_syncs += status.st_nlink != 0;
    return fails() ? EIO : 0;
}

WRAP(int, link, (int file, const char *from, const char *to))
{
    if (mock.no_links)
        return EPERM;
    return fails() ? EIO : __real_ralloc_os_link(file, from, to);
}

WRAP(int, rename, (const char *from, const char *to, bool replace))
{
    if (mock.no_links && !replace)
        return EINVAL;
    mock.linked_syncs_at_rename = mock.linked_syncs;
    return fails() ? EIO : __real_ralloc_os_rename(from, to, replace);
}

WRAP(int, sync_range, (void *start, size_t size))
{
    mock.syncs++;
    return fails() || mock.syncs_fail ? EIO : sync_part(start, size);
}

WRAP(size_t, page_size, (void))
{
    return mock.page_size != 0 ? mock.page_size : __real_ralloc_os_page_size();
}

WRAP(bool, is_pmem, (const void *start, size_t size))
{
    (void)start, (void)size;
    return mock.pmem;
}

/* Flushed lines are durable only at the next fence. */
static struct {
    const void *start;
    size_t size;
} flushed[4096];
static size_t flushes;

WRAP(void, flush, (const void *start, size_t size))
{
    require(flushes < COUNT_OF(flushed));
    flushed[flushes].start = start;
    flushed[flushes++].size = size;
}

WRAP(void, fence, (void))
{
    for (size_t i = 0; i < flushes; i++)
        (void)sync_part(flushed[i].start, flushed[i].size);
    flushes = 0;
}

WRAP(int, reserve, (size_t size, void **start))
{
    const int error = fails() ? ENOMEM : __real_ralloc_os_reserve(size, start);
    mock.address_space += error == 0 ? (int64_t)size : 0;
    return error;
}

WRAP(int, reserve_at, (void *start, size_t size))
{
    const int error = __real_ralloc_os_reserve_at(start, size);
    mock.address_space += error == 0 ? (int64_t)size : 0;
    return error;
}

WRAP(int, map, (void *start, size_t size, ralloc_mapping kind, int file))
{
    base = start;
    return fails() ? ENOMEM : __real_ralloc_os_map(start, size, kind, file);
}

WRAP(void, unmap, (void *start, size_t size))
{
    mock.address_space -= (int64_t)size;
    __real_ralloc_os_unmap(start, size);
}

WRAP(void *, pages, (size_t size))
{
    if (fails())
        return NULL;
    mock.memory += (int64_t)size;
    mock.most_memory = mock.memory > mock.most_memory ? mock.memory : mock.most_memory;
    return __real_ralloc_os_pages(size);
}

WRAP(void, pages_free, (void *pages, size_t size))
{
    mock.memory -= (int64_t)size;
    __real_ralloc_os_pages_free(pages, size);
}
