/* Making a store of what the heap scan has found, in the space that the sweep has freed. */
#ifndef KV_RECOVERY_REBUILD_H
#define KV_RECOVERY_REBUILD_H

#include "recovery/heap_scan.h"

/* Gives the journal's records blocks of their own, and builds the catalog and every index. A
 * checksum depends on its block, so it also sets the replay's digest anew. */
rkv_status rebuild(struct heap_scan *scan);

#endif
