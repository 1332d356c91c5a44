/*
 * Reading many keys, a batch at a time. Each batch is one op, and the next resumes by key or by
 * hash. Between them a scan holds nothing but its snapshot slot, which keeps a batch's versions in
 * place.
 */
#ifndef KV_RECORDS_SCAN_H
#define KV_RECORDS_SCAN_H

#include "records/chain.h"

/* Verified records; those of a skiplist in ascending order, whichever way the scan runs. */
struct batch {
    size_t count;
    const struct version *versions[MAX_LEAF_SLOTS];
};

struct scan {
    rkv_store *store;
    struct index *index;
    uint64_t time;

    /* What is left of a skiplist: [from, to), without `from` itself if `after`. The bytes of an
     * open `to` are NULL. A bound may come to lie in `fence`, or in the last batch. */
    struct key from;
    struct key to;
    bool after;
    uint8_t fence[128];

    uint64_t hash; /* what is left of a hash map starts here */
    bool done;
    uint64_t seen; /* records so far: a long scan reads ahead */

    /* Where the next batch's versions were, to be prefetched while this one is visited. */
    size_t ahead_count;
    const void *ahead[LEAF_SLOTS];
};

void scan_init(struct scan *scan, rkv_store *store, struct index *index, uint64_t time);

/* Each takes records from one end of what is left. The batch is empty only if nothing is. */
rkv_status scan_forward(struct scan *scan, struct batch *batch);
rkv_status scan_backward(struct scan *scan, struct batch *batch); /* skiplists only */

typedef bool version_visitor(void *context, const struct version *version);

/* Visits all that is left, outside any op, until the visitor returns false. */
rkv_status scan_visit(struct scan *scan, version_visitor *visit, void *context);

#endif
