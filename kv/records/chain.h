/*
 * Giving versions their time, and following a key's chain back to an earlier one. The idea is the
 * versioned CAS of Wei et al. (2021).
 *
 *   C1  A version is linked with `born` pending. Whoever meets it "stamps" it before acting on it:
 *       sets `born` from the clock, by CAS. The write takes effect at that reading of the clock.
 *   C2  Only a stamped version is replaced, so a chain's times never rise towards its tail.
 *   C3  On persistent memory the link is durable before `born` is set.
 */
#ifndef KV_RECORDS_CHAIN_H
#define KV_RECORDS_CHAIN_H

#include "index/index.h"

#define NOW (NEVER - 1) /* a time that sees every stamped version */

/* Marks of a version's own `previous`. */
enum {
    MARK_SPLICED = 1, /* it is out of its chain */
    MARK_BURIED = 2,  /* it may be in a graveyard */
};

/* Sets a pending `born` to `time` unless another has set it, and returns what it is. Memory order:
 * the first wins, so read_visible() gives all threads one answer. Persist order: after the link
 * (C3); recovery does not need it. */
static inline uint64_t born_set(struct version *version, uint64_t pending, uint64_t time)
{
    uint64_t seen = ralloc_seal(pending);
    return atomic_compare_exchange_strong(&version->born, &seen, ralloc_seal(time))
               ? time
               : ralloc_unseal(seen);
}

/* Ends each guarded commit that has read the version's key: see txn/guard.h. */
COLD void guards_disturb(const rkv_store *store, const struct version *version);

static inline bool has_guards(const struct shared *shared)
{
    uint64_t any = 0;
#pragma GCC unroll 8
    for (size_t i = 0; i < COMMIT_GUARDS; i++)
        any |= atomic_load(&shared->guards[i]);
    return any != 0;
}

/* For a version of no commit. `slot` is where it was met, or NULL if that is durable already. */
static inline uint64_t version_stamp(const rkv_store *store, struct version *version,
                                     const pptr *slot)
{
    if (slot != NULL)
        persist(store, slot, sizeof *slot);
    if (UNLIKELY(has_guards(store->shared)))
        guards_disturb(store, version);
    return born_set(version, PENDING, atomic_load(&store->shared->clock));
}

/* `word` was read from the version's `previous`. The result is verified if old, or NULL. */
static inline rkv_status chain_follow(const rkv_store *store, const struct version *version,
                                      pptr_word word, struct version **previous)
{
    *previous = link_follow(store, &version->previous, word, VERSION_HEADER);
    if (*previous == NULL)
        return link_is_null(word) ? RKV_OK : fail_damaged(store, "the record", version);
    return version_verify_if_old(store, *previous, version->map);
}

/* Moves `*version`, which is stamped or NULL, back to the one visible at `time`, and verifies that.
 * Only a pinned time may be before the head's. */
rkv_status chain_rewind(const rkv_store *store, struct version **version, uint64_t time);

#endif
