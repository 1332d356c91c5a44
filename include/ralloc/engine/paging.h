/* Telling the page cache how the file will be used. */
#ifndef RALLOC_ENGINE_PAGING_H
#define RALLOC_ENGINE_PAGING_H

#include <ralloc/ralloc.h>

/* Tunes the page cache: small pages if syncs will be frequent, huge ones otherwise. */
RALLOC_API void ralloc_advise(ralloc_heap *heap, bool frequent_syncs);

/* Has `notify` called after each growth by this handle, under the growth's lock. Set it, or clear
 * it with NULL, while nobody allocates. */
RALLOC_API void ralloc_on_growth(ralloc_heap *heap, void (*notify)(void *context), void *context);

/* Brings part of the file into memory without dirtying it, so that its first user need not. */
RALLOC_API void ralloc_populate(const ralloc_heap *heap, uint64_t offset, uint64_t size);

#endif
