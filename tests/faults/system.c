#include "system.h"

#include "os/os.h"
#include "require.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>

struct system mock;

static _Atomic int64_t files, address_space, pages, blocks, threads;

int mock_reset(void **state)
{
    (void)state;
    mock = (struct system){.random = test_seed() << 32};
    return 0;
}

struct holdings mock_holdings(void)
{
    return (struct holdings){files, address_space, pages, blocks, threads};
}

void require_holdings(struct holdings before)
{
    require(files == before.files);
    require(address_space == before.address_space);
    require(pages == before.pages);
    require(blocks == before.blocks);
    require(threads == before.threads);
}

static bool fails(void)
{
    const uint64_t call = ++mock.calls;
    if (call < mock.fail_from || call > mock.fail_to)
        return false;
    mock.failures++;
    return true;
}

/* A sync that succeeds does nothing, as no test here cuts the power. */
static int sync_result(void)
{
    const int error = mock.sync_error;
    mock.failures += error != 0;
    return fails() ? EIO : error;
}

#define WRAP(type, name, parameters)                                                               \
    type __real_##name parameters;                                                                 \
    type __wrap_##name parameters;                                                                 \
    type __wrap_##name parameters

#define MAY_FAIL(name, error, parameters, arguments)                                               \
    WRAP(int, ralloc_os_##name, parameters)                                                        \
    {                                                                                              \
        return fails() ? (error) : __real_ralloc_os_##name arguments;                              \
    }

/* clang-format off */
MAY_FAIL(stat_file, EIO, (int file, struct stat *status), (file, status))
MAY_FAIL(stat_path, EIO, (const char *path, struct stat *status), (path, status))
MAY_FAIL(read, EIO, (int file, void *to, size_t size, uint64_t at, size_t *got),
         (file, to, size, at, got))
MAY_FAIL(write, EIO, (int file, const void *from, size_t size, uint64_t at), (file, from, size, at))
MAY_FAIL(lock, ENOLCK, (int file, uint64_t byte, int type, bool wait), (file, byte, type, wait))
MAY_FAIL(find_lock, ENOLCK, (int file, uint64_t first, uint64_t count, uint64_t *byte),
         (file, first, count, byte))
MAY_FAIL(punch, EIO, (int file, uint64_t offset, uint64_t size), (file, offset, size))
MAY_FAIL(truncate, EIO, (int file, uint64_t size), (file, size))
MAY_FAIL(link, ENOSPC, (int file, const char *from, const char *to), (file, from, to))
MAY_FAIL(rename, EIO, (const char *from, const char *to, bool replace), (from, to, replace))
MAY_FAIL(unlink, EIO, (const char *path), (path))
MAY_FAIL(resolve, ENOMEM, (const char *path, char *resolved), (path, resolved))
MAY_FAIL(copy_permissions, EIO, (int file, const struct stat *model), (file, model))
MAY_FAIL(sync_directory, EIO, (const char *path), (path))
MAY_FAIL(map, ENOMEM, (void *start, size_t size, ralloc_mapping kind, int file),
         (start, size, kind, file))
MAY_FAIL(advise, ENOMEM, (void *start, size_t size, int advice), (start, size, advice))
/* clang-format on */

WRAP(int, ralloc_os_open, (const char *path, int flags, mode_t mode, int *file))
{
    if (mock.no_nameless_files && (flags & O_TMPFILE) == O_TMPFILE)
        return EOPNOTSUPP;
    const int error = fails() ? EMFILE : __real_ralloc_os_open(path, flags, mode, file);
    files += error == 0;
    return error;
}

WRAP(void, ralloc_os_close, (int file))
{
    files--;
    __real_ralloc_os_close(file);
}

/* Like ext4, a disk that is too small gives what it has before it fails. */
WRAP(int, ralloc_os_allocate, (int file, uint64_t offset, uint64_t size))
{
    const uint64_t disk_size = mock.disk_size;
    if (fails())
        return ENOSPC;
    if (disk_size == 0 || offset + size <= disk_size)
        return __real_ralloc_os_allocate(file, offset, size);
    if (offset < disk_size)
        require(__real_ralloc_os_allocate(file, offset, disk_size - offset) == 0);
    return ENOSPC;
}

WRAP(int, ralloc_os_sync_file, (int file))
{
    (void)file;
    return sync_result();
}

WRAP(int, ralloc_os_sync_range, (void *start, size_t size))
{
    (void)start, (void)size;
    return sync_result();
}

WRAP(bool, ralloc_os_is_pmem, (const void *start, size_t size))
{
    (void)start, (void)size;
    return mock.pmem;
}

WRAP(uint64_t, ralloc_os_seed, (void))
{
    uint64_t state = ++mock.random;
    return random_next(&state);
}

WRAP(int, ralloc_os_reserve, (size_t size, void **start))
{
    const int error = fails() ? ENOMEM : __real_ralloc_os_reserve(size, start);
    address_space += error == 0 ? (int64_t)size : 0;
    return error;
}

WRAP(int, ralloc_os_reserve_at, (void *start, size_t size))
{
    const int error = __real_ralloc_os_reserve_at(start, size);
    address_space += error == 0 ? (int64_t)size : 0;
    return error;
}

WRAP(void, ralloc_os_unmap, (void *start, size_t size))
{
    address_space -= (int64_t)size;
    __real_ralloc_os_unmap(start, size);
}

WRAP(void *, ralloc_os_pages, (size_t size))
{
    void *taken = fails() ? NULL : __real_ralloc_os_pages(size);
    pages += taken != NULL ? (int64_t)size : 0;
    return taken;
}

WRAP(void, ralloc_os_pages_free, (void *taken, size_t size))
{
    pages -= (int64_t)size;
    __real_ralloc_os_pages_free(taken, size);
}

/* libc. */

static void *counted(void *block)
{
    if (block != NULL)
        blocks++;
    return block;
}

static void *no_memory(void)
{
    errno = ENOMEM;
    return NULL;
}

WRAP(void *, malloc, (size_t size))
{
    return fails() ? no_memory() : counted(__real_malloc(size));
}

WRAP(void *, calloc, (size_t count, size_t size))
{
    return fails() ? no_memory() : counted(__real_calloc(count, size));
}

WRAP(void *, realloc, (void *block, size_t size))
{
    if (fails())
        return no_memory();
    return block != NULL ? __real_realloc(block, size) : counted(__real_realloc(NULL, size));
}

WRAP(void, free, (void *block))
{
    blocks -= block != NULL;
    __real_free(block);
}

WRAP(char *, realpath, (const char *path, char *resolved))
{
    if (resolved != NULL)
        return __real_realpath(path, resolved);
    return fails() ? no_memory() : counted(__real_realpath(path, NULL));
}

WRAP(void *, tsearch, (const void *key, void **root, int (*compare)(const void *, const void *)))
{
    return fails() ? no_memory() : __real_tsearch(key, root, compare);
}

WRAP(int, pthread_create,
     (pthread_t * thread, const pthread_attr_t *attributes, void *(*run)(void *), void *argument))
{
    const int error = fails() ? EAGAIN : __real_pthread_create(thread, attributes, run, argument);
    threads += error == 0;
    return error;
}

WRAP(int, pthread_join, (pthread_t thread, void **result))
{
    threads--;
    return __real_pthread_join(thread, result);
}
