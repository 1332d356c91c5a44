/* The calls that make things durable, and that give disk space back. */
#include "heap/cache.h"

#include "heap/extents.h"
#include "os/os.h"
#include "process/failure.h"
#include "process/thread.h"

#include <sys/mman.h>

ralloc_status ralloc_sync_file(ralloc_heap *heap)
{
    return ralloc_file_sync(&heap->file);
}

ralloc_status ralloc_rewrite_if_failed(ralloc_heap *heap)
{
    const bool failed = peek(&header_of(&heap->file)->state.sync_failed) != ralloc_seal(0);
    return failed && !heap->file.view.joined ? ralloc_file_sync(&heap->file) : RALLOC_OK;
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
    const ralloc_status status = ralloc_heap_readable(heap);
    return status == RALLOC_OK ? ralloc_file_sync(&heap->file) : status;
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
    return status == RALLOC_OK ? persist_roots(heap) : status;
}

/* Owning a chunk while it is punched keeps it from allocators, who will find it in `holes`. */
static ralloc_status punch_free_chunks(struct heap_file *file)
{
    for (uint32_t first = (uint32_t)round_up(file->general, CHUNK);
         first + CHUNK <= superblocks_in(file); first += CHUNK) {
        if (!ralloc_extent_take(file, first, CHUNK))
            continue;
        const int error = ralloc_file_punch(file, first);
        ralloc_extent_release(file, first, CHUNK);
        if (error != 0)
            return ralloc_fail_system(error, file->path, "cannot give space back");
    }
    return RALLOC_OK;
}

ralloc_status ralloc_trim(ralloc_heap *heap)
{
    ralloc_status status = ralloc_heap_writable(heap);
    if (status != RALLOC_OK || !heap->ready || heap->file.view.private_copy)
        return status;

    struct heap_file *file = &heap->file;
    if (heap->caches[ralloc_this_thread] != NULL)
        ralloc_cache_empty(heap->caches[ralloc_this_thread]);
    (void)ralloc_spans_purge(heap, PURGE_ALL);

    /* Persist order: the flag and the freed descriptors tell the next open which holes to leave. */
    poke(&header_of(file)->state.trimmed, ralloc_seal(1));
    status = ralloc_file_sync(file);
    return status == RALLOC_OK ? punch_free_chunks(file) : status;
}
