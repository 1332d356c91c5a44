/* Planning one attempt to commit a transaction, against the maps as they are now. */
#ifndef KV_TXN_PLAN_H
#define KV_TXN_PLAN_H

#include "txn/commit.h"
#include "txn/transaction.h"

/* A write's tags are its expectation, and perhaps this. */
enum {
    WRITE_NEEDLESS = 4 /* it deletes a key that is absent */
};

struct txn_plan {
    struct plan plan;
    struct txn_map **maps; /* all, by the ids of their targets */
    struct read *reads;    /* with room for `read_capacity` */
    size_t read_capacity;
    bool is_frugal; /* the store is full, so it leaves needless writes out */
};

/* Whether the commit writes the map's name. Its `target` is then set already. */
static inline bool changes_name(const struct txn_map *map)
{
    return map->view.fate != MAP_KEPT && (map->current != NULL || map->target != NULL);
}

/* Inside the attempt's op. `planned` starts as zeros, and serves each attempt. Gives RKV_CONFLICT
 * if a map that was read is no longer the same. */
rkv_status plan_commit(struct transaction *txn, struct txn_plan *planned);

/* Plans only the reads, for a check between two attempts. It forgets the targets. */
rkv_status plan_reads_alone(struct transaction *txn, struct txn_plan *planned);

#endif
