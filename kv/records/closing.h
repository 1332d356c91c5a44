/*
 * Closing a map to late writes. A plain write that has found a map's index may link its version
 * after the map has been cleared or dropped. It then counts as the earlier of the two. That will
 * not do if a commit has read the map and then emptied it, as that should have seen the write.
 *
 *   CL1  Before each attempt, such a commit marks the names and waits for the writes under way.
 *   CL2  A write that finds its map marked takes all marks away, and looks the name up after that.
 *   CL3  The commit is DONE only if the marks are there once it has its time. So either it is
 *        aborted, or the write meets it linked at the name, and decides it.
 *
 * Only a holder of the catalog's lock sets marks. Names may share one.
 */
#ifndef KV_RECORDS_CLOSING_H
#define KV_RECORDS_CLOSING_H

#include "base/epoch.h"
#include "base/key.h"

static inline uint64_t closing_mark(struct key hashed_name)
{
    return UINT64_C(1) << hashed_name.hash % 64;
}

/* CL1. The caller holds no epoch slot. */
static inline void closing_begin(rkv_store *store, uint64_t marks)
{
    atomic_store(&store->shared->closing, marks);
    ops_await(store, OP_WRITING, UINT64_MAX);
}

static inline uint64_t closing_marks(const rkv_store *store)
{
    return atomic_load(&store->shared->closing);
}

static inline void closing_end(const rkv_store *store)
{
    atomic_store(&store->shared->closing, 0);
}

#endif
