/*
 * Priority, against starving. One transaction at a time may claim the keys that it is about to
 * read. Other threads' writes to them then wait until it has ended.
 *
 * It is only advice, and no result depends on it. A write waits outside any op, and only while the
 * holder moves or its lease lasts. Then it takes the priority away. So a holder may stop or die.
 */
#ifndef KV_RECORDS_PRIORITY_H
#define KV_RECORDS_PRIORITY_H

#include "index/root.h"

/* Keys, and perhaps more than were added. All zeros is none. */
struct claim {
    uint64_t count; /* of maps; more than there is room for claims everything */
    struct claimed_map {
        uint64_t map;
        uint64_t first; /* the ranks of the keys in its ranges */
        uint64_t last;
    } maps[PRIORITY_MAPS];
    uint64_t filter[PRIORITY_WORDS]; /* a bit for each single key */
};

void claim_key(struct claim *claim, const struct index *index, struct key hashed);
void claim_range(struct claim *claim, const struct index *index, struct key_range range);

/* For a commit that has been aborted, and tells of its progress. */
static inline uint64_t lease_after(unsigned aborts)
{
    return 4 * MILLISECOND << least(aborts, 16);
}

/* Waits for its turn, and then for the writes under way. The caller holds no epoch slot. Returns
 * what priority_release() needs. It replaces a priority that this thread has already. */
uint64_t priority_take(rkv_store *store, const struct claim *claim, uint64_t lease_ns);
void priority_release(const rkv_store *store, uint64_t taken);

static inline bool priority_is_taken(const rkv_store *store)
{
    return atomic_load(&store->shared->priority.holder) != 0;
}

/* Starts the lease again, if this thread has the priority. */
void priority_note_progress(const rkv_store *store);

COLD bool priority_claims(const rkv_store *store, const struct index *index, struct key hashed);

/* Whether a write to the key should end its op, and call priority_await(). */
static inline bool priority_holds_up(const rkv_store *store, const struct index *index,
                                     const struct key *hashed)
{
    return UNLIKELY(priority_is_taken(store)) && priority_claims(store, index, *hashed);
}

/* Waits until the present holder has lost it, unless that is this thread. */
COLD void priority_await(const rkv_store *store);

#endif
