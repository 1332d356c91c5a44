#include "records/scan.h"

#include "base/probe.h"
#include "base/sort.h"
#include "records/read.h"

#include <stdlib.h>

enum {
    /* A scan this long will come to much of the file, so it reads large pieces of it. */
    LONG_SCAN = 256
};

void scan_init(struct scan *scan, rkv_store *store, struct index *index, uint64_t time,
               struct key_range range)
{
    scan->store = store;
    scan->index = index;
    scan->time = time;
    scan->range = range;
    scan->after = scan->done = false;
    scan->wall_ms = scan->seen = scan->skipped = 0;
}

/* One stretch of an index or of a graveyard: the leaves at one end of what is left. */
struct stretch {
    struct index *index;
    bool forward;
    struct key end; /* where the scan goes on; open if nothing lies beyond */
};

/* Lists a leaf's versions. */
static rkv_status list_leaf(struct scan *scan, struct leaf_view leaf, struct leaf_entry *entries,
                            size_t *count)
{
    const rkv_store *store = scan->store;
    const bool is_long = scan->seen >= LONG_SCAN;
    if (is_long)
        will_read_around(store, leaf.slots);
    TRY(leaf_entries(store, leaf, entries, count));
    persist(store, leaf.slots, leaf.count * sizeof(pptr)); /* C3 */
    for (size_t i = 0; is_long && i < *count; i++)
        will_read_around(store, entries[i].version);
    return RKV_OK;
}

static rkv_status add_visible(struct scan *scan, const struct stretch *stretch,
                              const struct leaf_entry *entries, size_t count, struct batch *batch)
{
    if (scan->seen < LONG_SCAN && (scan->seen += count) >= LONG_SCAN)
        forget_pages_if_due(scan->store);
    const bool has_graves = stretch->index != scan->index;
    const size_t most_count = batch->count + count;
    for (size_t i = 0; i < count; i++) {
        struct version *version = entries[i].version;
        if (UNLIKELY(has_graves) && !grave_is_visible(version, scan->time))
            continue;
        TRY(read_visible(scan->store, NULL, scan->time, &version));
        if (LIKELY(version_is_present_at(version, scan->wall_ms)) || scan->time == HEADS)
            batch->versions[batch->count++] = version;
    }
    scan->skipped += most_count - batch->count;
    return RKV_OK;
}

static uint64_t hash_of(const rkv_store *store, const struct version *version)
{
    return key_hashed(store, version_key(version)).hash;
}

/* For a leaf that a bound lies in, as it may after a merge (H2). */
static COLD rkv_status keep_hashes(const struct scan *scan, uint64_t first, uint64_t last,
                                   struct leaf_entry *entries, size_t *count)
{
    TRY(entries_verify(scan->store, scan->index->map, entries, *count, false));
    size_t kept = 0;
    for (size_t i = 0; i < *count; i++) {
        if (hash_of(scan->store, entries[i].version) - first <= last - first)
            entries[kept++] = entries[i];
    }
    *count = kept;
    return RKV_OK;
}

/* Takes whole leaves, enough of them for prefetching to pay. */
static rkv_status read_hash_leaves(struct scan *scan, struct stretch *stretch, struct batch *batch)
{
    const rkv_store *store = scan->store;
    const uint64_t last = key_rank(RKV_HASH, scan->range.to);
    struct leaf_entry entries[MAX_LEAF_SLOTS];
    size_t count = 0;
    for (stretch->end = scan->range.from;
         stretch->end.bytes != NULL && count < MAX_LEAF_SLOTS / 4;) {
        const uint64_t first = stretch->end.hash;
        struct place place;
        TRY(hash_descend(store, stretch->index, first, &place));
        if (count + place.leaf.count > MAX_LEAF_SLOTS)
            break;
        size_t added = 0;
        prefetch(place.leaf.slots, place.leaf.count * sizeof(pptr));
        TRY(list_leaf(scan, place.leaf, entries + count, &added));

        const uint64_t next = hash_after(first, &place);
        if (UNLIKELY(first << place.depth * BRANCH_BITS != 0 || next - 1 > last))
            TRY(keep_hashes(scan, first, last, entries + count, &added));
        count += added;
        stretch->end = next - 1 < last ? (struct key){scan->fence, 0, next} : OPEN_BOUND;
    }
    if (count == 0)
        return RKV_OK;
    TRY(entries_verify(store, scan->index->map, entries, count, scan->time != HEADS));
    return add_visible(scan, stretch, entries, count, batch);
}

static bool is_before_end(const struct scan *scan, struct key key)
{
    return key_order(RKV_SKIPLIST, key, scan->range.to) < 0;
}

static rkv_status find_route(const struct scan *scan, const struct stretch *stretch,
                             struct route *route)
{
    const struct key_range *range = &scan->range;
    const struct target target = stretch->forward ? target_of(range->from, false)
                                 : range->to.bytes != NULL
                                     ? target_of(range->to, true)
                                     : (struct target){range->from, UINT64_MAX, true, true};
    TRY(route_find(scan->store, stretch->index, &target, route));
    if (stretch->forward && route->next != NULL)
        prefetch(pptr_load(&route->next->leaf), sizeof(struct leaf));

    /* With towers out of order, the scan would never end. */
    TRY(route_verify(scan->store, stretch->index, route));
    const struct key start = tower_key(route->tower);
    if ((route->next != NULL && key_compare(start, tower_key(route->next)) >= 0) ||
        (!stretch->forward && start.size != 0 && !is_before_end(scan, start)))
        return fail_damaged(scan->store, "the index", route->leaf);
    return RKV_OK;
}

/* How many of the sorted entries are below `bound`, or with `or_equal`, not above it. */
static size_t count_below(const struct leaf_entry *entries, size_t count, struct key bound,
                          bool or_equal)
{
    size_t low = 0;
    for (size_t middle = 0; low < count; middle = (low + count) / 2) { /* Most often none is. */
        if (key_compare(version_key(entries[middle].version), bound) < or_equal)
            low = middle + 1;
        else
            count = middle;
    }
    return low;
}

static rkv_status read_skiplist_leaf(struct scan *scan, struct stretch *stretch,
                                     struct batch *batch)
{
    struct route route;
    struct leaf_entry entries[LEAF_SLOTS];
    size_t end = 0;
    TRY(find_route(scan, stretch, &route));
    TRY(list_leaf(scan, leaf_view_of(route.leaf), entries, &end));
    TRY(entries_verify(scan->store, stretch->index->map, entries, end, scan->time != HEADS));
    route_sort(&route, entries, end);

    stretch->end = OPEN_BOUND;
    if (!stretch->forward && key_compare(tower_key(route.tower), scan->range.from) > 0)
        stretch->end = tower_key(route.tower);
    if (stretch->forward && route.next != NULL && is_before_end(scan, tower_key(route.next)))
        stretch->end = tower_key(route.next);

    const size_t start = count_below(entries, end, scan->range.from, scan->after);
    if (scan->range.to.bytes != NULL)
        end = most(start, count_below(entries, end, scan->range.to, false));
    return add_visible(scan, stretch, entries + start, end - start, batch);
}

static rkv_status read_stretch(struct scan *scan, struct stretch *stretch, struct batch *batch)
{
    return scan->index->kind == RKV_HASH ? read_hash_leaves(scan, stretch, batch)
                                         : read_skiplist_leaf(scan, stretch, batch);
}

static int compare_keys(const void *left, const void *right)
{
    return key_compare(version_key(*(const struct version *const *)left),
                       version_key(*(const struct version *const *)right));
}

/* Whether the scan comes to `key`, a key or a bound, only after the stretch. */
static bool lies_beyond(const struct stretch *stretch, struct key key)
{
    if (stretch->end.bytes == NULL || key.bytes == NULL)
        return key.bytes == NULL;
    return (key_order(stretch->index->kind, key, stretch->end) >= 0) == stretch->forward;
}

/* B1. Cuts the stretch down to what has been read of all. A record may have been met twice. */
static COLD rkv_status add_graves(struct scan *scan, struct stretch *stretch, struct batch *batch)
{
    for (struct stretch graves = *stretch;
         (graves.index = graveyard_for(scan->store, graves.index, scan->time)) != NULL;) {
        TRY(read_stretch(scan, &graves, batch));
        if (!lies_beyond(stretch, graves.end))
            stretch->end = graves.end;
    }

    qsort(batch->versions, batch->count, sizeof(struct version *), compare_keys);
    size_t kept = 0;
    for (size_t i = 0; i < batch->count; i++) {
        const struct version *version = batch->versions[i];
        if (!lies_beyond(stretch, key_hashed(scan->store, version_key(version))) &&
            (kept == 0 || batch->versions[kept - 1] != version))
            batch->versions[kept++] = version;
    }
    batch->count = kept;
    return RKV_OK;
}

/* A tower may be freed after this op, so a bound that lies in one moves into the scan. One that is
 * too long gives way to the last record. */
static void keep_bound(struct scan *scan, bool forward, const struct batch *batch)
{
    struct key *bound = forward ? &scan->range.from : &scan->range.to;
    if (bound->size <= sizeof scan->fence) {
        bound->bytes = memmove(scan->fence, bound->bytes, bound->size);
    } else {
        *bound = version_key(batch->versions[forward ? batch->count - 1 : 0]);
        scan->after = forward;
    }
}

rkv_status scan_next_in_op(struct scan *scan, bool forward, struct batch *batch)
{
    for (batch->count = 0; batch->count == 0 && !scan->done;) {
        struct stretch stretch = {scan->index, forward, OPEN_BOUND};
        TRY(read_stretch(scan, &stretch, batch));
        if (UNLIKELY(graveyard_for(scan->store, scan->index, scan->time) != NULL))
            TRY(add_graves(scan, &stretch, batch));

        scan->done = stretch.end.bytes == NULL;
        if (!scan->done) {
            *(forward ? &scan->range.from : &scan->range.to) = stretch.end;
            scan->after = false;
        }
    }
    if (!scan->done)
        keep_bound(scan, forward, batch);
    return RKV_OK;
}

rkv_status scan_next(struct scan *scan, bool forward, struct batch *batch)
{
    batch->count = 0;
    if (scan->done)
        return RKV_OK;
    struct op op;
    TRY(op_begin_reading(scan->store, &op));
    const rkv_status status = scan_next_in_op(scan, forward, batch);
    op_end(&op);
    if (status != RKV_OK)
        batch->count = 0;
    return status;
}

rkv_status scan_visit(struct scan *scan, version_visitor *visit, void *context)
{
    struct batch batch;
    do {
        TRY(scan_next(scan, true, &batch));
        for (size_t i = 0; i < batch.count; i++) {
            if (!visit(context, batch.versions[i]))
                return RKV_OK;
        }
    } while (batch.count != 0);
    return RKV_OK;
}

void batch_sort_by_hash(const rkv_store *store, struct batch *batch)
{
    enum {
        CAPACITY = sizeof batch->versions / sizeof(void *),
        PLACE_MASK = 2047,
    };
    _Static_assert(CAPACITY <= PLACE_MASK + 1, "a place fits");

    /* First by most of each hash, above the version's place. */
    uint64_t words[CAPACITY];
    for (size_t i = 0; i < batch->count; i++)
        words[i] = (hash_of(store, batch->versions[i]) & ~(uint64_t)PLACE_MASK) | i;
    sort_words(words, batch->count);
    for (size_t i = 0; i < batch->count; i++)
        words[i] = (words[i] & ~(RALLOC_MAX_SIZE - 1)) |
                   offset_of(store, batch->versions[words[i] & PLACE_MASK]);

    /* Then by insertion, where what is left of two hashes is the same. */
    for (size_t i = 0; i < batch->count; i++) {
        const struct version *version = address_of(store, words[i] % RALLOC_MAX_SIZE);
        size_t at = i;
        for (; at > 0 && (words[at - 1] ^ words[i]) < RALLOC_MAX_SIZE &&
               key_order(RKV_HASH, key_hashed(store, version_key(version)),
                         key_hashed(store, version_key(batch->versions[at - 1]))) < 0;
             at--)
            batch->versions[at] = batch->versions[at - 1];
        batch->versions[at] = version;
    }
}
