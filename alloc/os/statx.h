/*
 * statx(), as the kernel defines it. Older releases of musl lack it, and what later ones declare
 * has fewer fields than the kernel's header and clashes with that.
 */
#ifndef RALLOC_OS_STATX_H
#define RALLOC_OS_STATX_H

#include <fcntl.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Which facts are asked for, and which are known. */
enum {
    FACT_LINKS = 0x4,
    FACTS_OF_STAT = 0x7ff,
    FACT_BIRTH = 0x800,
    FACT_UNIQUE_MOUNT = 0x4000, /* Linux 6.8 */
};

#ifndef AT_STATX_DONT_SYNC
#define AT_STATX_DONT_SYNC 0x4000
#endif

struct file_time {
    int64_t seconds;
    uint32_t nanoseconds, unused;
};

struct file_facts {
    uint32_t known, block_size;
    uint64_t attributes;
    uint32_t links, owner, group, mode;
    uint64_t inode, size, blocks, known_attributes;
    struct file_time read, born, changed, written;
    uint32_t special_major, special_minor, device_major, device_minor;
    uint64_t mount;
    uint64_t unused[13];
};

_Static_assert(sizeof(struct file_facts) == 256, "struct statx");

/* Sets errno if it fails. */
static inline bool ask_facts(int file, int flags, unsigned wanted, struct file_facts *facts)
{
    return syscall(SYS_statx, file, "", AT_EMPTY_PATH | flags, wanted, facts) == 0;
}

#endif
