#include "durability/segments.h"

#include <string.h>

struct segment segment_at(const struct journal_view *journal, size_t entry)
{
    const uint64_t place = atomic_load(&journal->table->segments[entry].place);
    const uint64_t start = atomic_load(&journal->table->segments[entry].start);
    const uint64_t first = ralloc_unseal(place) >> SEGMENT_SIZE_BITS;
    const uint64_t units = ralloc_unseal(place) % (1 << SEGMENT_SIZE_BITS);
    if (units == 0 || !ralloc_is_sealed(place) || !ralloc_is_sealed(start) ||
        first + units > journal->length / SEGMENT_UNIT)
        return (struct segment){0, 0, 0};
    return (struct segment){first * SEGMENT_UNIT, units * SEGMENT_UNIT,
                            ralloc_unseal(start) * FRAME_ALIGNMENT};
}

bool journal_table_is_intact(const struct journal_view *journal)
{
    for (size_t entry = 0; entry < JOURNAL_SEGMENTS; entry++) {
        if (atomic_load(&journal->table->segments[entry].place) != ralloc_seal(0) &&
            segment_at(journal, entry).size == 0)
            return false;
    }
    return ralloc_is_sealed(atomic_load(&journal->table->key)) &&
           ralloc_is_sealed(atomic_load(&journal->table->confirmed));
}

struct segment segment_holding(const struct journal_view *journal, uint64_t position)
{
    for (size_t entry = 0; entry < JOURNAL_SEGMENTS; entry++) {
        const struct segment segment = segment_at(journal, entry);
        if (position - segment.start < segment.size)
            return segment;
    }
    return (struct segment){0, 0, 0};
}

struct stretch journal_stretch(const struct journal_view *journal)
{
    struct stretch stretch = {0, 0};
    for (size_t entry = 0; entry < JOURNAL_SEGMENTS; entry++) {
        const struct segment segment = segment_at(journal, entry);
        if (segment.size == 0)
            continue;
        stretch.start = stretch.end != 0 ? least(stretch.start, segment.start) : segment.start;
        stretch.end = most(stretch.end, segment_end(segment));
    }
    return stretch;
}

bool journal_read(const struct journal_view *journal, uint64_t position, void *bytes, size_t size)
{
    for (uint64_t done = 0; done < size;) {
        const struct segment segment = segment_holding(journal, position + done);
        if (segment.size == 0)
            return false;
        const uint64_t within = position + done - segment.start;
        const uint64_t part = least(size - done, segment.size - within);
        memcpy((uint8_t *)bytes + done, journal->base + segment.offset + within, part);
        done += part;
    }
    return true;
}
