/* The calls that make stores durable. */
#include "heap/spans.h"

#include "os/os.h"
#include "process/failure.h"

ralloc_status ralloc_sync_file(ralloc_heap *heap)
{
    return ralloc_file_sync(&heap->file);
}

ralloc_status ralloc_sync_range(ralloc_heap *heap, const void *start, size_t size)
{
    return ralloc_file_persist(&heap->file, start, size);
}

ralloc_status ralloc_write_synced(ralloc_heap *heap, void *start, const void *bytes, size_t size)
{
    return ralloc_file_write(&heap->file, start, bytes, size);
}

ralloc_status ralloc_rewrite_if_failed(ralloc_heap *heap)
{
    return ralloc_file_rewrite_if_failed(&heap->file);
}

ralloc_status ralloc_check_syncs(ralloc_heap *heap)
{
    return ralloc_file_check_syncs(&heap->file);
}

ralloc_status ralloc_check_not_deleted(const ralloc_heap *heap)
{
    return ralloc_file_check_not_deleted(&heap->file);
}

static ralloc_status refuse_stores(const struct heap_file *file)
{
    return ralloc_fail_system(EIO, file->path, "the file system takes no more writes to the %s",
                              file->noun);
}

ralloc_status ralloc_probe_file_system(const ralloc_heap *heap)
{
    return ralloc_file_system_has_stopped(&heap->file) ? refuse_stores(&heap->file) : RALLOC_OK;
}

ralloc_status ralloc_probe_pages(const ralloc_heap *heap, const void *start, size_t size)
{
    return ralloc_file_make_writable(&heap->file, start, size) ? RALLOC_OK
                                                               : refuse_stores(&heap->file);
}

ralloc_status ralloc_sync_growth(ralloc_heap *heap)
{
    struct heap_file *file = &heap->file;
    const uint64_t length = length_of(file);
    if (length == atomic_load(&file->shared->synced_length))
        return RALLOC_OK;

    const struct state *state = &header_of(file)->state;
    ralloc_status status = ralloc_file_persist(file, file->view.base + length - 1, 1);
    if (status == RALLOC_OK)
        status = ralloc_file_persist(file, state, sizeof *state);
    if (status == RALLOC_OK)
        atomic_store(&file->shared->synced_length, length);
    return status;
}

ralloc_status ralloc_sync(ralloc_heap *heap)
{
    ralloc_status status = ralloc_heap_readable(heap);
    if (status == RALLOC_OK)
        status = ralloc_file_sync(&heap->file);
    return status == RALLOC_OK ? ralloc_file_check_not_deleted(&heap->file) : status;
}

void ralloc_flush(const ralloc_heap *heap, const void *start, size_t size)
{
    if (heap->file.view.pmem)
        ralloc_os_flush(start, size);
}

void ralloc_fence(const ralloc_heap *heap)
{
    if (heap->file.view.pmem)
        ralloc_os_fence();
}

/* The descriptors of every span that [first, last] touches, tails included: recovery takes a span
 * with another's head inside it for a stale one. */
static ralloc_status persist_descriptors(struct heap_file *file, uint32_t first, uint32_t last)
{
    const struct span low = ralloc_span_around(file, first);
    const struct span high = ralloc_span_around(file, last);
    const uint32_t end = high.length != 0 ? high.first + high.length : last + 1;

    ralloc_status status = RALLOC_OK;
    for (uint32_t at = low.length != 0 ? low.first : first; at < end && status == RALLOC_OK;) {
        const uint32_t stop = (uint32_t)least(end, zone_end(zone_of(at)));
        status = ralloc_file_persist(file, descriptor_at(file, at),
                                     (stop - at) * sizeof(struct descriptor));
        at = stop;
    }
    return status;
}

static ralloc_status persist_roots(ralloc_heap *heap)
{
    const uint64_t set = atomic_load(&heap->file.shared->roots_set);
    if (set == atomic_load(&heap->file.shared->roots_durable))
        return RALLOC_OK;
    struct header *header = header_of(&heap->file);
    const ralloc_status status =
        ralloc_file_persist(&heap->file, header->roots, sizeof header->roots);
    if (status == RALLOC_OK)
        atomic_store(&heap->file.shared->roots_durable, set);
    return status;
}

ralloc_status ralloc_persist(ralloc_heap *heap, const void *start, size_t size)
{
    ralloc_status status = ralloc_heap_readable(heap);
    if (status == RALLOC_OK)
        status =
            heap->file.read_only ? ralloc_heap_writable(heap) : ralloc_file_health(&heap->file);
    if (status != RALLOC_OK)
        return status;

    struct heap_file *file = &heap->file;
    if (size != 0) {
        const uint64_t offset = offset_of(file, start);
        if (offset >= length_of(file) || size > length_of(file) - offset)
            return ralloc_fail(RALLOC_INVALID, file->path, "%zu bytes at %p are not in the heap",
                               size, start);
        status = ralloc_file_persist(file, start, size);
        if (status == RALLOC_OK && !file->view.pmem) /* There, carving has flushed them. */
            status =
                persist_descriptors(file, superblock_of(offset), superblock_of(offset + size - 1));
    }
    if (status == RALLOC_OK)
        status = persist_roots(heap);

    /* An engine checks for itself. On persistent memory a system call would cost more than all. */
    return status == RALLOC_OK && file->plain && !file->view.pmem
               ? ralloc_file_check_not_deleted(file)
               : status;
}
