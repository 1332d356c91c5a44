/* Cache flushes, through libpmem. */
#include "os/os.h"

#include "os/cancel.h"

#include <libpmem.h>

bool ralloc_os_can_flush(void)
{
    return true;
}

bool ralloc_os_is_pmem(const void *start, size_t size)
{
    NO_CANCELLATION;
    return pmem_is_pmem(start, size) != 0;
}

void ralloc_os_flush(const void *start, size_t size)
{
    pmem_flush(start, size);
}

void ralloc_os_fence(void)
{
    pmem_drain();
}
