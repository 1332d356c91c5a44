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

int ralloc_start_thread(pthread_t *thread, size_t stack_size, void *(*run)(void *), void *argument)
{
    return ralloc_os_start_thread(thread, stack_size, run, argument);
}

void ralloc_join_thread(pthread_t thread)
{
    ralloc_os_join_thread(thread);
}

uint64_t ralloc_random(void)
{
    return ralloc_os_seed();
}
