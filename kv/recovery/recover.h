/*
 * Recovery decides first, writing nothing: the trace if its digest is the thread digests' (T1, T3),
 * as it always is after a kill, and else the heap scan. A file of persistent memory has only the
 * trace.
 *
 *   Y1  The evidence for the decision is synced before any version is touched, and no later step
 *       harms it. So a crash anywhere leaves a file that recovers again, to the same records.
 *   Y2  After a heap scan, `rebuilding` rules out the trace until the new indexes are durable.
 *   Y3  The sweep leaves no intact version but those kept, and the clock restarts after their
 *       times. So the checkpoint that ends recovery sees exactly them.
 */
#ifndef KV_RECOVERY_RECOVER_H
#define KV_RECOVERY_RECOVER_H

#include "base/store.h"

/* Zeroes what threads share, and sets it as a first open must find it. */
void shared_clear(const rkv_store *store);
void shared_start(const rkv_store *store);

/* Each leaves the store with its catalog and its clock running, or with RKV_CORRUPT or
 * RKV_CANCELLED leaves the file as it was. */
rkv_status recover(rkv_store *store, const rkv_options *options);
rkv_status resume_closed(rkv_store *store);

/* For the last handle, once all is flushed: repairs and collects all that the dead have left. */
rkv_status recover_in_place(rkv_store *store);

/* For a handle that has joined others, who have done one of those. */
void resume_shared(rkv_store *store);

#endif
