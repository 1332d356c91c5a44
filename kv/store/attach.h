/* Making a store's handle for an open heap. */
#ifndef KV_STORE_ATTACH_H
#define KV_STORE_ATTACH_H

#include "base/store.h"

extern const ralloc_engine store_engine;

/* Gives a new heap the part of the header that store_attach() checks. */
void store_header_write(ralloc_heap *heap);

rkv_status store_attach(ralloc_heap *heap, rkv_store **attached);

/* Frees the handle and its maps, and leaves the heap alone. */
void store_detach(rkv_store *store);

#endif
