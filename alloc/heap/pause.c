/* Pausing a handle, so that another can collect the heap. */
#include "heap/cache.h"

#include "file/locks.h"
#include "file/sharing.h"

void ralloc_heap_heed_dead_sweeper(ralloc_heap *heap)
{
    if (atomic_load(&heap->file.shared->sweeper) == 0 || heap->file.read_only)
        return;
    heap->needs_recovery = true;
    heap->ready = false;
    ralloc_sharing_stop_allocating(&heap->file);
}

ralloc_status ralloc_pause(ralloc_heap *heap)
{
    const ralloc_status status = ralloc_heap_recovered(heap);
    if (status != RALLOC_OK)
        return status;

    /* With empty caches that are not `ready`, each allocation and each free is refused. */
    ralloc_caches_empty(heap);
    for (ralloc_cache *cache = atomic_load(&heap->all_caches); cache != NULL; cache = cache->next)
        set_fast_limit(cache, 0);
    heap->ready = false;
    heap->paused = true;
    ralloc_sharing_stop_allocating(&heap->file);
    return RALLOC_OK;
}

ralloc_status ralloc_resume(ralloc_heap *heap)
{
    ralloc_status status = ralloc_heap_readable(heap);
    if (status != RALLOC_OK || !heap->paused)
        return status;
    if (heap->file.sharing &&
        (status = ralloc_open_lock_take(&heap->file, false, true)) != RALLOC_OK)
        return status;

    heap->paused = false;
    if (!heap->file.read_only)
        status = ralloc_engine_mark_dirty(heap);
    ralloc_heap_heed_dead_sweeper(heap);
    if (heap->file.sharing)
        ralloc_open_lock_release(&heap->file);
    return status;
}
