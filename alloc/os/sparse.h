/* Mappings of which little may ever be touched. Only the system layer uses this. */
#ifndef RALLOC_OS_SPARSE_H
#define RALLOC_OS_SPARSE_H

#include <stddef.h>

/*
 * As mmap() from offset 0. But after mlockall(MCL_FUTURE) that would fill the whole mapping, and
 * count it against RLIMIT_MEMLOCK. This one is then locked page by page as it is touched, if the
 * process may lock without limit, and otherwise not at all.
 */
void *ralloc_map_sparse(void *start, size_t size, int protection, int flags, int file);

#endif
