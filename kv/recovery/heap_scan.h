/*
 * The heap scan: recovery's way back to the last flush when a power cut has torn the indexes. It
 * reads every block that any descriptor describes, and needs nothing but the versions and the
 * journal.
 */
#ifndef KV_RECOVERY_HEAP_SCAN_H
#define KV_RECOVERY_HEAP_SCAN_H

#include "base/progress.h"
#include "index/index.h"
#include "recovery/replay.h"

struct heap_scan {
    /* The caller sets these, and zeroes the rest. */
    rkv_store *store;
    struct progress progress;
    struct frame_header last_frame;

    rkv_status status;
    bool broken_frame;    /* no slot's frames lead to the last one */
    unsigned slot;        /* the checkpoint that holds */
    struct replay replay; /* of the frames after it */
    struct vector kept;   /* of entries: its versions that those leave */
    ralloc_gc *gc;        /* has them marked, and the segments of those frames */
};

/* Finds the newest flush that is whole, and writes nothing. RKV_NOT_FOUND if there is none. On
 * success the caller ends `scan->gc`. It calls heap_scan_free() in any case. */
rkv_status heap_scan_run(struct heap_scan *scan);
void heap_scan_free(struct heap_scan *scan);

/* Whether some of the replay's frames lie in the segment. */
bool heap_scan_needs(const struct heap_scan *scan, struct segment segment);

#endif
