#include "os/sparse.h"

#include <errno.h>
#include <linux/capability.h>
#include <stdbool.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The kernel refuses to discard a locked page. */
static bool new_mappings_are_locked(size_t page_size)
{
    void *page = mmap(NULL, page_size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (page == MAP_FAILED)
        return false;
    const bool locked = madvise(page, page_size, MADV_DONTNEED) != 0 && errno == EINVAL;
    (void)munmap(page, page_size);
    return locked;
}

static bool may_lock_without_limit(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_MEMLOCK, &limit) == 0 && limit.rlim_cur == RLIM_INFINITY)
        return true;
    struct __user_cap_header_struct self = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {{0}};
    return syscall(SYS_capget, &self, sets) == 0 && (sets[0].effective >> CAP_IPC_LOCK & 1) != 0;
}

void *ralloc_map_sparse(void *start, size_t size, int protection, int flags, int file)
{
    const size_t page_size = (size_t)getpagesize();
    if (size <= page_size || !new_mappings_are_locked(page_size))
        return mmap(start, size, protection, flags, file, 0);

    /* A mapping that has been unlocked stays so as it grows. */
    const bool fixed = (flags & MAP_FIXED) != 0;
    void *page = mmap(fixed ? NULL : start, page_size, protection, flags & ~MAP_FIXED, file, 0);
    if (page == MAP_FAILED)
        return MAP_FAILED;
    (void)munlock(page, page_size);
    void *whole = mremap(page, page_size, size, MREMAP_MAYMOVE | (fixed ? MREMAP_FIXED : 0),
                         fixed ? start : NULL);
    if (whole == MAP_FAILED)
        (void)munmap(page, page_size);
    else if (protection != PROT_NONE && may_lock_without_limit())
        (void)mlock2(whole, size, MLOCK_ONFAULT);
    return whole;
}
