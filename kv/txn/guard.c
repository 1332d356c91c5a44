#include "txn/guard.h"

#include "base/sort.h"
#include "txn/decide.h"

struct coverage {
    uint64_t key_count;
    uint64_t range_count;

    /* The keys' fingerprints, ascending; where each range is packed, from the start of this; and
     * then those. */
    uint64_t words[];
};

size_t coverage_size(const struct read *reads, size_t count)
{
    size_t size = sizeof(struct coverage) + count * sizeof(uint64_t);
    for (size_t i = 0; i < count; i++)
        size += reads[i].sort == READ_RANGE ? read_packed_size(&reads[i]) : 0;
    return size;
}

void coverage_write(const rkv_store *store, const struct read *reads, size_t count, uint8_t *bytes)
{
    struct coverage *coverage = (void *)bytes;
    uint64_t *word = coverage->words;
    for (size_t i = 0; i < count; i++) {
        if (reads[i].sort != READ_RANGE)
            *word++ = key_fingerprint(reads[i].map, reads[i].range.from);
    }
    coverage->key_count = (uint64_t)(word - coverage->words);
    coverage->range_count = count - coverage->key_count;
    sort_words(coverage->words, coverage->key_count);

    for (size_t i = 0, at = sizeof *coverage + count * sizeof *word; i < count; i++) {
        if (reads[i].sort == READ_RANGE) {
            *word++ = at;
            read_pack(store, &reads[i], bytes + at);
            at += read_packed_size(&reads[i]);
        }
    }
}

static bool covers_as_key(const struct coverage *coverage, uint64_t fingerprint)
{
    for (uint64_t low = 0, high = coverage->key_count; low < high;) {
        const uint64_t middle = (low + high) / 2;
        if (coverage->words[middle] == fingerprint)
            return true;
        if (coverage->words[middle] < fingerprint)
            low = middle + 1;
        else
            high = middle;
    }
    return false;
}

static bool covers_in_range(const rkv_store *store, const struct coverage *coverage, uint32_t map,
                            struct key key)
{
    for (uint64_t low = 0, high = coverage->range_count; low < high;) {
        const uint64_t middle = (low + high) / 2;
        const struct read read = read_unpack(
            store, (const uint8_t *)coverage + coverage->words[coverage->key_count + middle]);
        if (read.map == map && range_holds_key(read.kind, read.range, key))
            return true;
        if (read.map != map ? read.map < map : key_order(read.kind, read.range.from, key) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return false;
}

void guard_publish(const struct op *op, struct commit *commit)
{
    const rkv_store *store = op->store;
    _Atomic uint64_t *guards = store->shared->guards;
    for (size_t i = op->number, tries = 0;; i++, tries++) {
        _Atomic uint64_t *guard = &guards[i % COMMIT_GUARDS];
        uint64_t other = atomic_load(guard);
        if (other != 0 && tries < COMMIT_GUARDS)
            continue;
        if (other != 0)
            (void)commit_await(store, address_of(store, other), NULL);

        /* Memory order: hands the coverage to guards_disturb_others(), and comes before the loads
         * of the check (D6). Persist order: none, as no guard outlives a crash. */
        if (atomic_compare_exchange_strong(guard, &other, offset_of(store, commit)))
            return;
    }
}

void guard_withdraw(const rkv_store *store, const struct commit *commit)
{
    INVARIANT(D5, commit_state(commit) >= COMMIT_DONE);
    for (size_t i = 0; i < COMMIT_GUARDS; i++) {
        /* Memory order: before the descriptor is retired. It fails if another has taken its place.
         * Persist order: none. */
        uint64_t own = offset_of(store, commit);
        if (atomic_load(&store->shared->guards[i]) == own)
            (void)atomic_compare_exchange_strong(&store->shared->guards[i], &own, 0);
    }
}

/* One that is LINKED is not aborted, but takes its time, and so comes before the version. */
void guards_disturb_others(const rkv_store *store, const struct version *version,
                           const struct commit *own)
{
    const struct key key = key_hashed(store, version_key(version));
    for (size_t i = 0; i < COMMIT_GUARDS; i++) {
        const uint64_t guard = atomic_load(&store->shared->guards[i]);
        struct commit *commit = address_of(store, guard);
        if (guard == 0 || commit == own)
            continue;
        const struct coverage *coverage = (const void *)commit->reads;
        if (covers_as_key(coverage, key_fingerprint(version->map, key)) ||
            covers_in_range(store, coverage, version->map, key))
            (void)commit_cut_short(store, commit);
    }
}

void guards_disturb(const rkv_store *store, const struct version *version)
{
    guards_disturb_others(store, version, NULL);
}
