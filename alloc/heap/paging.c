/* Telling the page cache how the file will be used. */
#include "heap/heap.h"

#include "os/os.h"

#include <sys/mman.h>

void ralloc_advise(ralloc_heap *heap, bool frequent_syncs)
{
    /* Only advice: a kernel that refuses it is slower, and no less right. */
    const struct heap_file *file = &heap->file;
    if (file->view.private_copy || file->view.pmem || file->view.inherited)
        return;
    /* With larger pages a huge one exceeds a chunk, and a store could need a hole's space (F3). */
    if (frequent_syncs || ralloc_os_page_size() == 4096)
        (void)ralloc_os_advise(file->view.base, file->mapped,
                               frequent_syncs ? MADV_RANDOM : MADV_HUGEPAGE);

    /* Large pages that are cached already go only if nothing maps them. After a failed sync the
     * cache may hold the only copy of a page. */
    if (frequent_syncs && atomic_load(&file->shared->sync_error) == 0) {
        (void)ralloc_os_advise(file->view.base, length_of(file), MADV_DONTNEED);
        ralloc_os_drop_cache(file->fd);
    }
}

void ralloc_on_growth(ralloc_heap *heap, void (*notify)(void *context), void *context)
{
    heap->file.on_growth = notify;
    heap->file.growth_context = context;
}

void ralloc_populate(const ralloc_heap *heap, uint64_t offset, uint64_t size)
{
#ifdef MADV_POPULATE_READ /* Linux 5.14 and glibc 2.35 */
    (void)ralloc_os_advise(heap->file.view.base + offset, size, MADV_POPULATE_READ);
#else
    (void)heap, (void)offset, (void)size;
#endif
}
