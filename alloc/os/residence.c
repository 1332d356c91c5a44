/* Telling a file's page cache from any other, on Linux. */
#include "os/os.h"

#include "os/cancel.h"
#include "os/statx.h"

#include <ralloc/engine/arithmetic.h>

#include <errno.h>
#include <fcntl.h>
#include <sys/statfs.h>
#include <sys/statvfs.h>
#include <time.h>
#include <unistd.h>

#define SECOND UINT64_C(1000000000)

static uint64_t of_file(struct file_time time)
{
    return (uint64_t)time.seconds * SECOND + time.nanoseconds;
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
static bool next_read_shows(int file, const struct file_facts *facts)
{
    struct statfs system;
    return fstatfs(file, &system) == 0 && (system.f_flags & ST_NOATIME) == 0 &&
           of_file(facts->read) <= of_file(facts->written);
}

int ralloc_os_find_residence(int file, ralloc_os_residence *residence)
{
    NO_CANCELLATION;
    const unsigned needed = FACTS_OF_STAT | FACT_UNIQUE_MOUNT;
    struct file_facts facts;
    if (!ask_facts(file, 0, needed | FACT_BIRTH, &facts))
        return errno;
    if ((facts.known & needed) != needed)
        return EOPNOTSUPP;

    *residence = (ralloc_os_residence){
        .identity = {.mount = facts.mount,
                     .device = (uint64_t)facts.device_major << 32 | facts.device_minor,
                     .inode = facts.inode,
                     .born_ns = (facts.known & FACT_BIRTH) != 0 ? of_file(facts.born) : 0},
        .size = least(facts.size, facts.blocks * 512),
        .changed_ns = of_file(facts.changed),
        .read_ns = next_read_shows(file, &facts) ? of_file(facts.read) : 0,
        .tick_ns = of_clock(clock_getres, CLOCK_REALTIME_COARSE),
        .clock_offset_ns =
            of_clock(clock_gettime, CLOCK_REALTIME) - of_clock(clock_gettime, CLOCK_BOOTTIME),
    };

    /* Such a file system keeps its times in whole seconds, or hundredths. */
    if (facts.changed.nanoseconds % (SECOND / 100) == 0)
        return EOPNOTSUPP;
    return read_boot_id(residence->identity.boot, sizeof residence->identity.boot);
}

void ralloc_os_read_unnoticed(int file)
{
    const int flags = fcntl(file, F_GETFL);
    if (flags >= 0)
        (void)fcntl(file, F_SETFL, flags | O_NOATIME);
}
