#include "system/page_cache.h"

#include "os/os.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>

enum {
    PAGE = 4096,
    PAGES = 4096
};

static struct disk {
    struct disk_orders orders;
    bool marked;
    struct page {
        uint8_t stored[PAGE]; /* what a read from the disk gives */
        uint8_t clean[PAGE];  /* what the cache held when the page last became clean */
        bool dirty;           /* even if it still holds that */
        bool written;         /* its extent is */
        bool stuck;           /* the cache takes the extent for written, and it is not */
    } pages[PAGES];
} * disk;

static const uint8_t zeros[PAGE];
static int file = -1;
static const uint8_t *mapping; /* the latest */

static bool read_cached(uint64_t number, uint8_t bytes[PAGE])
{
    const bool exists = pread(file, bytes, PAGE, (off_t)(number * PAGE)) == PAGE;
    require(!exists || number < PAGES);
    return exists;
}

static bool is_dirty(const struct page *page, const uint8_t *cached)
{
    return page->dirty || memcmp(cached, page->clean, PAGE) != 0;
}

static int write_back(uint64_t offset, uint64_t size)
{
    int error = 0;
    uint8_t cached[PAGE];
    for (uint64_t at = offset / PAGE; at * PAGE < offset + size && read_cached(at, cached); at++) {
        struct page *page = &disk->pages[at];
        if (!is_dirty(page, cached))
            continue;
        memcpy(page->clean, cached, PAGE);
        page->dirty = false;
        if (disk->orders.failing) {
            page->stuck = !page->written;
            error = EIO;
        } else if (!page->stuck) {
            memcpy(page->stored, cached, PAGE);
            page->written = true;
        }
    }
    return error;
}

static void drop(uint64_t offset, uint64_t size, bool dirty_too)
{
    uint8_t cached[PAGE];
    for (uint64_t at = offset / PAGE; at * PAGE < offset + size && read_cached(at, cached); at++) {
        struct page *page = &disk->pages[at];
        if (is_dirty(page, cached) && !dirty_too)
            continue;
        require(pwrite(file, page->stored, PAGE, (off_t)(at * PAGE)) == PAGE);
        memcpy(page->clean, page->stored, PAGE);
        page->dirty = page->stuck = false;
    }
}

struct disk_orders *disk_start(const char *path)
{
    if (disk == NULL)
        disk = memory_for_children(sizeof *disk);
    memset(disk, 0, sizeof *disk);
    require(file < 0 || close(file) == 0);
    file = open(path, O_RDWR | O_CLOEXEC);
    require(file >= 0);
    disk_write_back();
    return &disk->orders;
}

void disk_write_back(void)
{
    (void)write_back(0, UINT64_MAX);
}

void disk_drop(uint64_t offset, uint64_t size)
{
    drop(offset, size, false);
}

void disk_cut_power(void)
{
    drop(0, UINT64_MAX, true);
}

static void step(void)
{
    if (disk->orders.steps_to_live != 0 && --disk->orders.steps_to_live == 0)
        (void)raise(SIGKILL);
}

static bool is_simulated(int fd)
{
    struct stat theirs;
    struct stat ours;
    return file >= 0 && fstat(fd, &theirs) == 0 && fstat(file, &ours) == 0 &&
           theirs.st_ino == ours.st_ino;
}

static int sync_pages(uint64_t offset, uint64_t size)
{
    step();
    const int error = write_back(offset, size);
    if (error != 0 && disk->orders.killed_by_failure)
        (void)raise(SIGKILL);
    return error;
}

#define WRAP(type, name, parameters)                                                               \
    type __real_ralloc_os_##name parameters;                                                       \
    type __wrap_ralloc_os_##name parameters;                                                       \
    type __wrap_ralloc_os_##name parameters

WRAP(int, map, (void *start, size_t size, ralloc_mapping kind, int fd))
{
    mapping = is_simulated(fd) ? start : NULL;
    return __real_ralloc_os_map(start, size, kind, fd);
}

WRAP(int, write, (int fd, const void *bytes, size_t size, uint64_t offset))
{
    if (is_simulated(fd)) {
        step();
        for (uint64_t at = offset / PAGE; at * PAGE < offset + size; at++)
            disk->pages[at].dirty = true;
    }
    return __real_ralloc_os_write(fd, bytes, size, offset);
}

WRAP(int, sync_file, (int fd))
{
    return is_simulated(fd) ? sync_pages(0, UINT64_MAX) : 0;
}

WRAP(int, sync_range, (void *start, size_t size))
{
    return mapping != NULL ? sync_pages((uint64_t)((uint8_t *)start - mapping), size) : 0;
}

WRAP(void, evict, (int fd, void *start, uint64_t offset, size_t size))
{
    (void)fd, (void)start;
    step();
    disk->orders.evictions++;
    disk_drop(offset, size);
}

WRAP(void, mark_inode, (int fd))
{
    (void)fd;
    step();
    disk->marked = !disk->orders.no_attributes;
}

WRAP(bool, inode_is_marked, (int fd))
{
    return is_simulated(fd) && disk->marked;
}

WRAP(int, unmark_inode, (int fd))
{
    (void)fd;
    step();
    disk->marked = false;
    return 0;
}

WRAP(bool, has_unwritten_data, (int fd, uint64_t length, bool after_write_back))
{
    if (!is_simulated(fd) || disk->orders.no_extent_map)
        return false;
    if (after_write_back)
        disk_write_back();
    uint8_t cached[PAGE];
    for (uint64_t at = 0; at * PAGE < length && read_cached(at, cached); at++)
        if (!disk->pages[at].written && memcmp(cached, zeros, PAGE) != 0)
            return true;
    return false;
}
