/* Committing a transaction: making attempts until one is decided for good. */
#ifndef KV_TXN_APPLY_H
#define KV_TXN_APPLY_H

#include "txn/transaction.h"

/* It has writes, and no child. This does not sync. Afterwards only its reads may be looked at. */
rkv_status transaction_apply(struct transaction *txn);

/* Whether it makes, clears or drops a map. */
bool transaction_changes_maps(const struct transaction *txn);

#endif
