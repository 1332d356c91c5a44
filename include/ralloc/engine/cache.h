/* Allocation. A cache belongs to whoever holds it, one thread at a time, and ends with the heap.
 * A block whose size is a multiple of 32 or 64 is aligned to that. A NULL result has set the
 * thread's failure. None of these takes a lock or waits, except to grow the file or to find it
 * full. */
#ifndef RALLOC_ENGINE_CACHE_H
#define RALLOC_ENGINE_CACHE_H

#include <ralloc/ralloc.h>

typedef struct ralloc_cache ralloc_cache;

RALLOC_API ralloc_cache *ralloc_cache_create(ralloc_heap *heap);
RALLOC_API void *ralloc_cache_malloc(ralloc_cache *cache, size_t size);
RALLOC_API void ralloc_cache_free(ralloc_cache *cache, void *block);
RALLOC_API void ralloc_cache_empty(ralloc_cache *cache);

/* Does what a change of the view's `generation` asks of the cache, and returns the new one. */
RALLOC_API uint64_t ralloc_cache_renew(ralloc_cache *cache);

/* A block of whole superblocks, which no cache holds before or after ralloc_free(). */
RALLOC_API void *ralloc_malloc_uncached(ralloc_heap *heap, size_t size);

/* The same, but it looks less far, and fails with RALLOC_BUSY rather than wait for a growth. */
RALLOC_API void *ralloc_malloc_promptly(ralloc_heap *heap, size_t size);

#define RALLOC_URGENT_RESERVE 4 /* the most superblocks that urgent blocks take of the reserve */

/* Likewise one superblock, from the rest of the reserve. If that has no rest, `borrow` lets it
 * wait, and take one that is meant for urgent blocks. It leaves the thread's failure as it is. */
RALLOC_API void *ralloc_malloc_reserved(ralloc_heap *heap, bool borrow);

/* For a short-lived block when the heap is full: takes any free block that is large enough and
 * aligned to 64 bytes or a multiple of 32, or else one from the reserve. */
RALLOC_API void *ralloc_cache_malloc_urgent(ralloc_cache *cache, size_t size);

#endif
