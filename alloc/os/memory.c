/* Mappings and the process on Linux. */
#include "os/os.h"

#include "os/cancel.h"
#include "os/sparse.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

#define READ_WRITE (PROT_READ | PROT_WRITE)
#define RESERVED   (MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE)

#define TRIAL_SIZE ((size_t)1 << 30) /* of a reservation whose cost is measured */

int ralloc_os_reserve(size_t size, void **start)
{
    *start = ralloc_map_sparse(NULL, size, PROT_NONE, RESERVED, -1);
    return *start == MAP_FAILED ? errno : 0;
}

int ralloc_os_reserve_at(void *start, size_t size)
{
    void *taken = ralloc_map_sparse(start, size, PROT_NONE, RESERVED, -1);
    if (taken == MAP_FAILED)
        return errno;
    if (taken != start)
        (void)munmap(taken, size);
    return taken == start ? 0 : EEXIST;
}

/* To the kernel a reservation is one entry in a tree: it takes microseconds, and no page fault. */
static bool trial_is_costly(size_t size)
{
    struct rusage usage[2] = {0};
    struct timespec times[2] = {0};
    (void)getrusage(RUSAGE_THREAD, &usage[0]);
    (void)clock_gettime(CLOCK_THREAD_CPUTIME_ID, &times[0]);
    void *taken = ralloc_map_sparse(NULL, size, PROT_NONE, RESERVED, -1);
    if (taken != MAP_FAILED)
        (void)munmap(taken, size);
    (void)clock_gettime(CLOCK_THREAD_CPUTIME_ID, &times[1]);
    (void)getrusage(RUSAGE_THREAD, &usage[1]);

    const int64_t nanoseconds =
        (times[1].tv_sec - times[0].tv_sec) * 1000000000 + times[1].tv_nsec - times[0].tv_nsec;
    return usage[1].ru_minflt > usage[0].ru_minflt && nanoseconds > 1000000;
}

bool ralloc_os_reserving_is_costly(void)
{
    static _Atomic enum {
        UNKNOWN,
        CHEAP,
        COSTLY
    } cost;
    if (atomic_load(&cost) == UNKNOWN) {
        (void)trial_is_costly(TRIAL_SIZE / 1024); /* This one pays for faulting the code in. */
        atomic_store(&cost, trial_is_costly(TRIAL_SIZE) ? COSTLY : CHEAP);
    }
    return atomic_load(&cost) == COSTLY;
}

int ralloc_os_map(void *start, size_t size, ralloc_mapping kind, int file)
{
    static const int flags[] = {
        [RALLOC_MAP_SHARED] = MAP_SHARED,
        [RALLOC_MAP_SYNC] = MAP_SHARED_VALIDATE | MAP_SYNC,
        [RALLOC_MAP_PRIVATE] = MAP_PRIVATE | MAP_NORESERVE,
        [RALLOC_MAP_ZEROS] = MAP_PRIVATE | MAP_NORESERVE | MAP_ANONYMOUS,
    };
    if (kind == RALLOC_MAP_ZEROS)
        file = -1;

    /* A refused MAP_FIXED may leave a gap that another thread then takes, so try elsewhere. */
    if (kind == RALLOC_MAP_SYNC) {
        void *trial = mmap(NULL, 1, READ_WRITE, flags[kind], file, 0);
        if (trial == MAP_FAILED)
            return errno;
        (void)munmap(trial, 1);
    }
    const void *mapped = ralloc_map_sparse(start, size, READ_WRITE, flags[kind] | MAP_FIXED, file);
    return mapped == MAP_FAILED ? errno : 0;
}

int ralloc_os_extend(void *end, size_t size)
{
    const size_t page = (size_t)getpagesize();
    return mremap((char *)end - page, page, page + size, 0) == MAP_FAILED ? errno : 0;
}

void ralloc_os_unmap(void *start, size_t size)
{
    (void)munmap(start, size);
}

int ralloc_os_advise(void *start, size_t size, int advice)
{
    return madvise(start, size, advice) != 0 ? errno : 0;
}

#ifndef MADV_POPULATE_WRITE
#define MADV_POPULATE_WRITE 23 /* from Linux 5.14 on */
#endif

/* Any other error says only that the kernel cannot tell. */
bool ralloc_os_make_writable(const void *start, size_t size)
{
    const size_t within = (uintptr_t)start % ralloc_os_page_size();
    return madvise((void *)((uintptr_t)start - within), within + size, MADV_POPULATE_WRITE) == 0 ||
           (errno != EFAULT && errno != EHWPOISON);
}

void *ralloc_os_pages(size_t size)
{
    void *pages = ralloc_map_sparse(NULL, size, READ_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1);
    return pages == MAP_FAILED ? NULL : pages;
}

void ralloc_os_pages_free(void *pages, size_t size)
{
    (void)munmap(pages, size);
}

size_t ralloc_os_page_size(void)
{
    return (size_t)sysconf(_SC_PAGESIZE);
}

uint64_t ralloc_os_limit(int resource)
{
    struct rlimit limit;
    /* The parameter is signed in musl and unsigned in glibc. A byte fits both. */
    if (getrlimit((uint8_t)resource, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY)
        return UINT64_MAX;
    return limit.rlim_cur;
}

uint64_t ralloc_os_used(int resource)
{
    NO_CANCELLATION;
    char text[160] = {0};
    const int file = open("/proc/thread-self/statm", O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return 0;
    const ssize_t got = read(file, text, sizeof text - 1);
    (void)close(file);

    uint64_t pages = 0;
    char *rest = text;
    for (int fields = resource == RLIMIT_DATA ? 6 : 1; got > 0 && fields > 0; fields--)
        pages = strtoull(rest, &rest, 10);
    return pages * (uint64_t)sysconf(_SC_PAGESIZE);
}

unsigned ralloc_os_processors(void)
{
    cpu_set_t allowed;
    return sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? (unsigned)CPU_COUNT(&allowed) : 1;
}

uint64_t ralloc_os_seed(void)
{
    NO_CANCELLATION;
    uint64_t seed = 0;
    if (getrandom(&seed, sizeof seed, GRND_NONBLOCK) == (ssize_t)sizeof seed)
        return seed;

    /* Early in a boot, or in a sandbox. */
    struct timespec now = {0};
    (void)clock_gettime(CLOCK_REALTIME, &now);
    seed = (uint64_t)now.tv_sec << 30 ^ (uint64_t)now.tv_nsec ^ (uint64_t)getpid() << 42;
    return (seed ^ (uintptr_t)&now) * UINT64_C(0x9e3779b97f4a7c15);
}

void ralloc_os_nap(void)
{
    NO_CANCELLATION;
    (void)nanosleep(&(struct timespec){.tv_nsec = 1000000}, NULL);
}
