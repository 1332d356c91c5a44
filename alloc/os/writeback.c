/* Write-back on Linux: starting it, what a failed one leaves, and what has been allocated. */
#include "os/os.h"

#include "os/cancel.h"
#include "os/retry.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/xattr.h>
#include <unistd.h>

#define FAILURE_ATTRIBUTE "user.ralloc.sync_failed"
#define EXTENTS_AT_ONCE   64
#define LONGEST_STRETCH   ((off_t)2 << 20)

#ifndef SYS_cachestat
#define SYS_cachestat 451 /* Linux 6.5 */
#endif

void ralloc_os_mark_inode(int file)
{
    (void)RETRY(fsetxattr(file, FAILURE_ATTRIBUTE, "1", 1, 0));
}

bool ralloc_os_inode_is_marked(int file)
{
    return RETRY(fgetxattr(file, FAILURE_ATTRIBUTE, NULL, 0)) > 0;
}

int ralloc_os_unmark_inode(int file)
{
    return ERROR_OF(fremovexattr(file, FAILURE_ATTRIBUTE));
}

void ralloc_os_evict(int file, void *start, uint64_t offset, size_t size)
{
    NO_CANCELLATION;
    /* The cache keeps a page that is mapped, and the mapping keeps one that is locked. */
    if (madvise(start, size, MADV_DONTNEED) != 0 && munlock(start, size) == 0) {
        (void)madvise(start, size, MADV_DONTNEED);
        (void)mlock2(start, size, MLOCK_ONFAULT);
    }
    (void)posix_fadvise(file, (off_t)offset, (off_t)size, POSIX_FADV_DONTNEED);
}

static bool holds_only_zeros(int file, off_t start, off_t end)
{
    uint8_t bytes[16384];
    while (start < end) {
        const size_t size =
            end - start < (off_t)sizeof bytes ? (size_t)(end - start) : sizeof bytes;
        const ssize_t got = RETRY(pread(file, bytes, size, start));
        if (got <= 0)
            break;
        if (bytes[0] != 0 || memcmp(bytes, bytes + 1, (size_t)got - 1) != 0)
            return false;
        start += got;
    }
    return true;
}

struct page_counts {
    uint64_t cached, dirty, under_write_back, evicted, recently_evicted;
};

/* All zeros before Linux 6.5, and through an overlay mount. */
static struct page_counts count_pages(int file, off_t start, off_t size)
{
    const uint64_t range[] = {(uint64_t)start, (uint64_t)size};
    struct page_counts counts = {0};
    (void)syscall(SYS_cachestat, file, range, &counts, 0);
    return counts;
}

/* The header is always in use, so counts that work show its page. */
static bool counts_work(int file)
{
    return count_pages(file, 0, 1).cached != 0;
}

uint64_t ralloc_os_count_dirty(int file, uint64_t offset, uint64_t size)
{
    const struct page_counts counts = count_pages(file, (off_t)offset, (off_t)size);
    return counts.cached != 0 || counts_work(file) ? counts.dirty : UINT64_MAX;
}

bool ralloc_os_is_cached(void *start, size_t size)
{
    unsigned char states[256];
    const size_t pages = size / ralloc_os_page_size();
    bool cached = pages <= sizeof states && mincore(start, size, states) == 0;
    for (size_t i = 0; cached && i < pages; i++)
        cached = (states[i] & 1) != 0;
    return cached;
}

void ralloc_os_start_write_back(int file, uint64_t offset, uint64_t size)
{
    NO_CANCELLATION;
    (void)sync_file_range(file, (off_t)offset, (off_t)size, SYNC_FILE_RANGE_WRITE);
}

/* In an unwritten extent, lseek() takes the cached pages for data and the rest for holes. It is
 * slow, as each call looks beyond the extent. */
static bool has_cached_data(int file, off_t start, off_t end)
{
    for (off_t at = start; at < end;) {
        const off_t data = lseek(file, at, SEEK_DATA);
        if (data < at || data >= end || (at = lseek(file, data, SEEK_HOLE)) <= data)
            break;
        if (!holds_only_zeros(file, data, at < end ? at : end))
            return true;
    }
    return false;
}

/* Halves the stretch in hand until its pages are all clean, or none is. */
static bool has_clean_data(int file, off_t start, off_t end)
{
    const off_t page = getpagesize();
    for (off_t size = LONGEST_STRETCH; start < end;) {
        size = size < end - start ? size : end - start;
        const struct page_counts counts = count_pages(file, start, size);

        /* A page may be both dirty and under write-back, so the sum proves nothing. */
        const uint64_t pending = counts.dirty + counts.under_write_back;
        if (counts.dirty < counts.cached && counts.under_write_back < counts.cached) {
            if ((pending != 0 || counts.cached < (uint64_t)(size / page)) && size >= 2 * page) {
                size = size / 2 / page * page;
                continue;
            }
            if (pending == 0 && !holds_only_zeros(file, start, start + size))
                return true;
        }
        start += size;
        size = 2 * size < LONGEST_STRETCH ? 2 * size : LONGEST_STRETCH;
    }
    return false;
}

bool ralloc_os_is_allocated(int file, uint64_t offset, uint64_t size)
{
    union {
        struct fiemap map;
        uint8_t room[sizeof(struct fiemap) + sizeof(struct fiemap_extent)];
    } found = {.room = {0}};

    const struct fiemap_extent *extent = found.map.fm_extents;
    for (uint64_t next = offset; next < offset + size;
         next = extent->fe_logical + extent->fe_length) {
        found.map = (struct fiemap){
            .fm_start = next, .fm_length = offset + size - next, .fm_extent_count = 1};
        if (RETRY(syscall(SYS_ioctl, file, FS_IOC_FIEMAP, &found)) != 0 ||
            found.map.fm_mapped_extents == 0 || extent->fe_logical > next)
            return false;
    }
    return true;
}

bool ralloc_os_has_unwritten_data(int file, uint64_t length, bool after_write_back)
{
    NO_CANCELLATION;
    union {
        struct fiemap map;
        uint8_t room[sizeof(struct fiemap) + EXTENTS_AT_ONCE * sizeof(struct fiemap_extent)];
    } found = {.room = {0}};

    bool (*const has_data)(int, off_t, off_t) =
        counts_work(file) ? has_clean_data : has_cached_data;

    for (uint64_t next = 0; next < length;) {
        found.map = (struct fiemap){.fm_start = next,
                                    .fm_length = length - next,
                                    .fm_flags = after_write_back ? FIEMAP_FLAG_SYNC : 0,
                                    .fm_extent_count = EXTENTS_AT_ONCE};
        if (RETRY(syscall(SYS_ioctl, file, FS_IOC_FIEMAP, &found)) != 0)
            return after_write_back && (errno == EIO || errno == ENOSPC);
        for (uint32_t i = 0; i < found.map.fm_mapped_extents; i++) {
            const struct fiemap_extent *extent = &found.map.fm_extents[i];
            next = extent->fe_logical + extent->fe_length;
            if ((extent->fe_flags & FIEMAP_EXTENT_UNWRITTEN) != 0 &&
                has_data(file, (off_t)extent->fe_logical, (off_t)(next < length ? next : length)))
                return true;
        }
        if (found.map.fm_mapped_extents < EXTENTS_AT_ONCE)
            break;
    }
    return false;
}
