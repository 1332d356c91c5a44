/*
 * Tracing the slots of an index's leaves, which is nearly all of the work. Leaves do not depend on
 * each other, so they are listed first, and threads then take them in batches.
 *
 * A leaf's versions lie anywhere in the file, and to reach one at random costs several times what
 * it does to verify it. So the slots of a batch are sorted by where they lead.
 */
#include "recovery/trace.h"

enum {
    LEAF_BITS = 15,          /* so many leaves are listed at most */
    BATCH_SLOTS = 1 << 19,   /* about; a batch takes 16 bytes of memory for each one in use */
    WORTH_THREADS = 1 << 16, /* slots */
    SLOTS_PER_BUCKET = 64,   /* at least */
    MOST_BUCKETS = 1024,     /* of the sort, each for one stretch of the file */
    STRIDE = 2048,           /* slots whose versions are read from the disk at once */
    PREFETCH_AHEAD = 12,
    TAG_FILTER_WORDS = 64,
};

/* A slot that is not EMPTY, with all that spares a second look at its leaf. */
struct sorted_slot {
    pptr_word word;
    uint64_t place; /* the offset that it leads to, above its leaf's number, above its own */
};

enum {
    SLOT_BITS = 9,
    OFFSET_SHIFT = LEAF_BITS + SLOT_BITS,
};

_Static_assert(MAX_LEAF_SLOTS == 1 << SLOT_BITS, "a slot's number fits");
_Static_assert(RALLOC_MAX_SIZE == UINT64_C(1) << (64 - OFFSET_SHIFT), "an offset fits");

struct batch {
    struct trace *trace;
    size_t first; /* leaves */
    size_t end;
    unsigned shift;              /* from an offset to its bucket */
    uint32_t next[MOST_BUCKETS]; /* where each bucket's next slot goes */
    struct sorted_slot *slots;
    size_t capacity;
};

struct leaf_work {
    struct trace *trace;
    size_t batch_leaves;
    _Atomic size_t taken;        /* leaves */
    _Atomic uint64_t unreported; /* bytes */
};

static const struct listed_leaf *listed_leaf(const struct trace *trace, size_t number)
{
    return (const struct listed_leaf *)trace->leaves.items + number;
}

/* Lists the slots that are not EMPTY. A branch for each would be mispredicted half of the time. */
static size_t list_used(struct leaf_view leaf, uint16_t used[MAX_LEAF_SLOTS])
{
    size_t count = 0;
    for (size_t at = 0; at < leaf.count; at++) {
        used[count] = (uint16_t)at;
        count += leaf.slots[at].bits != SLOT_EMPTY;
    }
    return count;
}

/* Only a hint: 0 for a slot that leads nowhere in the file. */
static uint64_t target_offset(const rkv_store *store, const pptr *slot)
{
    const void *target = pptr_target(slot, slot->bits);
    return LIKELY(in_heap(store, target, VERSION_HEADER)) ? offset_of(store, target) : 0;
}

/* Probes. A power cut can leave slots of different instants side by side, each of them sound. */

static bool have_one_key(const struct trace *trace, const pptr *slot, const pptr *other)
{
    const struct version *first = trace_record_in(trace, slot);
    const struct version *second = trace_record_in(trace, other);
    return first != NULL && second != NULL && key_equal(version_key(first), version_key(second));
}

/* Whether a probe from `start` for the record in slot `at`, if there is one, would end there. */
static bool probe_ends_at(const struct trace *trace, struct leaf_view leaf, size_t start, size_t at)
{
    const pptr *slot = &leaf.slots[at];
    for (size_t i = start; i != at; i = i + 1 < leaf.count ? i + 1 : 0) {
        const pptr_word word = leaf.slots[i].bits;
        if (slot_is_empty(word))
            return trace_record_in(trace, slot) == NULL;
        if (link_field(word ^ slot->bits, MARK_TAG) == 0 &&
            have_one_key(trace, slot, &leaf.slots[i]))
            return false;
    }
    return true;
}

/* It goes by the slots' tags, which trace_sorted_slot() verifies. A probe needs replaying only past
 * an EMPTY slot, or where its tag may have come before. */
static void trace_probes(struct trace *trace, const struct listed_leaf *listed,
                         const uint16_t *used, size_t count)
{
    const struct leaf_view leaf = listed->leaf;
    uint64_t seen[TAG_FILTER_WORDS] = {0};
    size_t run = 0; /* no slot from here to the present one is EMPTY */
    for (size_t i = 0, after_last = 0; i < count; after_last = used[i++] + 1U) {
        const size_t at = used[i];
        const pptr_word word = leaf.slots[at].bits;
        run = most(run, at * (at != after_last));
        if (UNLIKELY(slot_is_empty(word)))
            run = at + 1;
        if (UNLIKELY(slot_is_empty(word) || slot_is_removed(word)))
            continue;

        const uint16_t tag = link_field(word, MARK_TAG);
        const size_t start = tag_start(tag, listed->shape);
        uint64_t *tags = &seen[tag / 64 % TAG_FILTER_WORDS];
        const uint64_t bit = UINT64_C(1) << tag % 64;
        if (UNLIKELY(start < run || start > at || (*tags & bit) != 0) &&
            !probe_ends_at(trace, leaf, start, at))
            trace_fault(trace, "the index", &leaf.slots[at]);
        *tags |= bit;
    }
}

/* The sort. */

/* Sets where each bucket starts, and returns the count of slots. Batches start at different parts
 * of the file, so that threads neither fault on the same pages nor mark in the same words. */
static size_t lay_out_buckets(struct batch *batch)
{
    const struct trace *trace = batch->trace;
    const uint64_t wanted = least(MOST_BUCKETS, trace->listed_slots / SLOTS_PER_BUCKET + 1);
    const uint64_t last = atomic_load(trace->store->length) - 1;
    for (batch->shift = 0; last >> batch->shift >= wanted;)
        batch->shift++;
    const size_t buckets = (last >> batch->shift) + 1;
    memset(batch->next, 0, buckets * sizeof *batch->next);

    uint16_t used[MAX_LEAF_SLOTS];
    for (size_t number = batch->first; number < batch->end; number++) {
        const struct leaf_view leaf = listed_leaf(trace, number)->leaf;
        if (number + 1 < batch->end)
            prefetch(listed_leaf(trace, number + 1)->leaf.slots, LEAF_SIZE);
        for (size_t i = list_used(leaf, used); i-- > 0;)
            batch->next[target_offset(trace->store, &leaf.slots[used[i]]) >> batch->shift]++;
    }

    uint32_t count = 0;
    for (size_t i = 0; i < buckets; i++) {
        uint32_t *next = &batch->next[(i + buckets * batch->first / trace->leaves.count) % buckets];
        const uint32_t size = *next;
        *next = count;
        count += size;
    }
    return count;
}

static void sort_leaf(struct batch *batch, size_t number)
{
    const struct listed_leaf *listed = listed_leaf(batch->trace, number);
    uint16_t used[MAX_LEAF_SLOTS];
    const size_t count = list_used(listed->leaf, used);
    for (size_t i = 0; i < count; i++) {
        const pptr *slot = &listed->leaf.slots[used[i]];
        const uint64_t offset = target_offset(batch->trace->store, slot);
        batch->slots[batch->next[offset >> batch->shift]++] = (struct sorted_slot){
            slot->bits, offset << OFFSET_SHIFT | number << SLOT_BITS | used[i]};
    }
    trace_probes(batch->trace, listed, used, count);
}

/* Returns the count of slots. */
static size_t sort_batch(struct batch *batch)
{
    const size_t count = lay_out_buckets(batch);
    if (count > batch->capacity) {
        free(batch->slots);
        batch->capacity = count + count / 8;
        if ((batch->slots = malloc(batch->capacity * sizeof *batch->slots)) == NULL) {
            trace_stop(batch->trace, RKV_NO_MEMORY);
            return 0;
        }
    }
    for (size_t number = batch->first; number < batch->end; number++)
        sort_leaf(batch, number);
    return count;
}

/* The versions. */

static const void *target_of_slot(const rkv_store *store, const struct sorted_slot *slot)
{
    return address_of(store, slot->place >> OFFSET_SHIFT);
}

static const struct listed_leaf *leaf_of_slot(const struct trace *trace,
                                              const struct sorted_slot *slot)
{
    return listed_leaf(trace, (slot->place >> SLOT_BITS) % (1 << LEAF_BITS));
}

/* Each record must lie in the leaf that a search for its key would come to, under its own tag. */
static void trace_sorted_slot(struct trace *trace, const struct sorted_slot *sorted,
                              struct trace_sums *sums)
{
    const struct listed_leaf *listed = leaf_of_slot(trace, sorted);
    pptr *slot = &listed->leaf.slots[sorted->place % (1 << SLOT_BITS)];
    const struct version *record = trace_slot(trace, slot, sorted->word, sums);
    if (record == NULL)
        return;

    const uint16_t tag = link_field(sorted->word, MARK_TAG);
    if (trace->index->kind == RKV_HASH ? !hash_leaf_suits(trace->store, listed, record, tag)
                                       : !skiplist_leaf_suits(trace->store, listed, record, tag))
        trace_fault(trace, "the index", slot);
}

static uint64_t size_of(const struct trace_sums *sums)
{
    return sums->bytes + sums->records * VERSION_HEADER;
}

/* Only the caller's thread may run the user's callback. */
static void count_progress(struct leaf_work *work, uint64_t bytes, bool is_caller)
{
    atomic_fetch_add(&work->unreported, bytes);
    if (is_caller && trace_goes_on(work->trace) &&
        progress_add(&work->trace->progress, atomic_exchange(&work->unreported, 0)) != RKV_OK)
        trace_stop(work->trace, RKV_CANCELLED);
}

static void trace_sorted(struct leaf_work *work, const struct sorted_slot *slots, size_t count,
                         bool is_caller)
{
    struct trace *trace = work->trace;
    const rkv_store *store = trace->store;
    struct trace_sums sums = {0};
    for (size_t done = 0, read = 0; done < count && trace_goes_on(trace);) {
        for (const size_t end = least(count, done + 2 * STRIDE); read < end; read++)
            will_read_around(store, target_of_slot(store, &slots[read]));

        const uint64_t before = size_of(&sums);
        for (const size_t end = least(count, done + STRIDE);
             done < end && size_of(&sums) - before < PROGRESS_STEP / 4; done++) {
            const struct sorted_slot *ahead = &slots[least(done + PREFETCH_AHEAD, count - 1)];
            prefetch(target_of_slot(store, ahead), VERSION_PREFETCH);
            prefetch(leaf_of_slot(trace, ahead), 2 * LINE);
            trace_sorted_slot(trace, &slots[done], &sums);
        }
        count_progress(work, size_of(&sums) - before, is_caller);
    }

    pthread_mutex_lock(&trace->lock);
    trace_sums_add(&trace->index_sums, &sums);
    pthread_mutex_unlock(&trace->lock);
}

static void trace_batches(void *context, bool is_caller)
{
    struct leaf_work *work = context;
    const size_t leaves = work->trace->leaves.count;
    struct batch batch = {.trace = work->trace};
    while (trace_goes_on(work->trace) &&
           (batch.first = atomic_fetch_add(&work->taken, work->batch_leaves)) < leaves) {
        batch.end = least(batch.first + work->batch_leaves, leaves);
        const size_t count = sort_batch(&batch);
        trace_sorted(work, batch.slots, count, is_caller);
    }
    free(batch.slots);
}

void trace_listed_leaves(struct trace *trace)
{
    /* A check reports to the user, and the catalog's records lead the collector on. */
    const bool alone =
        trace->listed_slots < WORTH_THREADS || trace->checking || trace->index->map == CATALOG_MAP;
    const size_t batches = round_up(trace->listed_slots / BATCH_SLOTS + 1, alone ? 1 : 2);
    struct leaf_work work = {trace, trace->leaves.count / batches + 1, 0, 0};
    if (alone)
        trace_batches(&work, true);
    else
        ralloc_mark_in_parallel(trace->gc, (unsigned)batches, trace_batches, &work);
    count_progress(&work, 0, true);
    trace->leaves.count = trace->listed_slots = 0;
}

void trace_list_leaf(struct trace *trace, struct listed_leaf leaf)
{
    trace_append(trace, &trace->leaves, &leaf, sizeof leaf);
    trace->listed_slots += leaf.leaf.count;
    if (trace->leaves.count == 1 << LEAF_BITS)
        trace_listed_leaves(trace);
}
