/*
 * Writing one key: build a version, stamp the one that is there, swing the slot with one CAS,
 * stamp the new one, then set the old one's `died` and retire it.
 *
 *   U1  From before the CAS until the digest has its change, the epoch slot names both versions and
 *       what its sums must come to. Each step between can be repeated, so a reaper can take it up,
 *       and a reaper's reaper.
 *   U2  Retiring cannot be repeated, and comes after. A death there leaks one block.
 */
#ifndef KV_RECORDS_WRITE_H
#define KV_RECORDS_WRITE_H

#include "base/deadlines.h"
#include "durability/changes.h"
#include "index/waiters.h"
#include "records/chain.h"

enum condition {
    WRITE_ALWAYS,
    WRITE_IF_ABSENT,  /* or RKV_EXISTS */
    WRITE_IF_PRESENT, /* or RKV_NOT_FOUND */
    WRITE_IF_EQUAL,   /* to `expected`; or RKV_NOT_FOUND, or RKV_CONFLICT */
    WRITE_IF_SAME,    /* the version at `expected.data`, even if it has expired; likewise */
    WRITE_IF_EXPIRED, /* or RKV_NOT_FOUND */
};

struct write {
    struct content content;
    enum condition condition;
    rkv_bytes expected;
};

/* Begins a writing op that is ready to allocate and retire; an `urgent` one in a full store too.
 * On success the caller ends it with write_end(). */
rkv_status write_begin(rkv_store *store, bool urgent, struct op *op,
                       struct thread_digest **thread_digest);

/* Like index_find_writable(), and the head is then stamped and fit to be replaced. `own` is the
 * caller's commit, or NULL. */
rkv_status write_find(const struct op *op, struct index *index, const struct key *key,
                      bool inserting, struct commit *own, struct place *place);

/* U1: the steps for each key of a write that has its time. `index` and `old` may be NULL. */
static inline void write_record_effects(const struct op *op, struct index *index,
                                        struct version *old, const struct version *version,
                                        uint64_t born)
{
    INVARIANT(C1, born < NEVER && stamp_load(&version->born) == born);
    INVARIANT(C2, old == NULL || stamp_load(&old->born) <= born);
    INVARIANT(U1, op->slot->intent != 0);

    /* Persist order: a heap scan tells by `died` that a checkpoint does not see the old version. A
     * flush waits for this op, so a checkpoint's sync comes later. */
    if (old != NULL)
        stamp_store(&old->died, born);
    if (LIKELY(index != NULL)) {
        index_count(op, index, old, version);
        waiters_notify(index);
    }
    deadline_note_version(op->store, version);
    changes_note(op, born, old, version);
}

/* U2, for a write that has its time. `old` may be NULL. */
void write_retire(const struct op *op, const struct version *old, const struct version *version);

rkv_status write_key(const struct op *op, struct thread_digest *thread_digest, struct index *index,
                     const struct write *write);

/* Finishes or discards the write that a dead op's epoch slot names. */
void write_resume(const struct op *op);

/* One try at a write, which begins and ends its own op. */
typedef rkv_status write_attempt(void *context);

/* Frees space in some way that this folder does not know of. */
typedef void space_source(rkv_store *store);

/* Follows an attempt that gave RKV_FULL: frees what it can, from `source` too unless that is NULL,
 * and tries again for as long as others' calls may still give room. It may wait. An `urgent` write
 * is one that only deletes. */
COLD rkv_status write_retry_when_full(rkv_store *store, bool urgent, space_source *source,
                                      write_attempt *attempt, void *context);

/* Runs `attempt`, and again if the store is full and room can be made. */
static inline rkv_status write_run(rkv_store *store, bool urgent, space_source *source,
                                   write_attempt *attempt, void *context)
{
    const rkv_status status = attempt(context);
    return LIKELY(status != RKV_FULL)
               ? status
               : write_retry_when_full(store, urgent, source, attempt, context);
}

static inline bool write_is_urgent(const struct write *write)
{
    return (write->content.flags & VERSION_TOMBSTONE) != 0;
}

/* The whole of a write to an index that cannot be freed meanwhile. It does not sync. */
rkv_status write_to(rkv_store *store, struct index *index, const struct write *write);

#endif
