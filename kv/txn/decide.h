/*
 * Deciding a commit. Anyone who needs the outcome may work it out, so a stopped committer stops
 * nobody.
 *
 *   D1  While a commit is LINKING it has no time, and will get one later than all taken so far. So
 *       readers pass over its versions. A writer lets it go on, or aborts it if it stands still.
 *   D2  Once it is LINKED it gets a time that nothing else has, and its reads are checked after
 *       that. One CAS makes it DONE or ABORTED.
 *   D3  A check that meets another linked commit decides that first if it is earlier, and passes
 *       over it if it is later. Times differ, so this cannot go round in a circle.
 *   D4  On persistent memory DONE is durable before anyone acts on it.
 */
#ifndef KV_TXN_DECIDE_H
#define KV_TXN_DECIDE_H

#include "records/pending.h"

/* A read that must still hold, as a commit carries it for its helpers. */
struct commit_read {
    uint64_t index;    /* its offset; 0 for a map's name */
    uint64_t expected; /* the offset of the version that was read, or the map's id; 0 if absent */
    uint64_t hash;
    uint64_t key_size;
    uint8_t key[];
};

static inline size_t commit_read_size(size_t key_size)
{
    return (sizeof(struct commit_read) + key_size + 7) & ~(size_t)7;
}

/* Whether a key whose newest version is `current` is as a transaction read it at `snapshot`. */
static inline bool read_holds(const rkv_store *store, const struct version *current,
                              uint64_t expected, uint64_t snapshot)
{
    if (version_is_live(current))
        return offset_of(store, current) == expected ||
               (expected != 0 && (current->flags & VERSION_MOVED) != 0);
    return expected == 0 && (current == NULL || stamp_load(&current->born) <= snapshot);
}

/* Like commit_outcome(), but aborts it if it is still linking. */
enum commit_state commit_cut_short(const rkv_store *store, struct commit *commit);

#endif
