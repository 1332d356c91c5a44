#include "records/priority.h"

enum {
    CLAIM_WORDS = sizeof(struct claim) / sizeof(uint64_t),
    FILTER_BITS = 64 * PRIORITY_WORDS,
};

_Static_assert(sizeof(struct claim) == sizeof(((struct priority *)0)->claim), "a claim fits");

/* A holder's own writes go through, by any handle. */
static THREAD_LOCAL unsigned priorities_held;
static THREAD_LOCAL uint64_t last_taken;

/* NULL if there is no room for the map. */
static struct claimed_map *claim_map(struct claim *claim, uint32_t map)
{
    for (size_t i = 0; i < least(claim->count, PRIORITY_MAPS); i++) {
        if (claim->maps[i].map == map)
            return &claim->maps[i];
    }
    if (claim->count++ >= PRIORITY_MAPS)
        return NULL;
    claim->maps[claim->count - 1] = (struct claimed_map){map, UINT64_MAX, 0};
    return &claim->maps[claim->count - 1];
}

void claim_key(struct claim *claim, const struct index *index, struct key hashed)
{
    const uint64_t bit = key_fingerprint(index->map, hashed) % FILTER_BITS;
    claim->filter[bit / 64] |= UINT64_C(1) << bit % 64;
    (void)claim_map(claim, index->map);
}

void claim_range(struct claim *claim, const struct index *index, struct key_range range)
{
    struct claimed_map *claimed = claim_map(claim, index->map);
    if (claimed != NULL) {
        claimed->first = least(claimed->first, key_rank(index->kind, range.from));
        claimed->last = most(claimed->last, key_rank(index->kind, range.to));
    }
}

/* Relaxed: a mixture of two holders' claims is only bad advice. */
bool priority_claims(const rkv_store *store, const struct index *index, struct key hashed)
{
    if (priorities_held != 0)
        return false;
    uint64_t words[CLAIM_WORDS];
    struct claim claim;
    for (size_t i = 0; i < CLAIM_WORDS; i++)
        words[i] = atomic_load_explicit(&store->shared->priority.claim[i], memory_order_relaxed);
    memcpy(&claim, words, sizeof claim);

    const uint64_t rank = key_rank(index->kind, hashed);
    const uint64_t bit = key_fingerprint(index->map, hashed) % FILTER_BITS;
    for (size_t i = 0; i < least(claim.count, PRIORITY_MAPS); i++) {
        if (claim.maps[i].map == index->map)
            return (claim.maps[i].first <= rank && rank <= claim.maps[i].last) ||
                   (claim.filter[bit / 64] >> bit % 64 & 1) != 0;
    }
    return claim.count > PRIORITY_MAPS;
}

/* Memory and persist order: none, here and in priority_take(), as nothing rests on priority. */
static void end_priority(struct priority *priority, uint64_t holder)
{
    (void)atomic_compare_exchange_strong(&priority->holder, &holder, 0);
}

void priority_await(const rkv_store *store)
{
    struct priority *priority = &store->shared->priority;
    const uint64_t holder = atomic_load(&priority->holder);
    if (priorities_held != 0 && holder == last_taken)
        return;
    struct watch watch = {0, 0};
    for (uint64_t round = 0; holder != 0 && atomic_load(&priority->holder) == holder; round++) {
        pause_round(round);
        if (has_stood_still(&watch, atomic_load(&priority->progress),
                            atomic_load(&priority->lease_ns)))
            end_priority(priority, holder);
    }
}

uint64_t priority_take(rkv_store *store, const struct claim *claim, uint64_t lease_ns)
{
    struct priority *priority = &store->shared->priority;
    if (priorities_held != 0)
        end_priority(priority, last_taken);
    const uint64_t taken = last_taken = ralloc_random() | 1;
    for (uint64_t nobody = 0; !atomic_compare_exchange_strong(&priority->holder, &nobody, taken);
         nobody = 0)
        priority_await(store);
    priorities_held++;

    uint64_t words[CLAIM_WORDS];
    memcpy(words, claim, sizeof words);
    atomic_store(&priority->lease_ns, lease_ns);
    for (size_t i = 0; i < CLAIM_WORDS; i++)
        atomic_store_explicit(&priority->claim[i], words[i], memory_order_relaxed);
    ops_await(store, OP_WRITING, lease_ns / 2);
    priority_note_progress(store);
    return taken;
}

void priority_release(const rkv_store *store, uint64_t taken)
{
    priorities_held--;
    if (!store->view->inherited)
        end_priority(&store->shared->priority, taken);
}

void priority_note_progress(const rkv_store *store)
{
    if (UNLIKELY(priorities_held != 0))
        owner_add(&store->shared->priority.progress, 1);
}
