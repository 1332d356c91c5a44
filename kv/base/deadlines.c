#include "base/deadlines.h"

/* A note is NO_DEADLINE less the deadline, above this flag. So zeros are notes of no deadline. */
enum {
    SURVEYED = 1
};

#define NOTES_IN(block) (TABLE_BLOCK_SIZE(block) / sizeof(deadline_note))

static uint64_t note_for(uint64_t deadline)
{
    return (NO_DEADLINE - deadline) << 1;
}

uint64_t noted_deadline(const deadline_note *note)
{
    return NO_DEADLINE - (note != NULL ? least(atomic_load(note) >> 1, NO_DEADLINE) : 0);
}

static unsigned block_for(uint64_t superblock)
{
    return 63 - (unsigned)__builtin_clzll(superblock / NOTES_IN(0) + 1);
}

deadline_note *deadline_block(const rkv_store *store, unsigned block)
{
    const pptr *link = &store->header->deadlines.blocks[block];
    deadline_note *notes = link_follow(store, link, link_load(link), LINE);
    return ralloc_inspect(store->heap, notes).size == TABLE_BLOCK_SIZE(block) ? notes : NULL;
}

deadline_note *deadline_note_of(const rkv_store *store, uint64_t superblock)
{
    const unsigned block = block_for(superblock);
    deadline_note *notes = pptr_load(&store->header->deadlines.blocks[block]);
    return notes != NULL ? &notes[superblock + NOTES_IN(0) - NOTES_IN(block)] : NULL;
}

bool deadlines_exist(const rkv_store *store)
{
    const struct deadline_table *table = &store->header->deadlines;
    uint64_t any = atomic_load(&table->is_lost);
    for (unsigned block = 0; block <= block_for(atomic_load(store->length) >> NOTED_SHIFT); block++)
        any |= link_load(&table->blocks[block]);
    return any != 0;
}

rkv_status deadline_prepare(const struct op *op, const void *block)
{
    const unsigned number = block_for(offset_of(op->store, block) >> NOTED_SHIFT);
    pptr *link = &op->store->header->deadlines.blocks[number];
    pptr_word none = link_load(link);
    if (LIKELY(none != 0))
        return RKV_OK;

    void *notes = ralloc_cache_malloc(op->cache, TABLE_BLOCK_SIZE(number));
    if (notes == NULL)
        return allocation_failure();
    memset(notes, 0, TABLE_BLOCK_SIZE(number));

    /* Memory order: hands the zeros to the load in deadline_note_of(). Persist order: none (A3). */
    if (!pptr_cas_word(link, &none, link_encode(link, notes, 0)))
        ralloc_cache_free(op->cache, notes);
    return RKV_OK;
}

/* Memory order: follows the record's link, so a survey_begin() that comes later finds that. Persist
 * order: none (A3). */
static void lower(deadline_note *note, uint64_t deadline)
{
    uint64_t seen = atomic_load(note);
    for (;;) {
        const uint64_t lowered = most(seen & ~(uint64_t)SURVEYED, note_for(deadline));
        if (lowered == seen || atomic_compare_exchange_weak(note, &seen, lowered))
            return;
    }
}

/* The superblock's comes first, as a survey of the store's reads those. */
void deadline_note_block(const rkv_store *store, const void *block, uint64_t deadline)
{
    deadline_note *note = deadline_note_of(store, offset_of(store, block) >> NOTED_SHIFT);
    INVARIANT(A1, note != NULL && deadline < NO_DEADLINE);
    will_write(store, note);

    /* Memory order: a commit sets `born` by a plain store, which a mere load here could pass. */
    atomic_fetch_and(note, ~(uint64_t)SURVEYED);
    lower(note, deadline);
    lower(&store->header->deadlines.earliest, deadline);
}

uint64_t survey_begin(deadline_note *note)
{
    return atomic_fetch_or(note, SURVEYED) | SURVEYED;
}

void survey_end(deadline_note *note, uint64_t flagged, uint64_t earliest)
{
    INVARIANT(A2, (flagged & SURVEYED) != 0);

    /* Memory order: it fails if lower() has come in between. Persist order: none (A3). */
    (void)atomic_compare_exchange_strong(note, &flagged, note_for(earliest));
}

/* Most stores have no deadlines, and then this dirties no page. */
static void amend(_Atomic uint64_t *word, uint64_t value)
{
    if (atomic_load(word) != value)
        atomic_store(word, value);
}

void deadlines_drop(const rkv_store *store, bool has_deadlines)
{
    struct deadline_table *table = &store->header->deadlines;
    amend(&table->is_lost, has_deadlines);
    amend(&table->earliest, 0);
    for (unsigned block = 0; block < TABLE_BLOCKS; block++) {
        if (link_load(&table->blocks[block]) != 0)
            pptr_store(&table->blocks[block], NULL);
    }
}

void deadlines_check(const rkv_store *store)
{
    struct deadline_table *table = &store->header->deadlines;
    for (unsigned block = 0; block < TABLE_BLOCKS; block++) {
        if (link_load(&table->blocks[block]) != 0 && deadline_block(store, block) == NULL) {
            atomic_store(&table->is_lost, true);
            pptr_store(&table->blocks[block], NULL);
        }
    }
}
