#include "journal/milestones.h"

#include "durability/segments.h"
#include "machine/machine.h"

const char *const milestone_names[MILESTONES] = {
    [FRAME] = "frames",
    [SPANNING_FRAME] = "frames across segments",
    [NEW_SEGMENT] = "new segments",
    [WRAP] = "wraps",
    [FREED_SEGMENT] = "freed segments",
    [CHECKPOINT] = "checkpoints in a flush",
    [BACKGROUND_SYNC] = "background syncs",
    [BACKGROUND_SLOT] = "background checkpoints",
};

static struct journal_state {
    uint64_t head;
    uint64_t checkpoint; /* its time */
    uint64_t synced;     /* the time of the last background sync */
    struct segment segments[JOURNAL_SEGMENTS];
} last;

/* This file calls nothing in the libraries, so a look is no step of the calling thread. */

static const struct store_header *header(void)
{
    return (const struct store_header *)(machine.mapping + RALLOC_ENGINE_HEADER_OFFSET);
}

static struct journal_state present_state(void)
{
    const struct shared *shared = &header()->shared;
    struct journal_state state = {.head = shared->journal_head,
                                  .checkpoint = header()->slots[shared->slot].time,
                                  .synced = shared->next_checkpoint.synced};
    for (size_t i = 0; i < JOURNAL_SEGMENTS; i++) {
        const struct segment_entry *entry = &header()->journal.segments[i];
        const uint64_t place = ralloc_unseal(entry->place);
        state.segments[i] = (struct segment){(place >> SEGMENT_SIZE_BITS) * SEGMENT_UNIT,
                                             place % (1 << SEGMENT_SIZE_BITS) * SEGMENT_UNIT,
                                             ralloc_unseal(entry->start) * FRAME_ALIGNMENT};
    }
    return state;
}

void milestones_skip(void)
{
    last = present_state();
}

void milestones_count(size_t counts[MILESTONES])
{
    const struct journal_state now = present_state();
    for (size_t i = 0; i < JOURNAL_SEGMENTS; i++) {
        const struct segment before = last.segments[i];
        const struct segment after = now.segments[i];
        const bool same_block = before.offset == after.offset && before.size == after.size;
        counts[NEW_SEGMENT] += !same_block && after.size != 0;
        counts[FREED_SEGMENT] += !same_block && before.size != 0;
        counts[WRAP] += same_block && after.size != 0 && after.start > before.start;
        counts[SPANNING_FRAME] += last.head < after.start && after.start < now.head;
    }
    counts[FRAME] += now.head > last.head;
    counts[BACKGROUND_SYNC] += now.synced != last.synced;
    if (now.checkpoint != last.checkpoint)
        counts[now.checkpoint == now.synced ? BACKGROUND_SLOT : CHECKPOINT]++;
    last = now;
}

bool background_sync_is_due(void)
{
    const struct shared *shared = &header()->shared;
    return shared->next_checkpoint.time != 0 &&
           shared->next_checkpoint.time != shared->next_checkpoint.synced;
}
