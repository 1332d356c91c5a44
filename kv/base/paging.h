/* Saying where the store is about to read and write: see <ralloc/engine/paging.h>. */
#ifndef KV_BASE_PAGING_H
#define KV_BASE_PAGING_H

#include "base/store.h"

/* Comes before a store to a page that the op has not written yet, lest that be a large one. */
static inline void will_write(const rkv_store *store, const void *address)
{
    if (UNLIKELY(!ralloc_pages_have(store->view, address, RALLOC_PAGES_SPLIT)))
        ralloc_split_pages(store->heap, address);
}

/* For long work, which will come to the neighbours of `address` too. */
static inline void will_read_around(const rkv_store *store, const void *address)
{
    if (UNLIKELY(!ralloc_pages_have(store->view, address, RALLOC_PAGES_READ_AHEAD)))
        ralloc_read_ahead(store->heap, address, 1);
}

/* Another program may have cached the file anew, or the kernel evicted it. So what the handle knows
 * of its pages lasts half a minute, which is also how long the kernel leaves a page dirty. */
void forget_pages_if_due(rkv_store *store);

#endif
