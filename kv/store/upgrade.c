#include "store/upgrade.h"

#include "base/failure.h"
#include "durability/journal.h"

static rkv_status add_journal(rkv_store *store)
{
    /* Persist order: format 1 never reads these bytes, and format 2 needs them sound. */
    struct journal_table *table = &store->header->journal;
    journal_table_init(table);
    TRY(status_from_ralloc(ralloc_sync_range(store->heap, table, sizeof *table)));
    return status_from_ralloc(ralloc_engine_upgrade(store->heap));
}

/* Two writers may join a reader at once. The second must wait until the first has made the new
 * format durable, and must not empty the journal again. */
rkv_status upgrade(rkv_store *store)
{
    if (atomic_load(&store->shared->is_upgraded) != 0)
        return RKV_OK;
    TRY(status_from_ralloc(ralloc_lock(store->heap, FLUSH_LOCK, true)));
    rkv_status status = RKV_OK;
    if (!has_journal(store))
        status = add_journal(store);
    else if (store->view->joined) /* The first may have died before its sync. */
        status = status_from_ralloc(ralloc_sync_range(store->heap, store->base, SECTOR));
    atomic_store(&store->shared->is_upgraded, status == RKV_OK);
    ralloc_unlock(store->heap, FLUSH_LOCK);
    return status;
}
