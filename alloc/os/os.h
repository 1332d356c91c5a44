/*
 * Everything that the library asks of the system: files, mappings, cache flushes, memory, threads
 * and entropy. No other file makes a system call or allocates.
 *
 * None of these functions is inline or calls another, so a test can replace any of them by linking
 * the static library with --wrap. Those that return `int` give 0 or an errno, and retry on EINTR.
 * None is a cancellation point.
 */
#ifndef RALLOC_OS_OS_H
#define RALLOC_OS_OS_H

#include <pthread.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/stat.h>

/* Files. Descriptors are closed on exec. An open waits for a lease, even with O_NONBLOCK. */

int ralloc_os_open(const char *path, int flags, mode_t mode, int *file);
void ralloc_os_close(int file);
int ralloc_os_stat_file(int file, struct stat *status);
int ralloc_os_stat_path(const char *path, struct stat *status);
int ralloc_os_read(int file, void *buffer, size_t size, uint64_t offset, size_t *got);
int ralloc_os_write(int file, const void *bytes, size_t size, uint64_t offset);

/* Takes an OFD lock (F_RDLCK, F_WRLCK) on one byte. Without `wait`, EAGAIN if it is taken. */
int ralloc_os_lock(int file, uint64_t byte, int type, bool wait);

/* Drops the locks on `count` bytes, or with 0 on all from `first` on, at one instant. */
void ralloc_os_unlock(int file, uint64_t first, uint64_t count);

/* Finds one of `count` bytes that is locked through another open, or gives UINT64_MAX. */
int ralloc_os_find_lock(int file, uint64_t first, uint64_t count, uint64_t *byte);

/* Backs a range with disk space, and makes the file longer if the range ends past it. */
int ralloc_os_allocate(int file, uint64_t offset, uint64_t size);

/* Whether a range has all its disk space already. False if that cannot be told. */
bool ralloc_os_is_allocated(int file, uint64_t offset, uint64_t size);

/* Gives a range's disk space back. It then reads as zeros; the length stays. */
int ralloc_os_punch(int file, uint64_t offset, uint64_t size);
int ralloc_os_truncate(int file, uint64_t size);
void ralloc_os_advise_file(int file, uint64_t offset, uint64_t size, int advice); /* fadvise */

/* Whether the file lives in memory alone, as on tmpfs, so that nothing is written back. */
bool ralloc_os_is_in_memory(int file);

/* What tells one file's page cache from any other, and when the file was last used. */
typedef struct ralloc_os_residence {
    struct {
        char boot[40];
        uint64_t mount; /* never given out twice in one boot */
        uint64_t device;
        uint64_t inode;
        uint64_t born_ns;
    } identity;
    uint64_t size; /* without its holes, which a copy may pass over */
    uint64_t changed_ns;
    uint64_t read_ns;         /* 0 if the next read would not change it */
    uint64_t tick_ns;         /* by how much those times may lag behind the wall clock */
    uint64_t clock_offset_ns; /* from the boot's clock to that one */
} ralloc_os_residence;

/* Fails where the system cannot tell, as before Linux 6.8. */
int ralloc_os_find_residence(int file, ralloc_os_residence *residence);

/* Reading through `file` then leaves its access time alone, if the process owns it. */
void ralloc_os_read_unnoticed(int file);

/* Names. */

/* Names an O_TMPFILE file, or with `from` gives a second name to that one. Never replaces. */
int ralloc_os_link(int file, const char *from, const char *to);
int ralloc_os_rename(const char *from, const char *to, bool replace);
int ralloc_os_unlink(const char *path);

/* Follows symbolic links. `resolved` holds PATH_MAX bytes. */
int ralloc_os_resolve(const char *path, char *resolved);

/* Whether the file's last name is gone, or it never had one. False if that cannot be told. */
bool ralloc_os_has_no_name(int file);

/* Whether its file system says so, as XFS does. */
bool ralloc_os_has_shut_down(int file);

/* Permissions. */

/* Gives `file` the access ACL of `model`, or none if that has none. */
int ralloc_os_copy_acl(int file, int model);
int ralloc_os_remove_acl(int file);
bool ralloc_os_has_acl(int file); /* true if that cannot be told */
int ralloc_os_set_group(int file, gid_t group);

/* Gives `file` the mode of `model`, and then its owner if that is allowed and is not -1. */
int ralloc_os_copy_permissions(int file, const struct stat *model);
mode_t ralloc_os_umask(void); /* 077 if that cannot be told */

/* Durability. */

int ralloc_os_sync_file(int file);                  /* fdatasync() */
int ralloc_os_sync_inode(int file);                 /* fsync(): the links, owner and mode too */
int ralloc_os_sync_range(void *start, size_t size); /* msync(); `start` is on a page bound */
int ralloc_os_sync_directory(const char *path);

/* Has the range's dirty pages written, without waiting. The next sync reports any failure. */
void ralloc_os_start_write_back(int file, uint64_t offset, uint64_t size);

/* How many of the range's pages are dirty, or UINT64_MAX if the kernel does not tell. */
uint64_t ralloc_os_count_dirty(int file, uint64_t offset, uint64_t size);

/* Whether all of a mapped range, of at most 1 MiB, is in the page cache. */
bool ralloc_os_is_cached(void *start, size_t size);

/* The mark of a failed sync, as an extended attribute. Not every file system can keep it. */
void ralloc_os_mark_inode(int file);
bool ralloc_os_inode_is_marked(int file);
int ralloc_os_unmark_inode(int file);

/* Drops the clean pages of a range, which is mapped at `start`, from the page cache. */
void ralloc_os_evict(int file, void *start, uint64_t offset, size_t size);

/* Whether the cache holds data in the first `length` bytes where the disk would give zeros, as the
 * extent is unwritten. Unless it writes back first, it passes over dirty pages where it can, and a
 * yes may be wrong. A write-back that fails counts as a yes. */
bool ralloc_os_has_unwritten_data(int file, uint64_t length, bool after_write_back);

/* False in a build without libpmem, which never calls the flush or the fence. */
bool ralloc_os_can_flush(void);

/* Whether PMEM_IS_PMEM_FORCE=1 is set: libpmem knows only the mappings that it made itself. */
bool ralloc_os_is_pmem(const void *start, size_t size);
void ralloc_os_flush(const void *start, size_t size);
void ralloc_os_fence(void);

/* Mappings. */

typedef enum {
    RALLOC_MAP_SHARED,  /* the file itself */
    RALLOC_MAP_SYNC,    /* the same with MAP_SYNC: fails unless the file is on persistent memory */
    RALLOC_MAP_PRIVATE, /* a writable copy of the file */
    RALLOC_MAP_ZEROS    /* private zeroed memory; `file` is ignored */
} ralloc_mapping;

/* Takes address space that cannot be touched yet. */
int ralloc_os_reserve(size_t size, void **start);
int ralloc_os_reserve_at(void *start, size_t size); /* EEXIST if that place is taken */

/* Whether even that takes memory and time by the page, as it does under qemu-user. */
bool ralloc_os_reserving_is_costly(void);

/* Maps the first `size` bytes of `file` over reserved space, for reading and writing. */
int ralloc_os_map(void *start, size_t size, ralloc_mapping kind, int file);
int ralloc_os_extend(void *end, size_t size); /* in place, and with the same advice */
void ralloc_os_unmap(void *start, size_t size);
int ralloc_os_advise(void *start, size_t size, int advice); /* madvise() */

/* Faults the pages in as a store would. False if that would raise SIGBUS. */
bool ralloc_os_make_writable(const void *start, size_t size);

/* Memory: zeroed pages, or NULL. The library never calls malloc(). */

void *ralloc_os_pages(size_t size);
void ralloc_os_pages_free(void *pages, size_t size);

/* The process. */

size_t ralloc_os_page_size(void);
uint64_t ralloc_os_limit(int resource); /* the soft limit, or UINT64_MAX */
uint64_t ralloc_os_used(int resource);  /* bytes of RLIMIT_AS or RLIMIT_DATA; 0 if unknown */
unsigned ralloc_os_processors(void);
uint64_t ralloc_os_seed(void);
void ralloc_os_nap(void); /* for a millisecond, or until a signal */

/* Sleeps while a counter, which processes may share, holds `seen`. It may wake early. A timeout of
 * 0 means none. */
void ralloc_os_wait(_Atomic uint64_t *counter, uint64_t seen, unsigned timeout_ms);
void ralloc_os_wake(_Atomic uint64_t *counter);

/* The new thread has all signals blocked, and `stack_size` bytes of stack besides what thread-local
 * storage takes. With 0 it has the program's default, for running the program's own code. */
int ralloc_os_start_thread(pthread_t *thread, size_t stack_size, void *(*run)(void *),
                           void *argument);
void ralloc_os_join_thread(pthread_t thread);

#endif
