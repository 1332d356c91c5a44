#include "records/scan.h"

#include "records/read.h"

void scan_init(struct scan *scan, rkv_store *store, struct index *index, uint64_t time)
{
    *scan = (struct scan){.store = store, .index = index, .time = time, .from = key_of(NULL, 0)};
}

enum {
    /* A scan this long will come to much of the file, so it reads large pieces of it. */
    LONG_SCAN = 256
};

static void read_ahead(struct scan *scan, struct leaf_view leaf)
{
    if (scan->seen < LONG_SCAN)
        return;
    will_read_around(scan->store, leaf.slots);
    leaf_read_ahead(scan->store, leaf);
}

static rkv_status add_visible(struct scan *scan, const struct leaf_entry *entries, size_t count,
                              struct batch *batch)
{
    if (scan->seen < LONG_SCAN && (scan->seen += count) >= LONG_SCAN)
        forget_pages_if_due(scan->store);
    for (size_t i = 0; i < count; i++) {
        struct version *version = entries[i].version;
        TRY(read_visible(scan->store, NULL, scan->time, &version));
        if (version_is_live(version))
            batch->versions[batch->count++] = version;
    }
    return RKV_OK;
}

/* H2: the leaf has been merged with some that the scan has passed. */
static COLD rkv_status drop_those_passed(const struct scan *scan, struct leaf_entry *entries,
                                         size_t *count)
{
    TRY(entries_verify(scan->store, scan->index->map, entries, *count, false));
    size_t kept = 0;
    for (size_t i = 0; i < *count; i++) {
        if (key_hashed(scan->store, version_key(entries[i].version)).hash >= scan->hash)
            entries[kept++] = entries[i];
    }
    *count = kept;
    return RKV_OK;
}

/* Takes whole leaves, enough of them for prefetching to pay. */
static rkv_status hash_step(struct scan *scan, struct batch *batch)
{
    struct leaf_entry entries[MAX_LEAF_SLOTS];
    size_t count = 0;
    while (!scan->done && count < MAX_LEAF_SLOTS / 4) {
        struct place place;
        TRY(hash_descend(scan->store, scan->index, scan->hash, &place));
        if (count + place.leaf.count > MAX_LEAF_SLOTS)
            break;
        size_t added = 0;
        prefetch(place.leaf.slots, place.leaf.count * sizeof(pptr));
        read_ahead(scan, place.leaf);
        TRY(leaf_entries(scan->store, place.leaf, entries + count, &added));
        persist(scan->store, place.leaf.slots, place.leaf.count * sizeof(pptr)); /* C3 */
        if (UNLIKELY(scan->hash << place.depth * BRANCH_BITS != 0))
            TRY(drop_those_passed(scan, entries + count, &added));
        count += added;
        scan->hash = hash_after(scan->hash, &place);
        scan->done = scan->hash == 0;
    }
    if (count == 0)
        return RKV_OK;
    TRY(entries_verify(scan->store, scan->index->map, entries, count, true));
    return add_visible(scan, entries, count, batch);
}

static bool is_before_end(const struct scan *scan, struct key key)
{
    return scan->to.bytes == NULL || key_compare(key, scan->to) < 0;
}

static rkv_status add_leaf(struct scan *scan, const struct route *route, struct batch *batch)
{
    const rkv_store *store = scan->store;
    TRY(route_verify(store, scan->index, route));
    if (route->next != NULL && key_compare(tower_key(route->tower), tower_key(route->next)) >= 0)
        return fail_damaged(store, "the index", route->leaf);

    struct leaf_entry entries[LEAF_SLOTS];
    size_t start = 0;
    size_t end = 0;
    read_ahead(scan, leaf_view_of(route->leaf));
    TRY(route_entries(store, scan->index, route, true, entries, &end));
    persist(store, route->leaf, sizeof *route->leaf); /* C3 */
    while (start < end &&
           key_compare(version_key(entries[start].version), scan->from) < scan->after)
        start++;
    while (start < end && !is_before_end(scan, version_key(entries[end - 1].version)))
        end--;
    return add_visible(scan, entries + start, end - start, batch);
}

/* A tower may be freed after this op, so a bound that lies in one moves into the scan. */
static bool keep_bound(struct scan *scan, struct key *bound)
{
    if (bound->size > sizeof scan->fence)
        return false;
    bound->bytes = memcpy(scan->fence, bound->bytes, bound->size);
    return true;
}

static void look_ahead(struct scan *scan, const struct tower *next)
{
    const struct leaf *leaf =
        link_follow(scan->store, &next->leaf, link_load(&next->leaf), sizeof *leaf);
    size_t count = 0;
    while (leaf != NULL && count < LEAF_SLOTS &&
           (scan->ahead[count] = pptr_load(&leaf->slots[count])) != NULL)
        count++;
    scan->ahead_count = count;
    if (leaf != NULL)
        __builtin_prefetch(pptr_load(&leaf->next));
}

static rkv_status skiplist_forward(struct scan *scan, struct batch *batch)
{
    const struct target target = target_of(scan->from, false);
    struct route route;
    TRY(route_find(scan->store, scan->index, &target, &route));
    for (;;) {
        if (route.next != NULL)
            prefetch(pptr_load(&route.next->leaf), sizeof(struct leaf));
        TRY(add_leaf(scan, &route, batch));
        scan->done = route.next == NULL || !is_before_end(scan, tower_key(route.next));
        if (scan->done)
            return RKV_OK;
        if (batch->count != 0)
            break;
        TRY(route_read(scan->store, route.next, &route));
    }

    look_ahead(scan, route.next);
    scan->from = tower_key(route.next);
    scan->after = !keep_bound(scan, &scan->from);
    if (scan->after)
        scan->from = version_key(batch->versions[batch->count - 1]);
    return RKV_OK;
}

static rkv_status skiplist_backward(struct scan *scan, struct batch *batch)
{
    while (batch->count == 0) {
        const struct target target = scan->to.bytes != NULL
                                         ? target_of(scan->to, true)
                                         : (struct target){scan->from, UINT64_MAX, true, true};
        struct route route;
        TRY(route_find(scan->store, scan->index, &target, &route));
        TRY(add_leaf(scan, &route, batch));
        scan->done = key_compare(tower_key(route.tower), scan->from) <= 0;
        if (scan->done)
            return RKV_OK;
        if (!is_before_end(scan, tower_key(route.tower)))
            return fail_damaged(scan->store, "the index", route.tower);
        scan->to = tower_key(route.tower);
    }
    if (!keep_bound(scan, &scan->to))
        scan->to = version_key(batch->versions[0]);
    return RKV_OK;
}

static rkv_status scan_by(struct scan *scan, rkv_status (*step)(struct scan *, struct batch *),
                          struct batch *batch)
{
    rkv_status status = RKV_OK;
    batch->count = 0;
    while (status == RKV_OK && batch->count == 0 && !scan->done) {
        struct op op;
        op_begin(scan->store, 0, &op);
        status = step(scan, batch);
        op_end(&op);
    }
    if (status != RKV_OK)
        batch->count = 0;
    return status;
}

rkv_status scan_forward(struct scan *scan, struct batch *batch)
{
    return scan_by(scan, scan->index->kind == RKV_HASH ? hash_step : skiplist_forward, batch);
}

rkv_status scan_backward(struct scan *scan, struct batch *batch)
{
    return scan_by(scan, skiplist_backward, batch);
}

rkv_status scan_visit(struct scan *scan, version_visitor *visit, void *context)
{
    struct batch batch;
    do {
        TRY(scan_forward(scan, &batch));
        for (size_t i = 0; i < batch.count; i++) {
            if (i < scan->ahead_count)
                version_prefetch(scan->store, scan->ahead[i]);
            if (!visit(context, batch.versions[i]))
                return RKV_OK;
        }
    } while (batch.count != 0);
    return RKV_OK;
}
