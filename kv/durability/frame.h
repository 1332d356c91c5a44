/*
 * Frames. One holds what has changed between two flushes: the offsets of the versions that have
 * died, and copies of those that were born. A key that was written often is in it once.
 *
 *   J4  A frame is durable before the next is begun. So only the last can be torn, and a broken
 *       one before a whole one is damage.
 *   J5  A frame names the time before it and the digest after it, and is written only if its
 *       changes lead from the last digest to that one.
 */
#ifndef KV_DURABILITY_FRAME_H
#define KV_DURABILITY_FRAME_H

#include "durability/segments.h"

/* In the process's memory. Its owner frees `bytes`, which start with the header. */
struct frame {
    struct frame_header header;
    uint8_t *bytes;
};

static inline uint64_t frame_end(const struct frame_header *header)
{
    return header->position + round_up(header->size, FRAME_ALIGNMENT);
}

/* For the flush of `time`, before it discards its changes. Gives false if they make no frame. */
bool frame_build(const rkv_store *store, uint64_t time, uint64_t digest, struct frame *frame);

/* Makes it durable. Any failure but RKV_IO only says that the journal has no room. */
rkv_status frame_write(rkv_store *store, struct frame *frame);

/* These give RKV_NOT_FOUND if there is no such frame that is whole, or RKV_NO_MEMORY. They set no
 * message. */
rkv_status frame_read(const struct journal_view *journal, uint64_t position, struct frame *frame);

/* If the last was durable and is now broken (J6), `*last` has no size and only its end is known. If
 * there is none, it is all zeros. */
rkv_status frame_find_last(const struct journal_view *journal, struct frame_header *last);

/* T3: whether a thread digest covers the writes of the frames up to the position `end`. */
bool frames_are_covered(const struct journal_view *journal, uint64_t end,
                        const struct thread_digest *thread_digest);

#endif
