/*
 * A commit that finds the store full must not hold the very records that are removed to make room
 * for it. If its reads still hold, a later snapshot serves it as well as its own.
 *
 * That stand-in is taken first, and then the reads are checked. The transaction's own snapshot slot
 * lists its drafts, so it is only renewed.
 */
#ifndef KV_TXN_ADVANCE_H
#define KV_TXN_ADVANCE_H

#include "txn/plan.h"

/* Between two attempts, outside any op. On failure the transaction holds what it held. */
COLD rkv_status transaction_advance(struct transaction *txn, struct txn_plan *planned);

#endif
