/* For salvage: the records in the journal's frames, which stand in for blocks that are damaged or
 * that a power cut has lost. */
#ifndef KV_FILES_RESCUE_H
#define KV_FILES_RESCUE_H

#include "recovery/replay.h"

struct rescue {
    struct replay replay; /* has no changes if the header or the journal is lost */
    struct vector copies; /* of pointers to the versions that it has made */
};

/* Reads what frames it can from a file of `length` bytes. These give false if memory runs out. */
bool rescue_read(struct rescue *rescue, const uint8_t *base, uint64_t length);

/* Drops the `versions` that the frames have replaced, and adds those that only they have. */
bool rescue_apply(struct rescue *rescue, struct vector *versions);

/* Whether the frames have a record for the block at `offset`, or know that it holds none. */
bool rescue_covers(const struct rescue *rescue, uint64_t offset, const struct version *damaged);

/* Whether some record came from the journal although there were writes after its last frame. Only
 * the record's own block could have told that one of those replaced or deleted it. */
bool rescue_may_be_stale(const struct rescue *rescue, const struct vector *versions);

void rescue_free(struct rescue *rescue);

#endif
