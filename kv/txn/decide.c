#include "txn/decide.h"

#include "base/wait.h"
#include "records/closing.h"
#include "txn/validate.h"

rkv_status commit_of(const rkv_store *store, const struct version *version, uint64_t born,
                     struct commit **commit)
{
    const uint64_t offset = born - PENDING;
    *commit = (struct commit *)((uintptr_t)store->base + offset);
    if (offset % 8 != 0 || !in_heap(store, *commit, sizeof **commit) ||
        (*commit)->incarnation != store->shared->incarnation)
        return fail_damaged(store, "the record", version);
    return RKV_OK;
}

void commit_leave_state(struct commit *commit, enum commit_state from, enum commit_state to)
{
    /* Memory order: LINKED hands the links to commit_outcome(), and DONE is where the commit takes
     * effect. Persist order: the links come before LINKED, and D4 follows DONE. */
    uint64_t expected = ralloc_seal(from);
    atomic_compare_exchange_strong(&commit->state, &expected, ralloc_seal(to));
}

uint64_t commit_time(const rkv_store *store, struct commit *commit)
{
    INVARIANT(D1, commit_state(commit) != COMMIT_LINKING);
    uint64_t born = atomic_load(&commit->born);
    if (born != 0)
        return born;

    /* Memory order: the time is taken before any check that follows (D2), and the first to set it
     * wins. Persist order: none, as recovery gives versions new times. */
    const uint64_t time = atomic_fetch_add(&store->shared->clock, 2);
    return atomic_compare_exchange_strong(&commit->born, &born, time) ? time : born;
}

/* Decides a linked commit, or returns one that must be decided first. Damage fails the check, and
 * the committer meets it again when it looks for the reason. */
static struct commit *try_decide(const rkv_store *store, struct commit *commit)
{
    /* A scan may note in the handle that it has read ahead. */
    struct validation validation = {(rkv_store *)store, commit->catalog_changes,
                                    .time = commit_time(store, commit)};
    bool holds = !commit->is_closing || closing_marks(store) != 0; /* CL3 */
    for (uint64_t at = 0; holds && !commit->is_guarded && at < commit->reads_size;) {
        if (commit_state(commit) != COMMIT_LINKED)
            return NULL;
        const struct read read = read_unpack(store, &commit->reads[at]);
        holds = validate(&validation, &read) == RKV_OK;
        at += read_packed_size(&read);
    }
    INVARIANT(D3, validation.earlier == NULL ||
                      atomic_load(&validation.earlier->born) < validation.time);
    if (validation.earlier == NULL)
        commit_leave_state(commit, COMMIT_LINKED, holds ? COMMIT_DONE : COMMIT_ABORTED);
    return validation.earlier;
}

enum commit_state commit_outcome(const rkv_store *store, struct commit *commit)
{
    struct commit *next = NULL;
    enum commit_state state = commit_state(commit);
    for (; state == COMMIT_LINKED; state = commit_state(commit))
        next = try_decide(store, next != NULL ? next : commit);
    if (state == COMMIT_DONE)
        persist(store, &commit->state, sizeof commit->state); /* D4 */
    return state;
}

enum commit_state commit_cut_short(const rkv_store *store, struct commit *commit)
{
    commit_leave_state(commit, COMMIT_LINKING, COMMIT_ABORTED);
    return commit_outcome(store, commit);
}

enum commit_state commit_await(const rkv_store *store, struct commit *commit, struct commit *own)
{
    struct watch watch = {0, 0};
    for (uint64_t round = 0; commit_state(commit) == COMMIT_LINKING; round++) {
        pause_round(round);
        if (has_stood_still(&watch, atomic_load(&commit->progress), commit->patience * MICROSECOND))
            commit_leave_state(commit, COMMIT_LINKING, COMMIT_ABORTED);

        /* Commits link in one order, so waiting behind another is no deadlock, and counts as
         * moving. */
        commit_note_progress(store, own);
    }
    return commit_outcome(store, commit);
}
