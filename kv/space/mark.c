#include "space/mark.h"

#include "base/deadlines.h"
#include "base/retire.h"
#include "base/snapshot_slot.h"
#include "durability/segments.h"
#include "index/visit.h"
#include "records/catalog.h"
#include "records/pending.h"

enum {
    PREFETCH_AHEAD = 16,
    USUAL_RECORD = 128, /* bytes, for the progress */
};

/* What lies behind a damaged descriptor must not be taken for garbage, so that ends it. */
static rkv_status mark_block(void *context, const void *block)
{
    const struct marking *marking = context;
    if (!ralloc_mark(marking->gc, block) && ralloc_inspect(marking->store->heap, block).size == 0)
        return fail_damaged(marking->store, "the block", block);
    return RKV_OK;
}

static rkv_status mark_index(struct marking *marking, struct index *index);

static rkv_status mark_map(struct marking *marking, struct version *record)
{
    const rkv_store *store = marking->store;
    struct map_name_value map;
    TRY(version_verify(store, record, CATALOG_MAP));
    const pptr *link = version_index_link(record);
    struct index *index = link_follow(store, link, link_load(link), sizeof *index);
    if (!catalog_parse_id(record, &map) || !index_is_intact(store, index, map.map))
        return fail_damaged(store, "the catalog", record);
    return mark_index(marking, index);
}

/* If its commit is aborted, the version before is the newest again. */
static rkv_status mark_uncommitted(struct marking *marking, const struct version *version,
                                   uint64_t born)
{
    struct commit *commit = NULL;
    TRY(commit_of(marking->store, version, born, &commit));
    (void)ralloc_mark(marking->gc, pptr_load(&version->previous));
    return mark_block(marking, commit);
}

static rkv_status mark_newest(struct marking *marking, struct version *version)
{
    const uint64_t born = stamp_load(&version->born);
    if (UNLIKELY(born > PENDING))
        TRY(mark_uncommitted(marking, version, born));

    /* Only its writer retires a tombstone, and may have died first. */
    if (UNLIKELY(!version_is_live(version) && born < PENDING)) {
        struct version **item = vector_add(&marking->tombstones, sizeof(struct version *));
        if (item == NULL)
            return fail_memory(marking->store);
        *item = version;
        return RKV_OK;
    }
    TRY(mark_block(marking, version));
    return UNLIKELY(version->flags & VERSION_HAS_INDEX) && version->map == CATALOG_MAP
               ? mark_map(marking, version)
               : RKV_OK;
}

static rkv_status mark_leaf(void *context, struct leaf_view leaf)
{
    struct marking *marking = context;
    const rkv_store *store = marking->store;
    will_read_around(store, leaf.slots);
    leaf_read_ahead(store, leaf);

    size_t count = 0;
    for (size_t at = 0; at < leaf.count; at++) {
        if (at + PREFETCH_AHEAD < leaf.count)
            __builtin_prefetch(pptr_load(&leaf.slots[at + PREFETCH_AHEAD]));
        const pptr_word word = link_load(&leaf.slots[at]);
        if (slot_is_empty(word) || slot_is_removed(word))
            continue;
        struct version *version = link_follow(store, &leaf.slots[at], word, VERSION_HEADER);
        if (version == NULL)
            return fail_damaged(store, "the index", &leaf.slots[at]);
        TRY(mark_newest(marking, version));
        count++;
    }

    /* Persist order: a dead thread may have emptied a slot, and not flushed that. */
    persist(store, leaf.slots, leaf.count * sizeof(pptr));
    return progress_add(marking->progress, count * USUAL_RECORD);
}

static rkv_status mark_index(struct marking *marking, struct index *index)
{
    return index_visit(marking->store, index,
                       &(struct node_visitor){mark_block, mark_leaf, marking});
}

static void mark_table(const struct marking *marking, const struct table *table)
{
    for (size_t block = 0; block < TABLE_BLOCKS; block++)
        (void)ralloc_mark(marking->gc, pptr_load(&table->blocks[block]));
}

/* A flush may take the chunks away meanwhile, but it only retires them. */
static void mark_log(const struct marking *marking, const struct change_log *log)
{
    const rkv_store *store = marking->store;
    for (const struct chunk *chunk = chunk_at(store, atomic_load(&log->newest)); chunk != NULL;
         chunk = chunk_at(store, chunk->next))
        (void)ralloc_mark(marking->gc, chunk);
}

/* F1. An entry that names no block is passed over. */
static void mark_drafts(void *context, const struct snapshot_slot *slot)
{
    const struct marking *marking = context;
    const rkv_store *store = marking->store;
    for (const struct chunk *chunk = chunk_at(store, atomic_load(&slot->drafts)); chunk != NULL;
         chunk = chunk_at(store, chunk->next)) {
        (void)ralloc_mark(marking->gc, chunk);
        for (size_t i = 0; i < CHUNK_ENTRIES; i++)
            (void)ralloc_mark(marking->gc, address_of(store, __atomic_load_n(&chunk->entries[i],
                                                                             __ATOMIC_RELAXED)));
    }
}

rkv_status mark_reachable(struct marking *marking)
{
    const rkv_store *store = marking->store;
    snapshot_slots_visit(store, mark_drafts, marking);
    for (unsigned block = 0; block < TABLE_BLOCKS; block++)
        (void)ralloc_mark(marking->gc, deadline_block(store, block));
    mark_table(marking, &store->header->digest_table);
    mark_table(marking, &store->shared->epoch_slot_table);
    mark_table(marking, &store->shared->snapshot_slot_table);

    const struct journal_view journal = journal_view_of(store);
    for (size_t entry = 0; entry < JOURNAL_SEGMENTS; entry++)
        (void)ralloc_mark(marking->gc, address_of(store, segment_at(&journal, entry).offset));
    for (uint64_t number = array_used(epoch_slots_of(store)); number-- > 0;) {
        const struct epoch_slot *slot = array_at(epoch_slots_of(store), number);
        mark_log(marking, &slot->changes[0]);
        mark_log(marking, &slot->changes[1]);
    }
    return mark_index(marking, store->catalog);
}

/* The slots of a retired index may dangle, so only its nodes count. */
static rkv_status mark_chunk(struct marking *marking, const struct chunk *chunk)
{
    TRY(mark_block(marking, chunk));
    for (size_t i = 0; i < chunk->count; i++) {
        void *block = entry_block(marking->store, chunk->entries[i]);
        if ((chunk->entries[i] & RETIRED_KIND) == RETIRED_INDEX)
            TRY(index_visit(marking->store, block,
                            &(struct node_visitor){mark_block, NULL, marking}));
        else
            TRY(mark_block(marking, block));
    }
    return RKV_OK;
}

rkv_status mark_retired(const struct op *op, void *context)
{
    const struct epoch_slot *slot = op->slot;
    INVARIANT(E1, !op_may_free(op));
    if (slot->open != 0)
        TRY(mark_chunk(context, address_of(op->store, slot->open)));

    const uint64_t heads[] = {slot->pinned.head, slot->waiting.head, slot->held.head};
    for (size_t i = 0; i < sizeof heads / sizeof *heads; i++) {
        for (const struct chunk *chunk = chunk_at(op->store, heads[i]); chunk != NULL;
             chunk = chunk_at(op->store, chunk->next))
            TRY(mark_chunk(context, chunk));
    }
    return RKV_OK;
}
