/* Files, names and syncs on Linux. */
#include "os/os.h"

#include "os/cancel.h"
#include "os/fork.h"
#include "os/retry.h"
#include "os/statx.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <linux/futex.h>
#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/statfs.h>
#include <sys/syscall.h>
#include <unistd.h>

#define DIRTYING_STEP (2 << 20) /* bytes that are mapped at once */

pthread_mutex_t ralloc_fork_lock = PTHREAD_MUTEX_INITIALIZER;

static int open_above_streams(const char *path, int flags, mode_t mode, int *file)
{
    const int opened = (int)RETRY(open(path, flags | O_CLOEXEC, mode));
    if (opened < 0)
        return errno;
    if (opened > STDERR_FILENO) {
        *file = opened;
        return 0;
    }

    /* In the place of a closed standard stream, the file would receive what the program prints. */
    *file = fcntl(opened, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    const int error = *file < 0 ? errno : 0;
    (void)close(opened);
    return error;
}

static int open_between_forks(const char *path, int flags, mode_t mode, int *file)
{
    forks_suspend();
    const int error = open_above_streams(path, flags, mode, file);
    forks_resume();
    return error;
}

int ralloc_os_open(const char *path, int flags, mode_t mode, int *file)
{
    NO_CANCELLATION;
    int error = open_between_forks(path, flags, mode, file);
    struct stat status;
    if (error != EWOULDBLOCK || stat(path, &status) != 0 || !S_ISREG(status.st_mode))
        return error;

    /* Someone holds a lease. Forks must not wait for that too, so an open that will carry no lock
     * does the waiting. While it lasts, the lease cannot be taken again. */
    int waiter = -1;
    error = open_above_streams(path, flags & ~O_NONBLOCK, mode, &waiter);
    if (error != 0)
        return error;
    error = open_between_forks(path, flags, mode, file);
    (void)close(waiter);
    return error;
}

void ralloc_os_close(int file)
{
    NO_CANCELLATION;
    (void)close(file);
}

int ralloc_os_stat_file(int file, struct stat *status)
{
    return ERROR_OF(fstat(file, status));
}

int ralloc_os_stat_path(const char *path, struct stat *status)
{
    return ERROR_OF(stat(path, status));
}

bool ralloc_os_has_shut_down(int file)
{
    struct file_facts facts;
    return !ask_facts(file, AT_STATX_DONT_SYNC, FACT_LINKS, &facts) && errno == EIO;
}

bool ralloc_os_has_no_name(int file)
{
    /* Asking for the times too would make the file system log new ones at the next write. */
    struct file_facts facts;
    if (ask_facts(file, AT_STATX_DONT_SYNC, FACT_LINKS, &facts))
        return (facts.known & FACT_LINKS) != 0 && facts.links == 0;
    struct stat status; /* Some sandboxes refuse statx(). */
    return fstat(file, &status) == 0 && status.st_nlink == 0;
}

int ralloc_os_read(int file, void *buffer, size_t size, uint64_t offset, size_t *got)
{
    NO_CANCELLATION;
    for (*got = 0; *got < size;) {
        const ssize_t part =
            RETRY(pread(file, (char *)buffer + *got, size - *got, (off_t)(offset + *got)));
        if (part <= 0)
            return part < 0 ? errno : 0;
        *got += (size_t)part;
    }
    return 0;
}

int ralloc_os_write(int file, const void *bytes, size_t size, uint64_t offset)
{
    NO_CANCELLATION;
    for (size_t done = 0; done < size;) {
        const ssize_t part =
            RETRY(pwrite(file, (const char *)bytes + done, size - done, (off_t)(offset + done)));
        if (part <= 0)
            return part < 0 ? errno : ENOSPC;
        done += (size_t)part;
    }
    return 0;
}

static struct flock lock_on(uint64_t first, uint64_t count, int type)
{
    return (struct flock){.l_type = (short)type,
                          .l_whence = SEEK_SET,
                          .l_start = (off_t)first,
                          .l_len = (off_t)count};
}

int ralloc_os_lock(int file, uint64_t byte, int type, bool wait)
{
    NO_CANCELLATION;
    struct flock lock = lock_on(byte, 1, type);
    const int error = ERROR_OF(fcntl(file, wait ? F_OFD_SETLKW : F_OFD_SETLK, &lock));
    return error == EACCES ? EAGAIN : error;
}

void ralloc_os_unlock(int file, uint64_t first, uint64_t count)
{
    struct flock lock = lock_on(first, count, F_UNLCK);
    (void)ERROR_OF(fcntl(file, F_OFD_SETLK, &lock));
}

int ralloc_os_find_lock(int file, uint64_t first, uint64_t count, uint64_t *byte)
{
    struct flock lock = lock_on(first, count, F_WRLCK);
    const int error = ERROR_OF(fcntl(file, F_OFD_GETLK, &lock));
    const uint64_t start = (uint64_t)lock.l_start;
    *byte = error != 0 || lock.l_type == F_UNLCK ? UINT64_MAX : start > first ? start : first;
    return error;
}

/* Has the kernel add 0 to a word of each page. That is atomic, so it undoes no other thread's
 * store, and where a store would raise SIGBUS it fails. Unlike MADV_POPULATE_WRITE it needs no new
 * kernel. */
static int dirty_pages(int file, off_t offset, size_t size)
{
    forks_suspend();
    char *pages = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, offset);
    int error = pages == MAP_FAILED ? errno : 0;
    if (error == 0)
        (void)madvise(pages, size, MADV_DONTFORK);
    forks_resume();
    if (error != 0)
        return error;

    for (char *page = pages; page < pages + size && error == 0; page += getpagesize())
        error = ERROR_OF(syscall(SYS_futex, page, FUTEX_WAKE_OP_PRIVATE, 0, NULL, page,
                                 FUTEX_OP(FUTEX_OP_ADD, 0, FUTEX_OP_CMP_EQ, 0)));
    (void)munmap(pages, size);
    return error == EFAULT ? ENOSPC : error;
}

/* For a file system without fallocate(). It writes only past the end: posix_fallocate() also
 * writes inside the file, where it could undo another thread's store. */
static int allocate_by_writing(int file, off_t start, off_t end)
{
    static const char zeros[16384];
    struct stat status;
    if (fstat(file, &status) != 0)
        return errno;

    const off_t inside = end < status.st_size ? end : status.st_size;
    for (off_t at = start - start % getpagesize(); at < inside; at += DIRTYING_STEP) {
        const int error = dirty_pages(
            file, at, (size_t)(inside - at < DIRTYING_STEP ? inside - at : DIRTYING_STEP));
        if (error != 0)
            return error;
    }

    for (off_t at = status.st_size; at < end;) {
        const size_t size = end - at < (off_t)sizeof zeros ? (size_t)(end - at) : sizeof zeros;
        const ssize_t written = RETRY(pwrite(file, zeros, size, at));
        if (written <= 0)
            return written < 0 ? errno : ENOSPC;
        at += written;
    }
    return 0;
}

int ralloc_os_allocate(int file, uint64_t offset, uint64_t size)
{
    NO_CANCELLATION;
    /* tmpfs undoes a call that a signal interrupts, so under a fast timer only a short one ends. */
    uint64_t step = size;
    while (size > 0) {
        step = step < size ? step : size;
        if (fallocate(file, 0, (off_t)offset, (off_t)step) == 0) {
            offset += step;
            size -= step;
        } else if (errno == EINTR) {
            step = step > 65536 ? step / 2 : step;
        } else {
            return errno == EOPNOTSUPP
                       ? allocate_by_writing(file, (off_t)offset, (off_t)(offset + size))
                       : errno;
        }
    }
    return 0;
}

int ralloc_os_punch(int file, uint64_t offset, uint64_t size)
{
    NO_CANCELLATION;
    return ERROR_OF(
        fallocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)offset, (off_t)size));
}

int ralloc_os_truncate(int file, uint64_t size)
{
    return ERROR_OF(ftruncate(file, (off_t)size));
}

void ralloc_os_advise_file(int file, uint64_t offset, uint64_t size, int advice)
{
    NO_CANCELLATION;
    (void)posix_fadvise(file, (off_t)offset, (off_t)size, advice);
}

bool ralloc_os_is_in_memory(int file)
{
    struct statfs system;
    return ERROR_OF(fstatfs(file, &system)) == 0 &&
           (system.f_type == TMPFS_MAGIC || system.f_type == RAMFS_MAGIC);
}

int ralloc_os_link(int file, const char *from, const char *to)
{
    char self[40]; /* /proc/self has no descriptors once the main thread has ended. */
    (void)snprintf(self, sizeof self, "/proc/thread-self/fd/%d", file);
    return ERROR_OF(linkat(AT_FDCWD, from != NULL ? from : self, AT_FDCWD, to, AT_SYMLINK_FOLLOW));
}

int ralloc_os_rename(const char *from, const char *to, bool replace)
{
    if (replace)
        return ERROR_OF(rename(from, to));
    return ERROR_OF(syscall(SYS_renameat2, AT_FDCWD, from, AT_FDCWD, to, RENAME_NOREPLACE));
}

int ralloc_os_unlink(const char *path)
{
    return ERROR_OF(unlink(path));
}

int ralloc_os_resolve(const char *path, char *resolved)
{
    NO_CANCELLATION;
    return realpath(path, resolved) == NULL ? errno : 0;
}

int ralloc_os_sync_file(int file)
{
    NO_CANCELLATION;
    return ERROR_OF(fdatasync(file));
}

int ralloc_os_sync_inode(int file)
{
    NO_CANCELLATION;
    return ERROR_OF(fsync(file));
}

int ralloc_os_sync_range(void *start, size_t size)
{
    NO_CANCELLATION;
    return ERROR_OF(msync(start, size, MS_SYNC));
}

int ralloc_os_sync_directory(const char *path)
{
    NO_CANCELLATION;
    /* A directory that we may not read, or whose file system cannot sync one, is left as it is. */
    const int directory = (int)RETRY(open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (directory < 0)
        return errno == EACCES ? 0 : errno;
    const int error = ERROR_OF(fsync(directory));
    (void)close(directory);
    return error == EINVAL ? 0 : error;
}
