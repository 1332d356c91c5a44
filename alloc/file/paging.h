/* The size of the file's pages in the page cache: see <ralloc/engine/paging.h>. */
#ifndef ALLOC_FILE_PAGING_H
#define ALLOC_FILE_PAGING_H

#include "file/file.h"

#define SCAN_READ_AHEAD (UINT64_C(2) << 20) /* bytes before a scan in file order */

/* For an engine's heap that has just been mapped. */
void ralloc_file_choose_pages(struct heap_file *file);

void ralloc_file_use_large_pages(struct heap_file *file);
void ralloc_file_drop_page_notes(struct heap_file *file);
void ralloc_file_forget_pages(const struct heap_file *file);
void ralloc_file_split_pages(const struct heap_file *file, const void *address)
    __attribute__((cold));
void ralloc_file_read_ahead(const struct heap_file *file, uint64_t offset, uint64_t size);
void ralloc_file_populate(const struct heap_file *file, uint64_t offset, uint64_t size,
                          bool writable);
void ralloc_file_start_write_back(const struct heap_file *file, uint64_t offset, uint64_t size);

/* Comes before a store to `address`. */
static inline void will_write(const struct heap_file *file, const void *address)
{
    if (!ralloc_pages_have(&file->view, address, RALLOC_PAGES_SPLIT))
        ralloc_file_split_pages(file, address);
}

#endif
