#include "durability/frame.h"

#include "base/thread_digest.h"
#include "durability/changes.h"
#include "durability/journal.h"

enum {
    PREFETCH_AHEAD = 12
};

/* Far more than the journal ever holds, and so little that a stale number is all but never in it.
 */
#define NUMBER_WINDOW (UINT64_C(1) << 32)

static uint64_t checksum_of(const struct frame *frame, uint64_t key)
{
    return hash_bytes(frame->bytes + sizeof(uint64_t), frame->header.size - sizeof(uint64_t), key);
}

static const struct version *changed_version(const rkv_store *store, const struct vector *changes,
                                             size_t at)
{
    const uint64_t *entries = changes->items;
    if (at + PREFETCH_AHEAD < changes->count)
        prefetch(address_of(store, entries[at + PREFETCH_AHEAD]), 3 * LINE);
    return address_of(store, entries[at] & ~(uint64_t)CHANGE_BIRTH);
}

static bool is_birth(const struct vector *changes, size_t at)
{
    return (((const uint64_t *)changes->items)[at] & CHANGE_BIRTH) != 0;
}

/* Sets the size and the count of deaths, and returns what the changes add to the digest. */
static uint64_t measure(const rkv_store *store, const struct vector *changes,
                        struct frame_header *header)
{
    uint64_t change = 0;
    header->size = sizeof *header;
    for (size_t i = 0; i < changes->count; i++) {
        const struct version *version = changed_version(store, changes, i);
        const bool birth = is_birth(changes, i);
        change += birth ? version_weight(version) : -version_weight(version);
        header->size += birth ? frame_birth_size(version) : sizeof(uint64_t);
        header->deaths += !birth;
    }
    return change;
}

static void fill(const rkv_store *store, const struct vector *changes, const struct frame *frame)
{
    uint64_t *deaths = (uint64_t *)(frame->bytes + sizeof frame->header);
    uint8_t *births = (uint8_t *)(deaths + frame->header.deaths);
    for (size_t i = 0; i < changes->count; i++) {
        const struct version *version = changed_version(store, changes, i);
        if (!is_birth(changes, i)) {
            *deaths++ = offset_of(store, version);
            continue;
        }
        const struct frame_birth birth = {
            offset_of(store, version), version_weight(version), version->map,
            version->value_size,       version->key_size,       version->flags};
        memcpy(births, &birth, sizeof birth);
        memcpy(births + sizeof birth, version->bytes, version_size(version) - VERSION_HEADER);
        births += frame_birth_size(version);
    }
    memset(births, 0, -frame->header.size % FRAME_ALIGNMENT);
}

bool frame_build(const rkv_store *store, uint64_t time, uint64_t digest, struct frame *frame)
{
    const struct shared *shared = store->shared;
    *frame = (struct frame){{.position = shared->journal_head,
                             .previous = atomic_load(&shared->durable),
                             .time = time,
                             .digest = digest},
                            NULL};

    struct vector changes = {NULL, 0, 0};
    const bool is_listed = changes_collect(store, time, &changes);
    const bool adds_up =
        is_listed && shared->durable_digest + measure(store, &changes, &frame->header) == digest;
    INVARIANT(J5, adds_up == is_listed);
    if (adds_up && frame->header.size <= journal_frame_limit(store))
        frame->bytes = malloc(round_up(frame->header.size, FRAME_ALIGNMENT));
    if (frame->bytes != NULL)
        fill(store, &changes, frame);
    free(changes.items);
    return frame->bytes != NULL;
}

rkv_status frame_write(rkv_store *store, struct frame *frame)
{
    struct frame_header *header = &frame->header;
    const uint64_t size = round_up(header->size, FRAME_ALIGNMENT);
    INVARIANT(J4, header->previous == atomic_load(&store->shared->durable));
    TRY(journal_claim(store, size));

    const struct journal_view journal = journal_view_of(store);
    const uint64_t key = journal_key(&journal);
    header->thread_digests = thread_digests_note_frame(store, key + frame_end(header));
    INVARIANT(T3, header->thread_digests == 0 || frames_are_covered(&journal, frame_end(header),
                                                                    store->header->thread_digests));
    memcpy(frame->bytes, header, sizeof *header);
    header->checksum = checksum_of(frame, key);
    memcpy(frame->bytes, &header->checksum, sizeof header->checksum);
    return journal_write(store, header->position, frame->bytes, size);
}

bool frames_are_covered(const struct journal_view *journal, uint64_t end,
                        const struct thread_digest *thread_digest)
{
    return atomic_load(&thread_digest->frame) - journal_key(journal) - end < NUMBER_WINDOW;
}

rkv_status frame_read(const struct journal_view *journal, uint64_t position, struct frame *frame)
{
    struct frame_header *header = &frame->header;
    frame->bytes = NULL;
    if (!journal_read(journal, position, header, sizeof *header) || header->position != position ||
        header->size < sizeof *header + header->deaths * sizeof(uint64_t) ||
        header->size > journal->length ||
        segment_holding(journal, position + header->size - 1).size == 0)
        return RKV_NOT_FOUND;

    if ((frame->bytes = malloc(header->size)) == NULL)
        return RKV_NO_MEMORY;
    if (journal_read(journal, position, frame->bytes, header->size) &&
        header->checksum == checksum_of(frame, journal_key(journal)))
        return RKV_OK;
    free(frame->bytes);
    frame->bytes = NULL;
    return RKV_NOT_FOUND;
}

/* The last whole frame that starts in the segment. */
static rkv_status find_last_in(const struct journal_view *journal, struct segment segment,
                               struct frame_header *last)
{
    for (uint64_t within = segment.size; within > 0;) {
        within -= FRAME_ALIGNMENT;
        const struct frame_header *header = (const void *)(journal->base + segment.offset + within);
        if (header->position != segment.start + within)
            continue;

        struct frame frame;
        const rkv_status status = frame_read(journal, header->position, &frame);
        free(frame.bytes);
        if (status == RKV_OK)
            *last = frame.header;
        if (status != RKV_NOT_FOUND)
            return status;
    }
    return RKV_NOT_FOUND;
}

static rkv_status find_last_whole(const struct journal_view *journal, struct frame_header *last)
{
    for (uint64_t bound = UINT64_MAX;;) {
        struct segment latest = {0, 0, 0};
        for (size_t entry = 0; entry < JOURNAL_SEGMENTS; entry++) {
            const struct segment segment = segment_at(journal, entry);
            if (segment.size != 0 && segment.start < bound && segment.start >= latest.start)
                latest = segment;
        }
        const rkv_status status = find_last_in(journal, latest, last);
        if (status != RKV_NOT_FOUND || latest.size == 0)
            return status;
        bound = latest.start;
    }
}

rkv_status frame_find_last(const struct journal_view *journal, struct frame_header *last)
{
    *last = (struct frame_header){0};
    const rkv_status status = find_last_whole(journal, last);
    if (status == RKV_NO_MEMORY || journal_confirmed(journal) <= frame_end(last))
        return status;
    last->position = journal_confirmed(journal);
    last->size = 0;
    return RKV_OK;
}
