/* Opening a store. */
#ifndef KV_STORE_OPEN_H
#define KV_STORE_OPEN_H

#include "base/store.h"

/* rkv_open(), with options that have been read. */
rkv_status store_open_as(const char *path, const rkv_options *options, ralloc_access access,
                         rkv_store **store);

#endif
