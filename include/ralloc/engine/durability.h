/* Making stores durable. */
#ifndef RALLOC_ENGINE_DURABILITY_H
#define RALLOC_ENGINE_DURABILITY_H

#include <ralloc/ralloc.h>

/* Syncs the whole file, on either kind of storage. A failure sticks until the next first open,
 * which must call ralloc_rewrite_if_failed(). */
RALLOC_API ralloc_status ralloc_sync_file(ralloc_heap *heap);

/* The same for a range of the file. */
RALLOC_API ralloc_status ralloc_sync_range(ralloc_heap *heap, const void *start, size_t size);

/* Copies `bytes` to `start` in a file on a disk, and syncs that range. RALLOC_FULL says that this
 * process may not write so far into a file, and has changed nothing. */
RALLOC_API ralloc_status ralloc_write_synced(ralloc_heap *heap, void *start, const void *bytes,
                                             size_t size);

/* For each open. After a failed write-back a first open writes every page again. Until then the
 * page cache may drop what the disk never got, so this comes before anything is read from the heap
 * or advised. The file may then be torn as by a power cut. */
RALLOC_API ralloc_status ralloc_rewrite_if_failed(ralloc_heap *heap);

/* Gives RALLOC_IO if any handle's sync has failed. Unlike ralloc_sync_error() it asks the file
 * system too, so it stands in for a sync that the header says is not needed. */
RALLOC_API ralloc_status ralloc_check_syncs(ralloc_heap *heap);

/* Gives RALLOC_IO if the file has lost its last name since the open. Syncs go on succeeding then,
 * so this comes before any promise that a write will last. It makes one cheap system call. */
RALLOC_API ralloc_status ralloc_check_not_deleted(const ralloc_heap *heap);

/* Each gives RALLOC_IO if a store could raise SIGBUS. The first knows of a file system that has
 * shut down. The second makes the pages of a range writable, and so dirty. */
RALLOC_API ralloc_status ralloc_probe_file_system(const ralloc_heap *heap);
RALLOC_API ralloc_status ralloc_probe_pages(const ralloc_heap *heap, const void *start,
                                            size_t size);

/* Growing makes no sync, so a power cut may take the new space away again. After this it cannot.
 * It writes next to nothing, and does nothing if the file has not grown. One call at a time. */
RALLOC_API ralloc_status ralloc_sync_growth(ralloc_heap *heap);

/* For persistent memory: a flush is complete after the same thread's next fence. */
RALLOC_API void ralloc_flush(const ralloc_heap *heap, const void *start, size_t size);
RALLOC_API void ralloc_fence(const ralloc_heap *heap);

#endif
