/* Finding out, without SIGBUS, whether the mapping can still be stored to. */
#include "file/file.h"

#include "os/os.h"

#include <sys/mman.h>

#ifndef MADV_POPULATE_WRITE
#define MADV_POPULATE_WRITE 23 /* from Linux 5.14 on */
#endif

static bool can_fail(const struct heap_file *file)
{
    return !file->view.private_copy && !file->view.in_memory && !file->view.inherited;
}

bool ralloc_file_system_has_stopped(const struct heap_file *file)
{
    struct stat status;
    return can_fail(file) && ralloc_os_stat_file(file->fd, &status) == EIO;
}

/* Any other error says only that the kernel cannot tell. */
bool ralloc_file_make_writable(const struct heap_file *file, const void *start, size_t size)
{
    const size_t within = (uintptr_t)start % ralloc_os_page_size();
    void *page = (void *)((uintptr_t)start - within);
    return !can_fail(file) || ralloc_os_advise(page, within + size, MADV_POPULATE_WRITE) != EFAULT;
}
