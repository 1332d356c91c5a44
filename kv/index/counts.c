#include "index/counts.h"

#define COUNT_MASK ((UINT64_C(1) << 56) - 1)

enum {
    CLAIMED_STRIPES = COUNT_STRIPES - 1
};

/* A damaged count stays so, for the reader to find. */
static uint64_t sum_of(uint64_t word, uint64_t change)
{
    return ralloc_is_sealed(word) ? ralloc_seal(ralloc_unseal(word) + change) : word;
}

/* I2. Memory order: relaxed, as a count orders nothing. Persist order: none, as recovery counts
 * anew. */
static void add_by_cas(_Atomic uint64_t *count, uint64_t change)
{
    uint64_t word = atomic_load_explicit(count, memory_order_relaxed);
    while (!atomic_compare_exchange_weak_explicit(count, &word, sum_of(word, change),
                                                  memory_order_relaxed, memory_order_relaxed))
        continue;
}

static struct counts *claim(const struct op *op, struct index *index)
{
    for (uint32_t i = 0; i < CLAIMED_STRIPES; i++) {
        /* Memory order: acquires the counts that store_and_release() has released. Persist order:
         * none, as recovery lets all stripes go. */
        struct counts *stripe = &index->counts[(op->number + i) % CLAIMED_STRIPES];
        uint64_t nobody = 0;
        if (atomic_compare_exchange_strong(&stripe->holder, &nobody, op->number + 1))
            return stripe;
    }
    return NULL;
}

static COLD struct counts *claimed_by(const struct op *op, struct index *index)
{
    for (size_t i = 0; i < CLAIMED_STRIPES; i++) {
        if (atomic_load(&index->counts[i].holder) == op->number + 1)
            return &index->counts[i];
    }
    return NULL;
}

static void store_and_release(const struct epoch_slot *slot, struct counts *stripe)
{
    atomic_store_explicit(&stripe->records, slot->counts_due[0], memory_order_relaxed);
    atomic_store_explicit(&stripe->bytes, slot->counts_due[1], memory_order_relaxed);
    atomic_store_explicit(&stripe->holder, 0, memory_order_release);
}

void counts_change(const struct op *op, struct index *index, const struct version *version,
                   uint64_t records, uint64_t bytes)
{
    struct epoch_slot *slot = op->slot;
    struct counts *stripe = UNLIKELY(op->resumed) ? claimed_by(op, index) : NULL;
    will_write(op->store, index);
    if (LIKELY(slot->counted != offset_of(op->store, version))) {
        if (LIKELY(stripe != NULL || (stripe = claim(op, index)) != NULL)) {
            slot->counts_due[0] = sum_of(atomic_load(&stripe->records), records);
            slot->counts_due[1] = sum_of(atomic_load(&stripe->bytes), bytes);
        }
        in_order();
        slot->counted = offset_of(op->store, version);
        in_order();
        if (UNLIKELY(stripe == NULL)) {
            add_by_cas(&index->counts[CLAIMED_STRIPES].records, records);
            add_by_cas(&index->counts[CLAIMED_STRIPES].bytes, bytes);
        }
    }
    INVARIANT(I1, stripe == NULL || atomic_load(&stripe->holder) == op->number + 1);
    INVARIANT(I2, stripe != &index->counts[CLAIMED_STRIPES]);
    if (LIKELY(stripe != NULL))
        store_and_release(slot, stripe);
}

bool index_sums(const struct index *index, uint64_t *records, uint64_t *bytes)
{
    bool sealed = true;
    *records = *bytes = 0;
    for (size_t i = 0; i < COUNT_STRIPES; i++) {
        const uint64_t words[] = {atomic_load(&index->counts[i].records),
                                  atomic_load(&index->counts[i].bytes)};
        sealed = sealed && ralloc_is_sealed(words[0]) && ralloc_is_sealed(words[1]);
        *records = (*records + ralloc_unseal(words[0])) & COUNT_MASK;
        *bytes = (*bytes + ralloc_unseal(words[1])) & COUNT_MASK;
    }
    return sealed;
}

bool index_counts(const struct index *index, uint64_t *records, uint64_t *bytes)
{
    const bool sealed = index_sums(index, records, bytes);
    *records = *records <= COUNT_MASK / 2 ? *records : 0;
    *bytes = *bytes <= COUNT_MASK / 2 ? *bytes : 0;
    return sealed;
}

rkv_status index_measure(const rkv_store *store, const struct index *index, rkv_map_stats *stats)
{
    stats->kind = index->kind;
    if (!index_counts(index, &stats->records, &stats->bytes))
        return fail_damaged(store, "the count of records", index->counts);
    return RKV_OK;
}
