/*
 * Telling the page cache how the file will be used. All of it is advice: a kernel that refuses it
 * is slower, or writes more, and is no less right.
 *
 * One store makes the kernel write back the whole page that it falls in, and a cached page may be
 * as large as 2 MiB. So on a disk an engine's heap has small pages. That also turns the kernel's
 * read-ahead off, and does not split what another program has cached. The engine makes up for both
 * by saying where it is about to go.
 */
#ifndef RALLOC_ENGINE_PAGING_H
#define RALLOC_ENGINE_PAGING_H

#include <ralloc/engine/open.h>

/* What a handle has done for a superblock lately. */
enum {
    RALLOC_PAGES_SPLIT = 1,
    RALLOC_PAGES_READ_AHEAD = 2,
    RALLOC_PAGES_SHIFT = 16, /* from an offset to its superblock */
};

RALLOC_API void ralloc_split_pages(const ralloc_heap *heap, const void *address)
    __attribute__((cold));

/* Starts to read a range of the file into small pages, as far as it has not lately. */
RALLOC_API void ralloc_read_ahead(const ralloc_heap *heap, const void *start, uint64_t size);

/* Whether the handle has `done` that lately, or need not. `address` lies in the file. */
static inline bool ralloc_pages_have(const ralloc_view *view, const void *address, unsigned done)
{
    const uint64_t superblock =
        (uint64_t)((const uint8_t *)address - view->base) >> RALLOC_PAGES_SHIFT;
    return view->page_notes == NULL ||
           (atomic_load_explicit(&view->page_notes[superblock], memory_order_relaxed) & done) != 0;
}

/* Pages come and go behind the handle's back, so call this now and then. */
RALLOC_API void ralloc_forget_pages(const ralloc_heap *heap);

/* Asks for large pages after all. No other thread may be using the handle. */
RALLOC_API void ralloc_use_large_pages(ralloc_heap *heap);

/* Has `notify` called after each growth by this handle, under the growth's lock. Set it, or clear
 * it with NULL, while nobody allocates. */
RALLOC_API void ralloc_on_growth(ralloc_heap *heap, void (*notify)(void *context), void *context);

/* Brings the file's new space into memory, so that its first user need not. With `writable` it may
 * dirty the pages too, which changes no byte but has them written back. */
RALLOC_API void ralloc_populate(const ralloc_heap *heap, uint64_t offset, uint64_t size,
                                bool writable);

/* Comes before the sync of a range that may have many dirty pages, so that the process's other
 * threads are not slowed by it. It makes nothing durable. `offset` is that of a superblock. */
RALLOC_API void ralloc_start_write_back(const ralloc_heap *heap, uint64_t offset, uint64_t size);

#endif
