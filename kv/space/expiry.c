#include "space/expiry.h"

#include "base/snapshot_slot.h"
#include "records/priority.h"
#include "records/reclaim.h"
#include "records/write.h"
#include "space/due.h"

enum {
    LASTING_SNAPSHOT_MS = 100 /* In a full store a pass waits for a younger one to end. */
};

struct pass {
    struct progress *progress;
    uint64_t superblock;
    uint64_t earliest;   /* of the deadlines that stay in it */
    bool is_urgent;      /* the store is full, so its tombstones may come from the reserve */
    uint64_t held_until; /* it leaves the records that were born by then */
    struct thread_digest *thread_digest;
    struct index *index;
    struct due_search search;
};

static rkv_status note_again(const struct op *op, const struct candidate *candidate, void *context)
{
    (void)context;
    TRY(deadline_prepare(op, candidate->block));
    deadline_note_block(op->store, candidate->block, candidate->deadline);
    return RKV_OK;
}

static rkv_status remove_if_due(const struct op *op, const struct candidate *candidate,
                                void *context)
{
    struct pass *pass = context;
    const struct write write = {
        {candidate->key, .flags = VERSION_TOMBSTONE, .spares_reserve = !pass->is_urgent},
        .condition = WRITE_IF_EXPIRED};
    rkv_status status = candidate->deadline <= pass->search.wall_ms &&
                                (!pass->is_urgent || candidate->born > pass->held_until)
                            ? candidate_index(op->store, candidate, &pass->index)
                            : RKV_BUSY;
    if (status == RKV_OK)
        status = priority_holds_up(op->store, pass->index, &candidate->key)
                     ? RKV_BUSY
                     : write_key(op, pass->thread_digest, pass->index, &write);

    /* If the clock has gone back, it has not expired after all. */
    if (status == RKV_BUSY || (status == RKV_NOT_FOUND && candidate->deadline > wall_clock_ms()))
        pass->earliest = least(pass->earliest, candidate->deadline);
    return status == RKV_BUSY || status == RKV_NOT_FOUND ? RKV_OK : status;
}

static rkv_status search_superblock(void *context)
{
    struct pass *pass = context;
    struct op op;
    pass->earliest = NO_DEADLINE;
    pass->index = NULL;
    TRY(write_begin(pass->search.store, true, &op, &pass->thread_digest));
    const rkv_status status = due_search_in(&op, &pass->search, pass->superblock);
    write_end(&op);
    return status;
}

/* A3. It cannot be cancelled, as it would have to start again. */
static rkv_status restore_notes(struct pass *pass)
{
    rkv_store *store = pass->search.store;
    pass->search.wall_ms = 0;
    pass->is_urgent = false;
    pass->search.visit = note_again;
    for (pass->superblock = 1; pass->superblock < superblock_count(store); pass->superblock++) {
        TRY(search_superblock(pass));
        (void)progress_add(pass->progress, 1 << NOTED_SHIFT);
    }
    atomic_store(&store->header->deadlines.is_lost, 0);
    return RKV_OK;
}

/* The latest time of a snapshot that lasts, or 0. A committing one lets go by itself. */
static uint64_t find_lasting_snapshot(const rkv_store *store)
{
    for (uint64_t round = 0, asked_ms = coarse_now_ms();; round++) {
        const uint64_t now = coarse_now_ms();
        const uint64_t lasting =
            snapshot_slots_latest(store, now - least(now, LASTING_SNAPSHOT_MS));
        if (snapshot_slots_latest(store, asked_ms) <= lasting)
            return lasting;
        pause_round(round);
    }
}

/* Removing a record that a snapshot sees frees nothing, so the reserve is not spent on that. */
static rkv_status search_sparing_reserve(struct pass *pass)
{
    pass->is_urgent = false;
    const rkv_status status = search_superblock(pass);
    if (status != RKV_FULL)
        return status;
    pass->is_urgent = true;
    pass->held_until = find_lasting_snapshot(pass->search.store);
    return search_superblock(pass);
}

/* The tries in a full store may take long, and the caller may hold what they wait for. */
static rkv_status try_superblock(void *context)
{
    struct pass *pass = context;
    const rkv_status status = search_sparing_reserve(pass);
    if (status == RKV_FULL)
        TRY(progress_report(pass->progress));
    return status;
}

/* A2. Behind damage the note stays due, and the pass goes on. */
static rkv_status survey_superblock(struct pass *pass, deadline_note *note)
{
    const uint64_t flagged = note != NULL ? survey_begin(note) : 0;
    const rkv_status status = write_run(pass->search.store, true, NULL, try_superblock, pass);
    if (status == RKV_OK && note != NULL)
        survey_end(note, flagged, pass->earliest);
    if (status != RKV_CORRUPT)
        TRY(status);
    return progress_add(pass->progress, 1 << NOTED_SHIFT);
}

/* In a full store the notes may stay lost, and then it looks everywhere. */
static rkv_status survey_store(struct pass *pass)
{
    rkv_store *store = pass->search.store;
    struct deadline_table *table = &store->header->deadlines;
    const bool is_lost = atomic_load(&table->is_lost) != 0 && restore_notes(pass) != RKV_OK;
    pass->search.wall_ms = wall_clock_ms();
    pass->search.visit = remove_if_due;

    const uint64_t flagged = survey_begin(&table->earliest);
    uint64_t earliest = NO_DEADLINE;
    for (pass->superblock = 1; pass->superblock < superblock_count(store); pass->superblock++) {
        deadline_note *note = deadline_note_of(store, pass->superblock);
        if (is_lost || noted_deadline(note) <= pass->search.wall_ms)
            TRY(survey_superblock(pass, note));
        earliest = least(earliest, noted_deadline(note));
    }
    survey_end(&table->earliest, flagged, earliest);
    return RKV_OK;
}

void expiry_remove_due(rkv_store *store, struct progress *progress, bool wait)
{
    struct pass *pass = expiry_is_due(store) ? malloc(sizeof *pass) : NULL;
    if (pass != NULL && catalog_lock(store, wait) == RKV_OK) {
        pass->progress = progress;
        pass->search.store = store;
        pass->search.context = pass;

        /* Memory order: await_pass() reads the two the other way round. */
        atomic_store(&store->shared->expiring, store->handle_slot);
        atomic_fetch_add(&store->shared->expiry_passes, 1);
        (void)survey_store(pass);
        atomic_store(&store->shared->expiring, 0);
        note_stores(store);
        catalog_unlock(store);
    }
    free(pass);
}
