#include "txn/decide.h"

#include "base/wait.h"
#include "records/catalog.h"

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

static enum commit_state state_of(const struct commit *commit)
{
    return (enum commit_state)stamp_load(&commit->state);
}

static void leave_state(struct commit *commit, enum commit_state from, enum commit_state to)
{
    uint64_t expected = ralloc_seal(from);
    atomic_compare_exchange_strong(&commit->state, &expected, ralloc_seal(to));
}

/* For a commit that has been seen LINKED. */
static uint64_t time_of(const rkv_store *store, struct commit *commit)
{
    uint64_t born = atomic_load(&commit->born);
    if (born != 0)
        return born;
    const uint64_t time = atomic_fetch_add(&store->shared->clock, 2);
    return atomic_compare_exchange_strong(&commit->born, &born, time) ? time : born;
}

static bool name_holds(const rkv_store *store, const struct commit *commit,
                       const struct commit_read *read)
{
    if (catalog_is_unchanged(store, commit->catalog_changes))
        return true;
    struct map_name_value map = {0, 0};
    const rkv_status status =
        catalog_find_name(store, key_of(read->key, read->key_size), NOW, &map);
    return (status == RKV_OK || status == RKV_NOT_FOUND) && map.map == read->expected;
}

/* Sets `*earlier` instead if that commit must be decided first (D3). Damage fails the check, and
 * the committer meets it again when it looks for the reason. */
static bool key_holds(const rkv_store *store, const struct commit *commit, uint64_t time,
                      const struct commit_read *read, struct commit **earlier)
{
    struct index *index = address_of(store, read->index);
    const struct key key = {read->key, read->key_size, read->hash};
    struct place place;
    if (index_find(store, index, &key, &place) != RKV_OK)
        return false;
    struct version *current = place.head;
    if (current == NULL || offset_of(store, current) == read->expected)
        return read_holds(store, current, read->expected, commit->snapshot);
    if (version_verify_if_old(store, current, index->map) != RKV_OK)
        return false;

    /* Before the state: once that is DONE, `previous` may be spliced. */
    const pptr_word previous = link_load(&current->previous);
    const uint64_t born = stamp_load(&current->born);
    if (born > PENDING) {
        struct commit *other = NULL;
        if (commit_of(store, current, born, &other) != RKV_OK)
            return false;
        const enum commit_state state = state_of(other);
        if (state == COMMIT_LINKED && time_of(store, other) < time) {
            *earlier = other;
            return false;
        }
        if (state != COMMIT_DONE && chain_follow(store, current, previous, &current) != RKV_OK)
            return false;
    }
    return read_holds(store, current, read->expected, commit->snapshot);
}

/* Decides a linked commit, or returns one that must be decided first. */
static struct commit *try_decide(const rkv_store *store, struct commit *commit)
{
    const uint64_t time = time_of(store, commit);
    struct commit *earlier = NULL;
    bool holds = true;
    for (uint64_t at = 0; holds && at < commit->reads_size;) {
        if (state_of(commit) != COMMIT_LINKED)
            return NULL;
        const struct commit_read *read = (const void *)&commit->reads[at];
        holds = read->index == 0 ? name_holds(store, commit, read)
                                 : key_holds(store, commit, time, read, &earlier);
        at += commit_read_size(read->key_size);
    }
    if (earlier == NULL)
        leave_state(commit, COMMIT_LINKED, holds ? COMMIT_DONE : COMMIT_ABORTED);
    return earlier;
}

enum commit_state commit_outcome(const rkv_store *store, struct commit *commit)
{
    struct commit *next = NULL;
    enum commit_state state = state_of(commit);
    for (; state == COMMIT_LINKED; state = state_of(commit))
        next = try_decide(store, next != NULL ? next : commit);
    if (state == COMMIT_DONE)
        persist(store, &commit->state, sizeof commit->state); /* D4 */
    return state;
}

enum commit_state commit_cut_short(const rkv_store *store, struct commit *commit)
{
    leave_state(commit, COMMIT_LINKING, COMMIT_ABORTED);
    return commit_outcome(store, commit);
}

enum commit_state commit_await(const rkv_store *store, struct commit *commit, struct commit *own)
{
    uint64_t progress = atomic_load(&commit->progress);
    uint64_t moved = now_ns();
    for (uint64_t round = 0; state_of(commit) == COMMIT_LINKING; round++) {
        pause_round(round);
        const uint64_t now = now_ns();
        if (atomic_load(&commit->progress) != progress) {
            progress = atomic_load(&commit->progress);
            moved = now;
        } else if (now - moved > commit->patience) {
            leave_state(commit, COMMIT_LINKING, COMMIT_ABORTED);
        }

        /* Commits link in one order, so waiting behind another is no deadlock, and counts as
         * moving. */
        if (own != NULL)
            owner_add(&own->progress, 1);
    }
    return commit_outcome(store, commit);
}
