/* Takes the place of pmem.c in a build without libpmem, to which every file is an ordinary one. */
#include "os/os.h"

bool ralloc_os_can_flush(void)
{
    return false;
}

bool ralloc_os_is_pmem(const void *start, size_t size)
{
    (void)start, (void)size;
    return false;
}

void ralloc_os_flush(const void *start, size_t size)
{
    (void)start, (void)size;
}

void ralloc_os_fence(void)
{
}
