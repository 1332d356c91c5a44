/* Making a new store. */
#ifndef KV_STORE_CREATE_H
#define KV_STORE_CREATE_H

#include "base/store.h"

typedef rkv_status store_filler(rkv_store *store, void *context);

/* Makes a closed store that appears whole or not at all, as ralloc_engine_create() does. `fill`,
 * which may be NULL, gives it its records. */
rkv_status store_create(const char *path, ralloc_new_file new_file, store_filler *fill,
                        void *context);

static inline ralloc_new_file new_file_of(const rkv_options *options)
{
    return (ralloc_new_file){.max_size = options->max_size, .mode = options->mode};
}

#endif
