/* Finding out, without SIGBUS, whether the mapping can still be stored to. */
#include "file/file.h"

#include "os/os.h"

static bool can_fail(const struct heap_file *file)
{
    return !file->view.private_copy && !file->view.in_memory && !file->view.inherited;
}

bool ralloc_file_system_has_stopped(const struct heap_file *file)
{
    return can_fail(file) && ralloc_os_has_shut_down(file->fd);
}

bool ralloc_file_make_writable(const struct heap_file *file, const void *start, size_t size)
{
    return !can_fail(file) || ralloc_os_make_writable(start, size);
}
