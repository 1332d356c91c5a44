/*
 * Reaping: recovery from the death of one handle, while the others go on.
 *
 * To them a dead thread is one that has stopped, so gets and puts need nothing. But its epoch slot
 * holds up checkpoints and reclaiming. So whoever waits for an epoch slot, reclaims, opens or
 * closes looks for the dead, and takes their epoch slots over.
 *
 *   Z1  The epoch slot keeps its epoch and the dead handle slot until its write is finished. So all
 *       that the write had reached is still there, no checkpoint passes it, and if the reaper dies
 *       too, the next one finds the same epoch slot.
 *   Z2  Its snapshot slots go after that, since a commit's reads are checked under its snapshot.
 *   Z3  Syncs wait for a reaper that is stopped in a write. So a read-only handle leaves that work
 *       to a living writer, unless it has to wait for the write itself.
 *
 * A dead checkpoint is finished by the next (X4), and a change to the catalog by its lock's next
 * holder. What the dead had allocated and not linked is leaked until a collection.
 */
#ifndef KV_RECOVERY_REAP_H
#define KV_RECOVERY_REAP_H

#include "base/store.h"

void reap_dead(rkv_store *store);

/* For a caller that waits for nothing of theirs (Z3). */
void reap_in_passing(rkv_store *store);

#endif
