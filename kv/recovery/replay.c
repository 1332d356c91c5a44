#include "recovery/replay.h"

#include <string.h>

static bool add_change(struct replay *replay, struct replayed change)
{
    struct replayed *item = vector_add(&replay->changes, sizeof *item);
    if (item != NULL)
        *item = change;
    return item != NULL;
}

static rkv_status add_frame(struct replay *replay, const struct frame *frame)
{
    const struct frame_header *header = &frame->header;
    uint64_t at = sizeof *header;
    for (uint32_t i = 0; i < header->deaths; i++, at += sizeof(uint64_t)) {
        const uint64_t offset = *(const uint64_t *)(frame->bytes + at);
        if (!add_change(replay,
                        (struct replayed){offset, header->position + at, 0, header->time, 0}))
            return RKV_NO_MEMORY;
    }

    while (at < header->size) {
        struct frame_birth birth;
        if (header->size - at < sizeof birth)
            return RKV_CORRUPT;
        memcpy(&birth, frame->bytes + at, sizeof birth);
        const uint64_t size = (uint64_t)birth.key_size + birth.value_size;
        if (header->size - at - sizeof birth < size)
            return RKV_CORRUPT;
        if (!add_change(replay, (struct replayed){birth.offset, header->position + at,
                                                  birth.checksum, header->time, size}))
            return RKV_NO_MEMORY;
        at += sizeof birth + size;
    }

    if (header->previous != replay->time)
        replay->gap = header->time;
    replay->time = header->time;
    replay->digest = header->digest;
    replay->position = frame_end(header);
    return RKV_OK;
}

/* A checkpoint may have stood in for a frame between two, so the times must agree as well. */
static rkv_status add_next_frame(struct replay *replay)
{
    struct frame frame;
    rkv_status status = frame_read(&replay->journal, replay->position, &frame);
    if (status == RKV_OK) {
        const bool follows = replay->past_damage ? frame.header.time > replay->time
                                                 : frame.header.previous == replay->time;
        status = follows ? add_frame(replay, &frame) : RKV_NOT_FOUND;
    }
    free(frame.bytes);
    return status;
}

static int compare_offsets(const void *left, const void *right)
{
    const struct replayed *a = left;
    const struct replayed *b = right;
    return (a->offset > b->offset) - (a->offset < b->offset);
}

static int compare_changes(const void *left, const void *right)
{
    const struct replayed *a = left;
    const struct replayed *b = right;
    return a->offset != b->offset ? compare_offsets(a, b)
                                  : (a->position > b->position) - (a->position < b->position);
}

static void keep_last_changes(struct vector *changes)
{
    vector_sort(changes, sizeof(struct replayed), compare_changes);
    struct replayed *items = changes->items;
    size_t kept = 0;
    for (size_t i = 0; i < changes->count; i++) {
        if (i + 1 == changes->count || items[i + 1].offset != items[i].offset)
            items[kept++] = items[i];
    }
    changes->count = kept;
}

rkv_status replay_read(struct replay *replay, const struct checkpoint_slot *slot,
                       const struct frame_header *last)
{
    replay->time = slot->time;
    replay->digest = slot->digest;
    replay->position = slot->position;
    replay->changes.count = 0;
    while (replay->position < frame_end(last) && (replay->time < last->time || last->size == 0)) {
        const rkv_status status = add_next_frame(replay);
        if (status == RKV_NO_MEMORY)
            return status;
        if (status != RKV_OK && !replay->past_damage)
            return RKV_CORRUPT;
        if (status != RKV_OK)
            replay->position =
                most(replay->position + FRAME_ALIGNMENT, journal_stretch(&replay->journal).start);
    }
    if (replay->past_damage && last->size == 0)
        replay->gap = NEVER;
    keep_last_changes(&replay->changes);
    return replay->time >= last->time || replay->past_damage ? RKV_OK : RKV_CORRUPT;
}

const struct replayed *replay_find(const struct replay *replay, uint64_t offset)
{
    if (replay->changes.count == 0)
        return NULL;
    return bsearch(&(struct replayed){.offset = offset}, replay->changes.items,
                   replay->changes.count, sizeof(struct replayed), compare_offsets);
}

uint64_t replay_births_digest(const struct replay *replay)
{
    const struct replayed *changes = replay->changes.items;
    uint64_t digest = 0;
    for (size_t i = 0; i < replay->changes.count; i++)
        digest += changes[i].checksum;
    return digest;
}

_Static_assert(sizeof(struct frame_birth) - offsetof(struct frame_birth, map) ==
                   VERSION_HEADER - offsetof(struct version, map),
               "a birth ends as a version does");

void replay_copy(const struct replay *replay, const struct replayed *birth, struct version *version)
{
    const size_t skipped = offsetof(struct frame_birth, map);
    (void)journal_read(&replay->journal, birth->position + skipped,
                       (uint8_t *)version + offsetof(struct version, map),
                       sizeof(struct frame_birth) - skipped + birth->size);
}
