/*
 * Replay: what the frames after a checkpoint come to. They name versions by their blocks, so this
 * compares no keys. The last change to a block is the one that counts, and any change to it means
 * that the checkpoint's version there is gone.
 */
#ifndef KV_RECOVERY_REPLAY_H
#define KV_RECOVERY_REPLAY_H

#include "base/vector.h"
#include "durability/frame.h"

struct replayed {
    uint64_t offset;   /* of the block that the version had */
    uint64_t position; /* of its entry in the journal */
    uint64_t checksum; /* 0 for a death */
    uint64_t time;     /* of its frame */
    uint64_t size;     /* of its key and value */
};

struct replay {
    struct journal_view journal;
    bool past_damage; /* for salvage: go on after a broken frame */

    /* The state after the last frame. */
    uint64_t time;
    uint64_t digest;
    uint64_t position;
    uint64_t gap; /* the time of the frame after the last broken one, or 0; NEVER if none follows */
    struct vector changes; /* the last one to each block, in file order; the caller frees it */
};

/* Reads the frames that follow `slot`, up to `last`, which is all zeros if there is none. Gives
 * RKV_CORRUPT if they do not lead there (J4), or RKV_NO_MEMORY, and sets no message. */
rkv_status replay_read(struct replay *replay, const struct checkpoint_slot *slot,
                       const struct frame_header *last);

/* The change to the block at `offset`, or NULL. */
const struct replayed *replay_find(const struct replay *replay, uint64_t offset);

/* The sum of the births' checksums. */
uint64_t replay_births_digest(const struct replay *replay);

/* Copies a birth's fields, key and value into `version`, which has room for them. */
void replay_copy(const struct replay *replay, const struct replayed *birth,
                 struct version *version);

#endif
