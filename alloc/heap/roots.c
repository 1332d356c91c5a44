/* The roots. Their filters are code addresses, so they stay in the process. */
#include "heap/heap.h"

#include "process/failure.h"

static ralloc_status check_index(const ralloc_heap *heap, unsigned index)
{
    const ralloc_status status = ralloc_heap_readable(heap);
    if (status == RALLOC_OK && index >= RALLOC_ROOTS)
        return ralloc_fail(RALLOC_INVALID, heap->file.path, "there is no root %u; the last is %d",
                           index, RALLOC_ROOTS - 1);
    return status;
}

ralloc_status ralloc_set_root(ralloc_heap *heap, unsigned index, void *block)
{
    ralloc_status status = check_index(heap, index);
    if (status == RALLOC_OK && heap->file.read_only && heap->file.plain)
        status = ralloc_heap_writable(heap);
    if (status != RALLOC_OK)
        return status;
    struct heap_file *file = &heap->file;
    if (block != NULL && ralloc_inspect(heap, block).size == 0)
        return ralloc_fail(RALLOC_INVALID, file->path, "%p is not a block, so it cannot be a root",
                           block);

    /* The release hands the block's bytes to the acquire in ralloc_root_at(). */
    _Atomic uint64_t *root = &header_of(file)->roots[index];
    atomic_store_explicit(root, ralloc_seal(block != NULL ? offset_of(file, block) : 0),
                          memory_order_release);
    if (file->view.pmem)
        return ralloc_file_persist(file, root, sizeof *root);
    atomic_fetch_add(&file->shared->roots_set, 1);
    return RALLOC_OK;
}

void *ralloc_root_at(const ralloc_heap *heap, unsigned index)
{
    const struct heap_file *file = &heap->file;
    const uint64_t root =
        atomic_load_explicit(&header_of(file)->roots[index], memory_order_acquire);
    const uint64_t offset = ralloc_is_sealed(root) ? ralloc_unseal(root) : 0;
    return offset != 0 && offset < length_of(file) ? file->view.base + offset : NULL;
}

void *ralloc_get_root(ralloc_heap *heap, unsigned index, ralloc_filter *filter)
{
    if (check_index(heap, index) != RALLOC_OK)
        return NULL;

    /* A later look at the root must not take back the filter that recovery will need. */
    if (filter != NULL && heap->needs_recovery)
        atomic_store_explicit(&heap->filters[index], filter, memory_order_relaxed);
    return ralloc_root_at(heap, index);
}
