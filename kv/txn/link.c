/* Linking a commit's versions: one by one, or new keys by the leaf. */
#include "txn/commit.h"

#include "base/retire.h"
#include "txn/decide.h"

#include <stdlib.h>

enum {
    WINDOW = 4 * MAX_LEAF_SLOTS, /* writes that are ready to be linked in runs */
    SHORTEST_RUN = 64,
    PREFETCH_AHEAD = 12,
};

static rkv_status check_expectation(const struct attempt *attempt, enum expectation expectation,
                                    const struct version *head)
{
    if (expectation == SKIP_IF_ABSENT)
        return version_is_live(head) ? RKV_OK : RKV_NOT_FOUND;

    /* Others may have found it absent since, and acted on that. */
    if (expectation == EXPECT_PRESENT && !version_is_present(head) &&
        version_is_present_at(head, attempt->plan->wall_ms))
        return RKV_CONFLICT;
    return expectation == EXPECT_NOTHING ||
                   key_is_unchanged(head, expectation == EXPECT_PRESENT, attempt->plan->snapshot)
               ? RKV_OK
               : RKV_CONFLICT;
}

static rkv_status swing(struct attempt *attempt, struct commit_write *write,
                        struct version *version)
{
    const rkv_store *store = attempt->op->store;
    const struct key key = key_hashed(store, version_key(version));
    const enum expectation expectation = write->index & EXPECTATIONS;
    struct place place;
    do {
        write->old = UNTRIED;
        if (commit_state(attempt->commit) != COMMIT_LINKING)
            return RKV_BUSY;
        TRY(write_find(attempt->op, commit_write_index(store, write), &key,
                       expectation != SKIP_IF_ABSENT, attempt->commit, &place));
        TRY(check_expectation(attempt, expectation, place.head));

        /* Persist order: recovery follows `previous` from a version that is not committed. */
        link_store(&version->previous, place.head, 0);
        persist(store, &version->previous, sizeof(pptr));
        write->old = place.head != NULL ? offset_of(store, place.head) : 0;
    } while (!slot_swing(store, &place, version));

    flush_lines(store, place.slot, sizeof *place.slot);
    attempt->change += version_weight(version) - version_weight(place.head);
    return RKV_OK;
}

static rkv_status link_one(struct attempt *attempt)
{
    const rkv_store *store = attempt->op->store;
    struct commit_write *write = &commit_writes(attempt->commit)[attempt->linked++];
    struct version *version = address_of(store, write->version);
    const rkv_status status = swing(attempt, write, version);
    commit_note_progress(store, attempt->commit);
    if (status != RKV_NOT_FOUND)
        return status;

    commit_write_strike(write);
    version_discard(attempt->op, version);
    return RKV_OK;
}

/* Writes from `first` on, all to one index, any of which may be to a new key. */
struct window {
    size_t first;
    size_t count;
    struct leaf_entry entries[WINDOW];
};

static bool may_be_new(const struct commit_write *write)
{
    return (write->index & EXPECTATIONS) == EXPECT_NOTHING ||
           (write->index & EXPECTATIONS) == EXPECT_ABSENT;
}

/* Moves it on to the next write that is not linked, and fills it up. */
static void slide(const struct attempt *attempt, struct window *window)
{
    const rkv_store *store = attempt->op->store;
    const size_t passed = least(attempt->linked - window->first, window->count);
    window->first = attempt->linked;
    window->count -= passed;
    memmove(window->entries, window->entries + passed, window->count * sizeof *window->entries);

    struct commit_write *writes = commit_writes(attempt->commit) + window->first;
    const size_t left = attempt->commit->write_count - window->first;
    for (size_t i = window->count;
         i < least(left, WINDOW) && may_be_new(&writes[i]) &&
         commit_write_index(store, &writes[i]) == commit_write_index(store, &writes[0]);
         i = ++window->count) {
        if (i + PREFETCH_AHEAD < left)
            prefetch(address_of(store, writes[i + PREFETCH_AHEAD].version), 2 * LINE);
        struct version *version = address_of(store, writes[i].version);
        window->entries[i] =
            (struct leaf_entry){version, key_hashed(store, version_key(version)).hash, 0};

        /* Persist order: as in swing(). The swing of a node link completes the flush. */
        flush_lines(store, &version->previous, sizeof(pptr));
        writes[i].old = 0;
    }
}

/* Links a run of new keys, if the next writes are one. */
static bool link_run(struct attempt *attempt, struct window *window)
{
    const rkv_store *store = attempt->op->store;
    if (attempt->linked + MAX_LEAF_SLOTS > window->first + window->count)
        slide(attempt, window);
    const size_t at = attempt->linked - window->first;
    if (at == window->count || commit_state(attempt->commit) != COMMIT_LINKING)
        return false;

    struct index *index =
        commit_write_index(store, &commit_writes(attempt->commit)[attempt->linked]);
    const size_t added =
        index_insert_run(attempt->op, index, window->entries + at, window->count - at);
    for (size_t i = 0; i < added; i++)
        attempt->change += version_weight(window->entries[at + i].version);
    attempt->linked += added;
    commit_note_progress(store, attempt->commit);
    return added != 0;
}

rkv_status attempt_link(struct attempt *attempt)
{
    const size_t count = attempt->commit->write_count;
    struct window *window = count - attempt->linked > SHORTEST_RUN ? malloc(sizeof *window) : NULL;
    if (window != NULL)
        window->first = window->count = 0;

    /* Where it finds no runs, it looks for them less and less often. */
    rkv_status status = RKV_OK;
    for (size_t singles = 1; status == RKV_OK && attempt->linked < count;) {
        if (window != NULL && link_run(attempt, window)) {
            singles = 1;
            continue;
        }
        const size_t end = least(attempt->linked + singles, count);
        while (status == RKV_OK && attempt->linked < end)
            status = link_one(attempt);
        singles = least(2 * singles, SHORTEST_RUN);
    }
    free(window);
    return status;
}
