/*
 * Reading many keys, a batch at a time. Each batch is one op, and the next resumes by key or by
 * hash. Between them a scan holds nothing but its snapshot slot, which keeps a batch's versions in
 * place.
 */
#ifndef KV_RECORDS_SCAN_H
#define KV_RECORDS_SCAN_H

#include "records/graveyard.h"

/* Verified records; those of a skiplist in ascending order, whichever way the scan runs. */
struct batch {
    size_t count;
    const struct version *versions[(1 + MOST_GRAVEYARDS) * MAX_LEAF_SLOTS];
};

/* As a scan's time: it gives each key's newest version, pending or not, and verified only if old.
 */
#define HEADS UINT64_MAX

struct scan {
    rkv_store *store;
    struct index *index;
    uint64_t time;
    uint64_t wall_ms; /* it passes over the records that have expired by then */

    /* What is left, without `from` itself if `after`. A bound may come to lie in `fence`, or in the
     * last batch. Of a hash map's bounds only the hashes count, and both are included. */
    struct key_range range;
    bool after;
    bool done;
    uint8_t fence[128];

    uint64_t seen;    /* records so far: a long scan reads ahead */
    uint64_t skipped; /* keys that it has looked at, and that had no record for it */
};

/* Its `wall_ms` is 0. */
void scan_init(struct scan *scan, rkv_store *store, struct index *index, uint64_t time,
               struct key_range range);

/* Takes records from one end of what is left; only a skiplist has a far end. The batch is empty
 * only if nothing is. */
rkv_status scan_next(struct scan *scan, bool forward, struct batch *batch);

/* The same for a caller that is inside an op. */
rkv_status scan_next_in_op(struct scan *scan, bool forward, struct batch *batch);

typedef bool version_visitor(void *context, const struct version *version);

/* Visits all that is left, outside any op, until the visitor returns false. */
rkv_status scan_visit(struct scan *scan, version_visitor *visit, void *context);

/* Puts a hash map's batch into the order of its index. */
void batch_sort_by_hash(const rkv_store *store, struct batch *batch);

#endif
