/* What an engine tells the page cache. */
#include "heap/heap.h"

#include "file/paging.h"

void ralloc_split_pages(const ralloc_heap *heap, const void *address)
{
    ralloc_file_split_pages(&heap->file, address);
}

void ralloc_read_ahead(const ralloc_heap *heap, const void *start, uint64_t size)
{
    ralloc_file_read_ahead(&heap->file, offset_of(&heap->file, start), size);
}

void ralloc_forget_pages(const ralloc_heap *heap)
{
    ralloc_file_forget_pages(&heap->file);
}

void ralloc_use_large_pages(ralloc_heap *heap)
{
    if (heap->file.view.page_notes != NULL)
        ralloc_file_use_large_pages(&heap->file);
}

void ralloc_on_growth(ralloc_heap *heap, void (*notify)(void *context), void *context)
{
    heap->file.on_growth = notify;
    heap->file.growth_context = context;
}

void ralloc_populate(const ralloc_heap *heap, uint64_t offset, uint64_t size, bool writable)
{
    ralloc_file_populate(&heap->file, offset, size, writable);
}

void ralloc_start_write_back(const ralloc_heap *heap, uint64_t offset, uint64_t size)
{
    ralloc_file_start_write_back(&heap->file, offset, size);
}
