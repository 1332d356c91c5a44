#include "recovery/trace.h"

#include "base/deadlines.h"
#include "base/thread_digest.h"
#include "records/catalog.h"

#include <stdio.h>

static void trace_stop(struct trace *trace, rkv_status status)
{
    if (trace->status == RKV_OK || status != RKV_CORRUPT)
        trace->status = status;
}

void trace_fault(struct trace *trace, const char *what, const void *address)
{
    if (!trace_goes_on(trace))
        return;
    char message[160];
    const int length = snprintf(message, sizeof message, "%s at byte %llu is damaged", what,
                                (unsigned long long)offset_of(trace->store, address));
    if (trace->index != NULL && length > 0)
        (void)snprintf(message + length, sizeof message - (size_t)length,
                       trace->index->map == CATALOG_MAP ? ", in the catalog" : ", in map %u",
                       trace->index->map);
    trace->faults++;
    if (trace->reporter != NULL)
        trace->reporter(trace->reporter_context, message);
    if (trace->status == RKV_OK)
        trace->status = fail(RKV_CORRUPT, trace->store, "%s", message);
}

static void *add_item(struct trace *trace, struct vector *vector, size_t size)
{
    void *item = trace_goes_on(trace) ? vector_add(vector, size) : NULL;
    if (item == NULL && trace_goes_on(trace))
        trace_stop(trace, fail_memory(trace->store));
    return item;
}

static void add_edit(struct trace *trace, struct vector *edits, void *word, uint64_t value)
{
    if (trace->checking || __atomic_load_n((uint64_t *)word, __ATOMIC_RELAXED) == value)
        return;
    struct edit *edit = add_item(trace, edits, sizeof *edit);
    if (edit != NULL)
        *edit = (struct edit){word, value};
}

void trace_repair(struct trace *trace, void *word, uint64_t value)
{
    add_edit(trace, &trace->repairs, word, value);
}

bool trace_node(struct trace *trace, const pptr *link, const void *node, size_t size)
{
    if (node != NULL && ralloc_inspect(trace->store->heap, node).size >= size &&
        ralloc_mark(trace->gc, node)) {
        will_read_around(trace->store, node);
        return true;
    }
    trace_fault(trace, "the index", link);
    return false;
}

static bool is_version(const struct trace *trace, const struct version *version)
{
    const rkv_store *store = trace->store;
    const ralloc_block block = ralloc_inspect(store->heap, version);
    version_read_ahead(store, version, block.size);
    return version_is_intact(version, offset_of(store, version), block) &&
           version->map == trace->index->map;
}

/* A version of a commit counts if that is DONE, and is otherwise read as its `previous`. The
 * repairs leave nothing that names the descriptor, so it need not be kept. */
static bool resolve_commit(struct trace *trace, struct version **version, uint64_t born)
{
    const rkv_store *store = trace->store;
    const struct version *head = *version;
    const struct commit *commit = (const void *)((uintptr_t)store->base + born - PENDING);
    if (ralloc_inspect(store->heap, commit).size < sizeof *commit)
        return false;
    const uint64_t state = atomic_load(&commit->state);
    if (state == ralloc_seal(COMMIT_DONE))
        return true;
    if (!ralloc_is_sealed(state) || ralloc_unseal(state) > COMMIT_ABORTED)
        return false;

    const pptr_word word = link_load(&head->previous);
    *version = link_follow(store, &head->previous, word, VERSION_HEADER);
    if (*version == NULL)
        return link_is_null(word);
    return is_version(trace, *version) && key_equal(version_key(head), version_key(*version));
}

static void index_filter(ralloc_gc *gc, void *block);

static void trace_catalog_record(struct trace *trace, struct version *version)
{
    struct map_name_value map;
    if (catalog_parse_name(version, &map)) {
        trace->maps++;
    } else if (catalog_parse_id(version, &map)) {
        const pptr *link = version_index_link(version);
        struct index *index = link_follow(trace->store, link, link_load(link), sizeof *index);
        if (index_is_intact(trace->store, index, map.map) && index->kind == map.kind)
            ralloc_visit(trace->gc, index, index_filter);
        else
            trace_fault(trace, "the root of an index, or its link", link);
    } else {
        trace_fault(trace, "the record", version);
    }
}

static void keep(struct trace *trace, struct version *version)
{
    const uint64_t born = stamp_load(&version->born);
    if (born > PENDING)
        trace_repair(trace, &version->born, ralloc_seal(PENDING));
    else if (born < NEVER && born > trace->latest)
        trace->latest = born;
    if (born >= NEVER)
        add_edit(trace, &trace->restamps, &version->born, ralloc_seal(1));
    add_edit(trace, &trace->restamps, &version->died, ralloc_seal(NEVER));

    trace->digest += version_weight(version);
    trace->index_records++;
    trace->index_bytes += version_bytes(version);
    trace->has_deadlines |= (version->flags & VERSION_EXPIRES) != 0;
    if (version->map == CATALOG_MAP)
        trace_catalog_record(trace, version);
    else
        trace->records++;
}

static bool is_at_rest(const struct trace *trace, const struct version *version)
{
    return version_is_live(version) && stamp_load(&version->born) <= trace->store->opened_at &&
           atomic_load(&version->died) == ralloc_seal(NEVER);
}

/* Returns the record that the slot stands for, if any. */
static const struct version *trace_slot(struct trace *trace, pptr *slot)
{
    const pptr_word word = link_load(slot);
    if (slot_is_empty(word) || slot_is_removed(word)) {
        trace_repair(trace, slot, link_without(word, MARK_FROZEN));
        return NULL;
    }
    struct version *const head = link_follow(trace->store, slot, word, VERSION_HEADER);
    if (head == NULL) {
        trace_fault(trace, "the index", slot);
        return NULL;
    }

    struct version *version = head;
    const uint64_t born = stamp_load(&head->born);
    if (!is_version(trace, head) || (trace->checking && !is_at_rest(trace, head)) ||
        (born > PENDING && !resolve_commit(trace, &version, born)) ||
        (version_is_live(version) && !ralloc_mark(trace->gc, version))) {
        trace_fault(trace, "the record", head);
        return NULL;
    }
    const struct version **unstamped = NULL;
    if (born == PENDING && (unstamped = add_item(trace, &trace->unstamped, sizeof(void *))) != NULL)
        *unstamped = head;

    if (!version_is_live(version)) {
        trace_repair(trace, slot, SLOT_REMOVED);
        return NULL;
    }
    trace_repair(trace, slot, link_encode(slot, version, link_field(word, MARK_TAG)));
    keep(trace, version);
    return version;
}

void trace_leaf(struct trace *trace, struct leaf_view leaf, const struct version **kept)
{
    enum {
        AHEAD = 24
    };
    const uint64_t before = trace->index_bytes + trace->index_records * VERSION_HEADER;
    leaf_read_ahead(trace->store, leaf);
    for (size_t at = 0; at < leaf.count + AHEAD; at++) {
        const void *ahead = at < leaf.count ? pptr_load(&leaf.slots[at]) : NULL;
        if (ahead != NULL)
            version_prefetch(trace->store, ahead);
        if (at >= AHEAD)
            kept[at - AHEAD] = trace_slot(trace, &leaf.slots[at - AHEAD]);
    }

    const uint64_t after = trace->index_bytes + trace->index_records * VERSION_HEADER;
    if (trace_goes_on(trace) && progress_add(&trace->progress, after - before) != RKV_OK)
        trace_stop(trace, RKV_CANCELLED);
}

/* A power cut can leave slots of different instants side by side, each of them sound. */
void trace_probe(struct trace *trace, struct leaf_view leaf, const struct version *const *kept,
                 size_t start, size_t at, uint16_t tag)
{
    bool found = link_field(leaf.slots[at].bits, MARK_TAG) == tag;
    for (size_t i = start; found && i != at; i = i + 1 < leaf.count ? i + 1 : 0) {
        const pptr_word word = leaf.slots[i].bits;
        if (UNLIKELY(word >> PPTR_TAG_SHIFT != PPTR_TAG))
            found = !slot_is_empty(word);
        else if (UNLIKELY(link_field(word, MARK_TAG) == tag) && kept[i] != NULL)
            found = !key_equal(version_key(kept[i]), version_key(kept[at]));
    }
    if (!found)
        trace_fault(trace, "the index", &leaf.slots[at]);
}

static void index_filter(ralloc_gc *gc, void *block)
{
    struct trace *trace = ralloc_gc_context(gc);
    struct index *index = block;
    const uint64_t faults = trace->faults;
    if (!trace_goes_on(trace))
        return;

    trace->index = index;
    trace->index_records = trace->index_bytes = 0;
    if (index->kind == RKV_HASH)
        trace_hash(trace, index);
    else
        trace_skiplist(trace, index);
    trace_repair(trace, &index->dropped_at, 0);
    trace_repair(trace, &index->graveyard, 0); /* B3 */
    for (size_t i = 0; i < COUNT_STRIPES; i++)
        trace_repair(trace, &index->counts[i].holder, 0);

    uint64_t records = 0;
    uint64_t bytes = 0;
    if (!index_sums(index, &records, &bytes) || records != trace->index_records ||
        bytes != trace->index_bytes) {
        if (trace->checking && trace->faults == faults)
            trace_fault(trace, "the count of records", index->counts);
        for (size_t i = 0; i < COUNT_STRIPES; i++) {
            struct counts *counts = &index->counts[i];
            trace_repair(trace, &counts->records, ralloc_seal(i == 0 ? trace->index_records : 0));
            trace_repair(trace, &counts->bytes, ralloc_seal(i == 0 ? trace->index_bytes : 0));
        }
    }
    trace->index = NULL;
}

static void roots_filter(ralloc_gc *gc, void *none)
{
    (void)none;
    struct trace *trace = ralloc_gc_context(gc);
    const rkv_store *store = trace->store;
    trace->gc = gc;

    for (unsigned block = 0; trace->keep_digests && block < TABLE_BLOCKS; block++) {
        const struct thread_digest *thread_digests = thread_digest_block(store, block);
        if (thread_digests != NULL && !ralloc_mark(gc, thread_digests))
            trace_fault(trace, "the table of thread digests", thread_digests);
    }

    for (unsigned block = 0; trace->checking && block < TABLE_BLOCKS; block++)
        (void)ralloc_mark(gc, deadline_block(store, block)); /* Recovery drops them (A3). */

    struct index *catalog = ralloc_get_root(store->heap, CATALOG_ROOT, index_filter);
    if (index_is_intact(store, catalog, CATALOG_MAP) && catalog->kind == RKV_SKIPLIST)
        ralloc_visit(gc, catalog, index_filter);
    else
        trace_fault(trace, "the root of the catalog",
                    catalog != NULL ? (void *)catalog : store->base);
}

rkv_status trace_run(struct trace *trace)
{
    ralloc_gc *gc = NULL;
    const rkv_status status =
        status_from_ralloc(ralloc_trace(trace->store->heap, roots_filter, trace, &gc));
    if (status == RKV_OK && trace->status != RKV_OK)
        ralloc_gc_discard(gc);
    if (status != RKV_OK)
        trace->status = status;
    trace->gc = trace->status == RKV_OK ? gc : NULL;
    return trace->status;
}

void trace_free(struct trace *trace)
{
    free(trace->repairs.items);
    free(trace->restamps.items);
    free(trace->unstamped.items);
}
