/* What the calls on whole files need of the calls that write. */
#ifndef KV_API_WRITE_H
#define KV_API_WRITE_H

#include "base/store.h"

/* Puts a record of another store, with its deadline. */
rkv_status put_copy(rkv_map *map, const struct version *record);

#endif
