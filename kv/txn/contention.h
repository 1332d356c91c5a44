/*
 * Running a transaction until it commits. Each conflict means that another write got through, but
 * the same transaction may keep losing. So after a few it takes priority (records/priority.h): at
 * first for the keys that it has read so far, and then for their whole maps.
 */
#ifndef KV_TXN_CONTENTION_H
#define KV_TXN_CONTENTION_H

#include "records/priority.h"
#include "txn/transaction.h"

struct contention {
    rkv_store *store;
    uint64_t conflicts;
    uint64_t began_ns;    /* of this run */
    uint64_t quickest_ns; /* of the runs after the first */
    uint64_t priority;    /* or 0 */
    struct claim claim;
};

static inline void contention_init(struct contention *contention, rkv_store *store)
{
    contention->store = store;
    contention->conflicts = contention->priority = 0;
}

void contention_begin_run(struct contention *contention);

/* `loser` is the transaction if it has had a conflict, and otherwise NULL. */
void contention_end_run(struct contention *contention, const struct transaction *loser);

#endif
