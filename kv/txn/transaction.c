#include "txn/transaction.h"

#include "base/snapshot_slot.h"
#include "txn/cursor.h"

void transaction_init(struct transaction *txn)
{
    txn->outermost = (rkv_txn){.whole = txn};
    txn->maps = NULL;
    txn->map_count = txn->image_bytes = 0;
    txn->reads = (struct read_set){0};
    txn->undo = (struct vector){0};
    txn->drafts = (struct drafts){.snapshot = &txn->snapshot};
    txn->stand_in = NULL;
    txn->must_reclaim = false;
    arena_init(&txn->arena);
}

void transaction_free(struct transaction *txn)
{
    txn_cursors_end(&txn->outermost);
    if (!txn->snapshot.store->view->inherited)
        drafts_free(&txn->drafts);
    if (txn->stand_in != NULL)
        snapshot_slot_release(txn->snapshot.store, txn->stand_in);
    free(txn->undo.items);
    arena_free(&txn->arena);
}

bool transaction_has_writes(const struct transaction *txn)
{
    for (const struct txn_map *map = txn->maps; map != NULL; map = map->next) {
        if (map->view.fate != MAP_KEPT || map->view.writes.count != 0)
            return true;
    }
    return false;
}
