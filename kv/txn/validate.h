/* Checking that a read still holds. The caller is inside an op. */
#ifndef KV_TXN_VALIDATE_H
#define KV_TXN_VALIDATE_H

#include "txn/read.h"

struct validation {
    rkv_store *store;
    uint64_t catalog_changes; /* as it was before the names were looked up */

    /* That of a linked commit, for a check that never waits (D3). With 0 it waits for each commit
     * that it meets, as a writer would, so the caller must have linked nothing. */
    uint64_t time;
    struct commit *own;     /* is told of the progress, unless it is NULL */
    struct commit *earlier; /* set with RKV_BUSY, if it must be decided first */
};

/* Gives RKV_CONFLICT if it does not hold, and RKV_BUSY for a READ_UNUSED that does not. */
rkv_status validate(struct validation *validation, const struct read *read);

#endif
