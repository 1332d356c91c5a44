#include "frames.h"

#include "durability/checkpoint.h"
#include "durability/frame.h"
#include "require.h"

#include <stdlib.h>
#include <string.h>

_Static_assert(JOURNAL_KEY_OFFSET ==
                       RALLOC_ENGINE_HEADER_OFFSET + offsetof(struct store_header, journal.key) &&
                   FRAME_HEADER_SIZE == sizeof(struct frame_header) &&
                   BIRTH_HEADER_SIZE == sizeof(struct frame_birth),
               "the tests' idea of the format");

struct frames frames_in(const uint8_t *bytes, size_t size)
{
    static struct store_header header; /* The bytes are not aligned as a mapping is. */
    memcpy(&header, bytes + RALLOC_ENGINE_HEADER_OFFSET, sizeof header);
    const struct journal_view journal = {bytes, size, &header.journal};

    struct frames frames = {0};
    struct frame frame;
    for (uint64_t position = header.slots[newest_slot(&header)].position;
         frame_read(&journal, position, &frame) == RKV_OK; position = frame_end(&frame.header)) {
        free(frame.bytes);
        require(frames.count < COUNT_OF(frames.at));
        const struct segment segment = segment_holding(&journal, position);
        frames.at[frames.count].offset = segment.offset + position - segment.start;
        frames.at[frames.count++].size = least(frame.header.size, segment_end(segment) - position);
    }
    return frames;
}
