/* The parts of the system layer that an engine may use. */
#include "os/os.h"

#include <ralloc/engine.h>

void *ralloc_pages(size_t size)
{
    return ralloc_os_pages(size);
}

void ralloc_pages_free(void *pages, size_t size)
{
    if (pages != NULL)
        ralloc_os_pages_free(pages, size);
}

size_t ralloc_tls_size(void)
{
    return ralloc_os_tls_size();
}

uint64_t ralloc_random(void)
{
    return ralloc_os_seed();
}
