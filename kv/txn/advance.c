#include "txn/advance.h"

#include "base/snapshot_slot.h"
#include "txn/validate.h"

static rkv_status validate_reads(struct transaction *txn, struct txn_plan *planned)
{
    const struct plan *plan = &planned->plan;
    TRY(plan_reads_alone(txn, planned));
    struct validation validation = {txn->snapshot.store, .catalog_changes = plan->catalog_changes};
    for (size_t i = 0; i < plan->read_count; i++)
        TRY(validate(&validation, &plan->reads[i]));

    /* The plan leaves out the keys that are written too. */
    for (size_t i = 0; i < txn->reads.capacity; i++) {
        const struct key_read *key = txn->reads.keys[i];
        if (key == NULL || key->map == NULL)
            continue;
        const struct read read =
            read_of_key(key->map->current, key->version != NULL ? READ_PRESENT : READ_ABSENT,
                        txn->snapshot.time, key->key);
        TRY(validate(&validation, &read));
    }
    return RKV_OK;
}

rkv_status transaction_advance(struct transaction *txn, struct txn_plan *planned)
{
    /* A folded read is checked only as its write is linked. By then shrinking may have moved a
     * newer record of its key, as E4 holds only for the snapshot that the slot shows. */
    for (struct txn_map *map = txn->maps; map != NULL; map = map->next)
        TRY(txn_unfold_reads(txn, map));

    rkv_store *store = txn->snapshot.store;
    struct snapshot_slot *later = NULL;
    uint64_t time = 0;
    TRY(snapshot_slot_take(store, true, &later, &time));
    snapshot_slot_begin_commit(later);

    struct op op;
    op_begin(store, 0, &op);
    const rkv_status status = validate_reads(txn, planned);
    op_end(&op);

    struct snapshot_slot *needless = later;
    if (status == RKV_OK) {
        needless = txn->stand_in;
        txn->stand_in = later;
        snapshot_slot_renew(store, txn->snapshot.slot);
    }
    if (needless != NULL)
        snapshot_slot_release(store, needless);
    return status;
}
