/*
 * Expired records read as absent at once. This removes them later, by ordinary deletes. It reads
 * only the superblocks whose notes are due (base/deadlines.h), so its work follows the number of
 * such records.
 *
 * Callers hold no epoch slot.
 */
#ifndef KV_SPACE_EXPIRY_H
#define KV_SPACE_EXPIRY_H

#include "base/deadlines.h"
#include "base/progress.h"

/* NO_DEADLINE if no record is known to have one. It may be too early. */
static inline uint64_t earliest_deadline(const rkv_store *store)
{
    const struct deadline_table *table = &store->header->deadlines;
    return atomic_load(&table->is_lost) != 0 ? 0 : noted_deadline(&table->earliest);
}

static inline bool expiry_is_due(const rkv_store *store)
{
    return earliest_deadline(store) != NO_DEADLINE && earliest_deadline(store) <= wall_clock_ms();
}

/* Removes those that are due, until `progress` says to stop. It takes the catalog's lock, and
 * without `wait` does nothing if another has that. What it fails to do stays due. */
void expiry_remove_due(rkv_store *store, struct progress *progress, bool wait);

#endif
