/* What the calls on transactions share. */
#ifndef KV_API_TRANSACTIONS_H
#define KV_API_TRANSACTIONS_H

#include "api/guard.h"
#include "txn/transaction.h"

static inline rkv_status guard_txn(const rkv_txn *txn)
{
    if (UNLIKELY(txn == NULL))
        return fail_null("txn");
    TRY(guard_store(txn->whole->snapshot.store));
    if (UNLIKELY(txn->child != NULL))
        return fail(RKV_BUSY, txn->whole->snapshot.store, "the transaction has an open child");
    return RKV_OK;
}

static inline rkv_status guard_txn_map(const rkv_txn *txn, const rkv_map *map)
{
    TRY(guard_txn(txn));
    return guard_map_of(txn->whole->snapshot.store, map);
}

#endif
