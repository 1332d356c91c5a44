/* Telling a file's page cache from any other, on Linux. */
#include "os/os.h"

#include "os/cancel.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/stat.h>
#include <sys/statfs.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#ifndef STATX_MNT_ID_UNIQUE
#define STATX_MNT_ID_UNIQUE 0x4000U /* Linux 6.8 */
#endif

#define SECOND UINT64_C(1000000000)

static uint64_t of_file(struct statx_timestamp time)
{
    return (uint64_t)time.tv_sec * SECOND + time.tv_nsec;
}

static uint64_t of_clock(int (*ask)(clockid_t, struct timespec *), clockid_t clock)
{
    struct timespec time = {0, 0};
    (void)ask(clock, &time);
    return (uint64_t)time.tv_sec * SECOND + (uint64_t)time.tv_nsec;
}

static int read_boot_id(char *id, size_t size)
{
    const int file = open("/proc/sys/kernel/random/boot_id", O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return errno;
    const ssize_t got = read(file, id, size);
    (void)close(file);
    return got >= 32 ? 0 : ENODATA;
}

/* Under relatime, a read shows only while the file has been written since the last one. */
static bool next_read_shows(int file, const struct statx *status)
{
    struct statfs system;
    return fstatfs(file, &system) == 0 && (system.f_flags & ST_NOATIME) == 0 &&
           of_file(status->stx_atime) <= of_file(status->stx_mtime);
}

int ralloc_os_find_residence(int file, ralloc_os_residence *residence)
{
    NO_CANCELLATION;
    const unsigned needed = STATX_BASIC_STATS | STATX_MNT_ID_UNIQUE;
    struct statx status;
    if (syscall(SYS_statx, file, "", AT_EMPTY_PATH, needed | STATX_BTIME, &status) != 0)
        return errno;
    if ((status.stx_mask & needed) != needed)
        return EOPNOTSUPP;

    *residence = (ralloc_os_residence){
        .identity = {.mount = status.stx_mnt_id,
                     .device = (uint64_t)status.stx_dev_major << 32 | status.stx_dev_minor,
                     .inode = status.stx_ino,
                     .born_ns =
                         (status.stx_mask & STATX_BTIME) != 0 ? of_file(status.stx_btime) : 0},
        .size = status.stx_size,
        .changed_ns = of_file(status.stx_ctime),
        .read_ns = next_read_shows(file, &status) ? of_file(status.stx_atime) : 0,
        .tick_ns = of_clock(clock_getres, CLOCK_REALTIME_COARSE),
        .clock_offset_ns =
            of_clock(clock_gettime, CLOCK_REALTIME) - of_clock(clock_gettime, CLOCK_BOOTTIME),
    };

    /* Such a file system keeps its times in whole seconds, or hundredths. */
    if (status.stx_ctime.tv_nsec % (SECOND / 100) == 0)
        return EOPNOTSUPP;
    return read_boot_id(residence->identity.boot, sizeof residence->identity.boot);
}

void ralloc_os_read_unnoticed(int file)
{
    const int flags = fcntl(file, F_GETFL);
    if (flags >= 0)
        (void)fcntl(file, F_SETFL, flags | O_NOATIME);
}
