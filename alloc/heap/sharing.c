/* What an engine may ask about the other handles of its heap. */
#include "heap/heap.h"

#include "file/locks.h"
#include "file/sharing.h"

ralloc_status ralloc_engine_admit(ralloc_heap *heap)
{
    struct heap_file *file = &heap->file;
    return file->sharing || file->view.private_copy ? RALLOC_OK : ralloc_sharing_start(file);
}

void ralloc_forbid_resuming(ralloc_heap *heap)
{
    ralloc_sharing_forbid_resuming(&heap->file);
}

void ralloc_engine_suspend(ralloc_heap *heap)
{
    ralloc_sharing_suspend(&heap->file);
}

bool ralloc_engine_is_last(ralloc_heap *heap)
{
    return ralloc_sharing_is_last(&heap->file);
}

unsigned ralloc_count_handles(const ralloc_heap *heap)
{
    return ralloc_sharing_count(&heap->file);
}

bool ralloc_has_living_writer(const ralloc_heap *heap)
{
    return ralloc_sharing_others_allocate(&heap->file, true);
}

void ralloc_reap(ralloc_heap *heap, ralloc_reaper *reap, void *context)
{
    ralloc_sharing_reap(&heap->file, reap, context);
}

void ralloc_note_leak(ralloc_heap *heap, uint64_t bytes)
{
    ralloc_sharing_note_leak(&heap->file, bytes);
}

uint64_t ralloc_leaked_bytes(const ralloc_heap *heap)
{
    return atomic_load(&heap->file.shared->leaked);
}

bool ralloc_has_leaked(const ralloc_heap *heap)
{
    return atomic_load(&heap->file.shared->has_leaked) != 0;
}

ralloc_status ralloc_lock(ralloc_heap *heap, unsigned lock, bool wait)
{
    return ralloc_file_lock(&heap->file, lock, wait);
}

void ralloc_unlock(ralloc_heap *heap, unsigned lock)
{
    ralloc_file_unlock(&heap->file, lock);
}
