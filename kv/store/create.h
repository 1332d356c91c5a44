/* Making a new store. */
#ifndef KV_STORE_CREATE_H
#define KV_STORE_CREATE_H

#include "base/store.h"

typedef rkv_status store_filler(rkv_store *store, void *context);

/* Makes a closed store that appears whole or not at all, as ralloc_engine_create() does. `fill`,
 * which may be NULL, gives it its records. */
rkv_status store_create(const char *path, uint64_t max_size, bool replace, store_filler *fill,
                        void *context);

#endif
