/*
 * The heap scan: recovery's way back to a checkpoint when a power cut has torn the indexes. It
 * reads every block that any descriptor describes, and needs nothing but the versions.
 */
#ifndef KV_RECOVERY_HEAP_SCAN_H
#define KV_RECOVERY_HEAP_SCAN_H

#include "base/progress.h"
#include "base/vector.h"
#include "index/index.h"

struct heap_scan {
    rkv_store *store;
    struct progress progress;
    rkv_status status;
    struct vector kept; /* of entries, by map */
    unsigned slot;      /* whose versions they are */
    ralloc_gc *gc;      /* has them marked */
};

/* Finds the newest checkpoint that is whole, and writes nothing. RKV_NOT_FOUND if there is none. On
 * success the caller ends `scan->gc`. It frees `scan->kept` in any case. */
rkv_status heap_scan_run(struct heap_scan *scan);

/* Builds the catalog and every index, in the space that the sweep has freed. */
rkv_status heap_scan_rebuild(struct heap_scan *scan);

#endif
