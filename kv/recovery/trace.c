#include "recovery/trace.h"

#include "base/deadlines.h"
#include "base/thread_digest.h"
#include "records/catalog.h"

#include <stdio.h>

void trace_stop(struct trace *trace, rkv_status status)
{
    /* Memory order: the first failure wins, and is read once the threads are joined. Persist order:
     * none: it is not in the file. */
    rkv_status none = RKV_OK;
    if (!atomic_compare_exchange_strong(&trace->status, &none, status) && status != RKV_CORRUPT)
        trace->status = status;
}

rkv_status trace_status(const struct trace *trace)
{
    if (trace->status == RKV_CORRUPT)
        return fail(RKV_CORRUPT, trace->store, "%s", trace->first_fault);
    return trace->status == RKV_NO_MEMORY ? fail_memory(trace->store) : trace->status;
}

void trace_fault(struct trace *trace, const char *what, const void *address)
{
    if (!trace_goes_on(trace))
        return;
    char message[sizeof trace->first_fault];
    const int length = snprintf(message, sizeof message, "%s at byte %llu is damaged", what,
                                (unsigned long long)offset_of(trace->store, address));
    if (trace->index != NULL && length > 0)
        (void)snprintf(message + length, sizeof message - (size_t)length,
                       trace->index->map == CATALOG_MAP ? ", in the catalog" : ", in map %u",
                       trace->index->map);
    if (trace->reporter != NULL)
        trace->reporter(trace->reporter_context, message);

    pthread_mutex_lock(&trace->lock);
    if (trace->faults++ == 0)
        memcpy(trace->first_fault, message, sizeof message);
    pthread_mutex_unlock(&trace->lock);
    trace_stop(trace, RKV_CORRUPT);
}

__attribute__((noinline)) void trace_append(struct trace *trace, struct vector *vector,
                                            const void *item, size_t size)
{
    if (!trace_goes_on(trace))
        return;
    pthread_mutex_lock(&trace->lock);
    void *added = vector_add(vector, size);
    if (added != NULL)
        memcpy(added, item, size);
    else
        trace_stop(trace, RKV_NO_MEMORY);
    pthread_mutex_unlock(&trace->lock);
}

static void add_edit(struct trace *trace, struct vector *edits, void *word, uint64_t value)
{
    if (UNLIKELY(__atomic_load_n((uint64_t *)word, __ATOMIC_RELAXED) != value) && !trace->checking)
        trace_append(trace, edits, &(struct edit){word, value}, sizeof(struct edit));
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
static bool resolve_commit(const struct trace *trace, struct version **version, uint64_t born)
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

__attribute__((noinline)) static void trace_catalog_record(struct trace *trace,
                                                           struct version *version)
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

static void keep(struct trace *trace, struct version *version, struct trace_sums *sums)
{
    const uint64_t born = stamp_load(&version->born);
    if (born > PENDING)
        trace_repair(trace, &version->born, ralloc_seal(PENDING));
    if (born >= NEVER)
        add_edit(trace, &trace->restamps, &version->born, ralloc_seal(1));
    add_edit(trace, &trace->restamps, &version->died, ralloc_seal(NEVER));

    trace_sums_add(sums, &(struct trace_sums){1, version_bytes(version), version_weight(version),
                                              born < NEVER ? born : 0,
                                              (version->flags & VERSION_EXPIRES) != 0});
    if (version->map == CATALOG_MAP)
        trace_catalog_record(trace, version);
}

static bool is_at_rest(const struct trace *trace, const struct version *version)
{
    return version_is_live(version) && stamp_load(&version->born) <= trace->store->opened_at &&
           atomic_load(&version->died) == ralloc_seal(NEVER);
}

/* Steps from a slot's newest version to the one that counts, if any. Gives false for damage. */
static inline bool resolve(const struct trace *trace, struct version **version)
{
    const uint64_t born = stamp_load(&(*version)->born);
    return is_version(trace, *version) && (!trace->checking || is_at_rest(trace, *version)) &&
           (born <= PENDING || resolve_commit(trace, version, born));
}

const struct version *trace_record_in(const struct trace *trace, const pptr *slot)
{
    const pptr_word word = link_load(slot);
    struct version *version =
        slot_is_removed(word) ? NULL : link_follow(trace->store, slot, word, VERSION_HEADER);
    if (version == NULL)
        return NULL;
    will_read_around(trace->store, version);
    return resolve(trace, &version) && version_is_live(version) ? version : NULL;
}

__attribute__((flatten)) const struct version *trace_slot(struct trace *trace, pptr *slot,
                                                          pptr_word word, struct trace_sums *sums)
{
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
    if (!resolve(trace, &version) ||
        (version_is_live(version) && !ralloc_mark(trace->gc, version))) {
        trace_fault(trace, "the record", head);
        return NULL;
    }
    if (stamp_load(&head->born) == PENDING)
        trace_append(trace, &trace->unstamped, (const void *)&head, sizeof(void *));

    if (!version_is_live(version)) {
        trace_repair(trace, slot, SLOT_REMOVED);
        return NULL;
    }
    if (version != head || link_has(word, MARK_FROZEN))
        trace_repair(trace, slot, link_encode(slot, version, link_field(word, MARK_TAG)));
    keep(trace, version, sums);
    return version;
}

static void index_filter(ralloc_gc *gc, void *block)
{
    struct trace *trace = ralloc_gc_context(gc);
    struct index *index = block;
    const uint64_t faults = trace->faults;
    if (!trace_goes_on(trace))
        return;

    trace->index = index;
    trace->index_sums = (struct trace_sums){0};
    if (index->kind == RKV_HASH)
        trace_hash(trace, index);
    else
        trace_skiplist(trace, index);
    trace_listed_leaves(trace);
    trace->has_deadlines |= trace->index_sums.has_deadlines;
    trace_repair(trace, &index->dropped_at, 0);
    trace_repair(trace, &index->graveyard, 0); /* B3 */
    for (size_t i = 0; i < COUNT_STRIPES; i++)
        trace_repair(trace, &index->counts[i].holder, 0);

    const struct trace_sums *found = &trace->index_sums;
    trace->digest += found->digest;
    trace->latest = most(trace->latest, found->latest);
    trace->records += index->map != CATALOG_MAP ? found->records : 0;

    uint64_t records = 0;
    uint64_t bytes = 0;
    if (!index_sums(index, &records, &bytes) || records != found->records ||
        bytes != found->bytes) {
        if (trace->checking && trace->faults == faults)
            trace_fault(trace, "the count of records", index->counts);
        for (size_t i = 0; i < COUNT_STRIPES; i++) {
            struct counts *counts = &index->counts[i];
            trace_repair(trace, &counts->records, ralloc_seal(i == 0 ? found->records : 0));
            trace_repair(trace, &counts->bytes, ralloc_seal(i == 0 ? found->bytes : 0));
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
    trace->lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    rkv_status status =
        status_from_ralloc(ralloc_trace(trace->store->heap, roots_filter, trace, &gc));
    if (status == RKV_OK && (status = trace_status(trace)) != RKV_OK)
        ralloc_gc_discard(gc);
    trace->gc = status == RKV_OK ? gc : NULL;
    return status;
}

void trace_free(struct trace *trace)
{
    free(trace->repairs.items);
    free(trace->restamps.items);
    free(trace->unstamped.items);
    free(trace->leaves.items);
}
