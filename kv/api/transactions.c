/* The public calls that begin and end transactions. */
#include "api/transactions.h"

#include "maps/change.h"
#include "records/reclaim.h"
#include "txn/apply.h"
#include "txn/contention.h"

rkv_status rkv_txn_begin(rkv_store *store, rkv_txn **txn)
{
    if (txn == NULL)
        return fail_null("txn");
    *txn = NULL;
    TRY(guard_store(store));

    struct transaction *fresh = malloc(sizeof *fresh);
    if (fresh == NULL)
        return fail_memory(store);
    const rkv_status status = user_snapshot_begin(store, true, &fresh->snapshot);
    if (status != RKV_OK) {
        free(fresh);
        return status;
    }
    transaction_init(fresh);
    *txn = &fresh->outermost;
    return RKV_OK;
}

rkv_status rkv_txn_begin_nested(rkv_txn *parent, rkv_txn **child)
{
    if (child == NULL)
        return fail_null("child");
    *child = NULL;
    TRY(guard_txn(parent));
    return txn_begin_child(parent, child);
}

/* From the innermost, with no recursion, as there may be very many. */
static void abort_children(rkv_txn *txn)
{
    rkv_txn *level = txn;
    while (level->child != NULL)
        level = level->child;
    while (level != txn) {
        level = level->parent;
        txn_abort_child(level->child);
    }
}

static void end(struct transaction *txn)
{
    transaction_free(txn);
    user_snapshot_end(&txn->snapshot);
    free(txn);
}

void rkv_txn_abort(rkv_txn *txn)
{
    if (txn == NULL)
        return;
    abort_children(txn);
    if (txn->parent != NULL)
        txn_abort_child(txn);
    else
        end(txn->whole);
}

/* `contention`, which may be NULL, is told how it went before the sync. */
static rkv_status commit_and_end(struct transaction *txn, struct contention *contention)
{
    rkv_store *store = txn->snapshot.store;
    const bool has_writes = transaction_has_writes(txn);
    const bool changes_maps = transaction_changes_maps(txn);
    const rkv_status status = has_writes ? transaction_apply(txn) : RKV_OK;
    if (contention != NULL)
        contention_end_run(contention, status == RKV_CONFLICT ? txn : NULL);
    const bool must_reclaim = txn->must_reclaim;
    end(txn);

    if (must_reclaim)
        reclaim_belatedly(store);
    if (changes_maps) /* Its own snapshot has kept what it dropped. */
        maps_tidy(store, UINT64_MAX);
    return has_writes ? acknowledge(store, status) : status;
}

rkv_status rkv_txn_commit(rkv_txn *txn)
{
    const rkv_status status = guard_txn(txn);
    if (status == RKV_INVALID)
        rkv_txn_abort(txn);
    TRY(status);
    if (txn->parent == NULL)
        return commit_and_end(txn->whole, NULL);
    txn_commit_child(txn);
    return RKV_OK;
}

static rkv_status run_once(struct contention *contention, rkv_txn_body *body, void *context,
                           bool *again)
{
    rkv_txn *txn = NULL;
    contention_begin_run(contention);
    rkv_status status = rkv_txn_begin(contention->store, &txn);
    if (status == RKV_OK && (status = body(txn, context)) == RKV_OK)
        status = guard_txn(txn);
    if (status != RKV_OK) {
        contention_end_run(contention, NULL);
        rkv_txn_abort(txn);
        *again = false;
        return status;
    }
    status = commit_and_end(txn->whole, contention);
    *again = status == RKV_CONFLICT;
    return status;
}

rkv_status rkv_txn_run(rkv_store *store, rkv_txn_body *body, void *context)
{
    if (body == NULL)
        return fail_null("body");
    struct contention contention;
    contention_init(&contention, store);
    rkv_status status = RKV_OK;
    for (bool again = true; again;)
        status = run_once(&contention, body, context, &again);
    return status;
}
