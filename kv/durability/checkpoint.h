/*
 * Checkpoints write back every dirty page, and so let the journal's frames go.
 *
 *   X1  A slot names a time, the digest of what is visible then, and the position of the next
 *       frame. It counts only if a heap scan and those frames come to their digest. So it may be
 *       synced together with the data, and an unfinished one is passed over.
 *   X2  What the last flush saw is in a frame since the last durable slot, or else that slot saw it
 *       too, and then it stays in place (R3).
 *
 * A checkpoint either stands in for a frame, inside a flush, or runs in the background at the time
 * of an earlier flush, while frames go on. Either way only a holder of the flush lock writes a
 * slot.
 */
#ifndef KV_DURABILITY_CHECKPOINT_H
#define KV_DURABILITY_CHECKPOINT_H

#include "base/failure.h"

bool slot_is_valid(uint64_t seed, const struct checkpoint_slot *slot);

/* Which of the header's slots is the later one that is valid, if any is. */
unsigned newest_slot(const struct store_header *header);

/* These three are for a flush. */

/* Takes one at the flush's own time. `is_busy` says that many writes are likely to run beside it.
 */
rkv_status checkpoint_take(rkv_store *store, uint64_t time, uint64_t digest, bool is_busy);

/* Before a frame: writes the slot of one that has been synced in the background. */
rkv_status checkpoint_finish(rkv_store *store);

/* After a frame: asks for one in the background if the journal is long, or old. */
void checkpoint_request_if_due(rkv_store *store);

/* The work in the background, a piece of the file at a time, so that no frame waits long. One
 * thread makes all the calls, and holds no epoch slot. */
struct checkpoint_work {
    uint64_t time; /* 0 unless it is under way */
    uint64_t next;
    uint64_t end;
    uint64_t piece; /* bytes */
};

/* Starts it if one is wanted and nobody else has. */
bool checkpoint_begin(rkv_store *store, struct checkpoint_work *work);

/* Gives false once it has ended. A failure sticks, so the next write or sync reports it. */
bool checkpoint_step(rkv_store *store, struct checkpoint_work *work);

/* Leaves it to someone else, if it is under way. */
void checkpoint_abandon(rkv_store *store, struct checkpoint_work *work);

bool checkpoint_is_wanted(const rkv_store *store);

#endif
