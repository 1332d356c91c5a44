/* Closing a store. */
#ifndef KV_STORE_CLOSE_H
#define KV_STORE_CLOSE_H

#include "base/store.h"

/* Brings a store that nobody uses to rest: checkpointed, with nothing retired and nothing shared.
 * `*whole` says whether the allocator's lists may be trusted at the next open. */
rkv_status store_quiesce(rkv_store *store, bool *whole);

#endif
