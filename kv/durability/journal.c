#include "durability/journal.h"

#include "base/retire.h"

enum {
    FILE_PER_JOURNAL = 4,
    EMPTY_STORE = 12 * SEGMENT_UNIT, /* about; a store with a few keys stays under a mebibyte */
    LARGEST_LIMIT = 512 << 20,       /* bounds the time and the memory that a replay takes */
    SEGMENTS_PER_LIMIT = 4,
    DISK_BLOCK = 4096,
    SMALL_FRAME = 8 * DISK_BLOCK,
    LONGEST_PADDING = 64 * DISK_BLOCK,
};

uint64_t journal_limit(const rkv_store *store)
{
    const uint64_t length = atomic_load(store->length);
    const uint64_t share = (length - least(length, EMPTY_STORE)) / FILE_PER_JOURNAL;
    return most(SEGMENT_UNIT, least(share, LARGEST_LIMIT));
}

static void amend(_Atomic uint64_t *word, uint64_t value)
{
    if (atomic_load(word) != ralloc_seal(value))
        atomic_store(word, ralloc_seal(value));
}

void journal_drop_entry(struct journal_table *table, size_t entry)
{
    amend(&table->segments[entry].place, 0);
    amend(&table->segments[entry].start, 0);
}

void journal_table_init(struct journal_table *table)
{
    amend(&table->confirmed, 0);
    for (size_t entry = 0; entry < JOURNAL_SEGMENTS; entry++)
        journal_drop_entry(table, entry);
    amend(&table->key, 0);
}

/* For an unused one. Persist order: the words share a cache line, so a crash leaves both or none.
 */
static void set_entry(struct journal_table *table, size_t entry, struct segment segment)
{
    amend(&table->segments[entry].start, segment.start / FRAME_ALIGNMENT);
    amend(&table->segments[entry].place,
          segment.offset / SEGMENT_UNIT << SEGMENT_SIZE_BITS | segment.size / SEGMENT_UNIT);
}

static void remove_segment(const struct op *op, size_t entry, struct segment segment)
{
    INVARIANT(J2, segment_end(segment) <= journal_tail(op->store) ||
                      journal_tail(op->store) == op->store->shared->journal_head);
    journal_drop_entry(&op->store->header->journal, entry);
    free_or_retire(op, address_of(op->store, segment.offset));
    ralloc_cache_empty(op->cache); /* or a small one would stay there */
}

void journal_free_before(rkv_store *store, uint64_t position)
{
    if (!has_journal(store))
        return;
    const struct journal_view journal = journal_view_of(store);
    const bool is_empty = journal_tail(store) == store->shared->journal_head;
    if (is_empty)
        amend(&store->header->journal.confirmed, 0);
    const uint64_t bound = is_empty ? position : least(position, journal_tail(store));
    for (size_t entry = 0; entry < JOURNAL_SEGMENTS; entry++) {
        const struct segment segment = segment_at(&journal, entry);
        struct op op;
        if (segment.size != 0 && segment_end(segment) <= bound &&
            op_begin_allocating(store, &op) == RKV_OK) {
            remove_segment(&op, entry, segment);
            op_end(&op);
        }
    }
    if (is_empty && journal_stretch(&journal).end == 0) /* as a first open would leave it */
        journal_table_init(&store->header->journal);
}

/* J1. A block of whole units starts a superblock. */
static rkv_status allocate_segment(const struct op *op, struct segment *segment)
{
    const rkv_store *store = op->store;
    const void *block = ralloc_cache_malloc(op->cache, segment->size);
    if (block == NULL)
        return allocation_failure();

    segment->offset = offset_of(store, block);
    TRY(status_from_ralloc(ralloc_sync_growth(store->heap)));
    return status_from_ralloc(ralloc_persist(store->heap, block, 1));
}

/* Each is half of all before it, so that the table's entries suffice. */
static uint64_t segment_size_for(const rkv_store *store, struct stretch stretch, uint64_t needed)
{
    const uint64_t wanted = most(needed, (stretch.end - stretch.start) / 2);
    return round_up(least(wanted, journal_limit(store) / SEGMENTS_PER_LIMIT), SEGMENT_UNIT);
}

/* Gives the stream a segment from `stretch.end` on. It would like `needed` bytes there. */
static rkv_status add_segment(const struct op *op, struct stretch stretch, uint64_t needed)
{
    rkv_store *store = op->store;
    const struct journal_view journal = journal_view_of(store);
    struct journal_table *table = &store->header->journal;
    struct segment fresh = {0, segment_size_for(store, stretch, needed), stretch.end};

    size_t unused = JOURNAL_SEGMENTS;
    for (size_t entry = 0; entry < JOURNAL_SEGMENTS; entry++) {
        struct segment old = segment_at(&journal, entry);
        if (old.size != 0 && segment_end(old) > journal_tail(store)) /* J2 */
            continue;
        if (old.size >= fresh.size / 4) {
            store->shared->journal_blank = stretch.end + old.size;
            amend(&table->segments[entry].start, stretch.end / FRAME_ALIGNMENT);
            return RKV_OK;
        }
        if (old.size != 0) /* The journal has outgrown it. */
            remove_segment(op, entry, old);
        unused = entry;
    }
    if (unused == JOURNAL_SEGMENTS)
        return RKV_FULL;

    TRY(allocate_segment(op, &fresh));
    store->shared->journal_blank = fresh.start;
    set_entry(table, unused, fresh);
    return RKV_OK;
}

static struct stretch present_stretch(const rkv_store *store)
{
    const struct journal_view journal = journal_view_of(store);
    return journal_stretch(&journal);
}

bool journal_is_freed(const rkv_store *store)
{
    return !has_journal(store) || present_stretch(store).end == 0;
}

static rkv_status make_room(rkv_store *store, uint64_t size)
{
    struct journal_table *table = &store->header->journal;
    const uint64_t head = store->shared->journal_head;
    if (head + size - journal_tail(store) > journal_limit(store) + journal_frame_limit(store))
        return RKV_FULL;

    struct stretch stretch = present_stretch(store);
    if (head + size <= stretch.end)
        return RKV_OK;
    if (stretch.end == 0) {
        amend(&table->key, ralloc_random() >> 8); /* J3 */
        stretch = (struct stretch){head, head};
    }
    struct op op;
    TRY(op_begin_allocating(store, &op));
    rkv_status status = RKV_OK;
    for (; status == RKV_OK && stretch.end < head + size; stretch = present_stretch(store))
        status = add_segment(&op, stretch, head + size - stretch.end);
    op_end(&op);
    TRY(status);
    return status_from_ralloc(ralloc_sync_range(store->heap, table, sizeof *table)); /* J1 */
}

/* J3: a thread digest may get the frame's number although the frame is never written. */
rkv_status journal_claim(rkv_store *store, uint64_t size)
{
    TRY(make_room(store, size));
    store->shared->journal_head += size;
    return RKV_OK;
}

/* Writes as much as lies in one segment, and says how much that was. */
static rkv_status write_part(rkv_store *store, uint64_t position, const void *bytes, uint64_t *size)
{
    const struct journal_view journal = journal_view_of(store);
    const struct segment segment = segment_holding(&journal, position);
    if (segment.size == 0)
        return RKV_FULL;
    INVARIANT(J1,
              ralloc_inspect(store->heap, address_of(store, segment.offset)).size == segment.size);
    *size = least(*size, segment_end(segment) - position);
    return status_from_ralloc(ralloc_write_synced(
        store->heap, address_of(store, segment.offset + position - segment.start), bytes, *size));
}

/* The first write to a block makes the file system sync its own records too, which takes several
 * times as long. So a small frame that needs a new block first writes many, more as time goes on.
 */
static rkv_status write_ahead(rkv_store *store, uint64_t head, uint64_t end)
{
    static uint8_t zeros[LONGEST_PADDING];
    struct shared *shared = store->shared;
    const uint64_t so_far = end - present_stretch(store).start;
    const uint64_t from = most(shared->journal_blank, head);
    uint64_t size = least(round_up(end - from + so_far, DISK_BLOCK), sizeof zeros);
    TRY(write_part(store, from, zeros, &size));
    shared->journal_blank = from + size;
    return RKV_OK;
}

rkv_status journal_write(rkv_store *store, uint64_t head, const void *bytes, uint64_t size)
{
    struct shared *shared = store->shared;
    INVARIANT(J3, head >= journal_tail(store) && head + size == shared->journal_head);
    INVARIANT(J6, ralloc_unseal(atomic_load(&store->header->journal.confirmed)) * FRAME_ALIGNMENT <=
                      head);
    if (head + size > shared->journal_blank && size < SMALL_FRAME)
        TRY(write_ahead(store, head, head + size));

    for (uint64_t done = 0, part = 0; done < size; done += part) {
        part = size - done;
        TRY(write_part(store, head + done, (const uint8_t *)bytes + done, &part));
    }
    amend(&store->header->journal.confirmed, (head + size) / FRAME_ALIGNMENT); /* J6 */
    return RKV_OK;
}
