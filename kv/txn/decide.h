/*
 * Deciding a commit. Anyone who needs the outcome may work it out, so a stopped committer stops
 * nobody.
 *
 *   D1  While a commit is LINKING it has no time, and will get one later than all taken so far. So
 *       readers pass over its versions. A writer lets it go on, or aborts it if it stands still.
 *   D2  Once it is LINKED it gets a time that nothing else has, and its reads are checked after
 *       that. One CAS makes it DONE or ABORTED. It has few reads, or else a guard (guard.h).
 *   D3  A check that meets another linked commit decides that first if it is earlier, and passes
 *       over it if it is later. Times differ, so this cannot go round in a circle.
 *   D4  On persistent memory DONE is durable before anyone acts on it.
 */
#ifndef KV_TXN_DECIDE_H
#define KV_TXN_DECIDE_H

#include "records/pending.h"
#include "records/priority.h"

static inline enum commit_state commit_state(const struct commit *commit)
{
    return (enum commit_state)stamp_load(&commit->state);
}

/* Does nothing unless it is in the state `from`. */
void commit_leave_state(struct commit *commit, enum commit_state from, enum commit_state to);

/* For a commit that has been seen LINKED. */
uint64_t commit_time(const rkv_store *store, struct commit *commit);

/* Tells those who wait for the caller's commit, which may be NULL, that it moves. */
static inline void commit_note_progress(const rkv_store *store, struct commit *own)
{
    if (own == NULL)
        return;
    owner_add(&own->progress, 1);
    if (UNLIKELY(priority_is_taken(store)))
        priority_note_progress(store);
}

/* Like commit_outcome(), but aborts it if it is still linking. */
enum commit_state commit_cut_short(const rkv_store *store, struct commit *commit);

#endif
