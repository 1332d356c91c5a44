/* Giving the disk space of free superblocks back. */
#include "heap/cache.h"

#include "heap/extents.h"
#include "process/failure.h"
#include "process/thread.h"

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
