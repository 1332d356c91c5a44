/* Committing a write set: planning it against the present maps, and trying until it is decided. */
#ifndef KV_TXN_APPLY_H
#define KV_TXN_APPLY_H

#include "maps/snapshot.h"
#include "txn/write_set.h"

/* The write set has at least one write, and its reads were made in `snapshot`. It does not sync. */
rkv_status write_set_apply(struct write_set *set, const rkv_snapshot *snapshot);

#endif
