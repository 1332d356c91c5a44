#include "txn/drafts.h"

#include "records/reclaim.h"

/* An entry is a draft's offset, or else this plus the offset of the next free entry. A draft's
 * `previous` holds the offset of its entry. */
enum {
    ENTRY_FREE = 1
};

/* Relaxed: the collector needs only the entries of ops that it has seen end. */
static void entry_store(const rkv_store *store, uint64_t entry, uint64_t value)
{
    __atomic_store_n((uint64_t *)address_of(store, entry), value, __ATOMIC_RELAXED);
}

static void free_entry(struct drafts *drafts, uint64_t entry)
{
    entry_store(drafts->snapshot->store, entry, drafts->free_entry + ENTRY_FREE);
    drafts->free_entry = entry;
}

static rkv_status extend_list(const struct op *op, struct drafts *drafts)
{
    struct snapshot_slot *slot = drafts->snapshot->slot;
    struct chunk *chunk = ralloc_cache_malloc(op->cache, sizeof *chunk);
    if (chunk == NULL)
        return allocation_failure();
    chunk->next = atomic_load(&slot->drafts);
    chunk->count = CHUNK_ENTRIES;
    for (size_t i = CHUNK_ENTRIES; i-- > 0;)
        free_entry(drafts, offset_of(op->store, &chunk->entries[i]));
    if (chunk->next == 0)
        atomic_store(&slot->draft_bytes, 0);
    owner_add(&slot->draft_bytes, sizeof *chunk);

    /* Memory order: hands the chunk to the load in mark_drafts(). */
    atomic_store_explicit(&slot->drafts, offset_of(op->store, chunk), memory_order_release);
    return RKV_OK;
}

static rkv_status create_in(const struct op *op, struct drafts *drafts, uint32_t map,
                            const struct content *content, struct version **created)
{
    const rkv_store *store = op->store;
    if (drafts->free_entry == 0)
        TRY(extend_list(op, drafts));

    /* Not from the reserve, which is for blocks that are soon free again. */
    struct version *draft = NULL;
    TRY(content->flags & VERSION_TOMBSTONE
            ? version_allocate(op, content_size(content), false, &draft)
            : version_allocate_for(op, content, &draft));
    owner_add(&drafts->snapshot->slot->draft_bytes, VERSION_HEADER + content_size(content));
    version_fill(store, draft, map, content, PENDING);
    persist(store, draft, sizeof *draft); /* Another thread may commit. */

    const uint64_t entry = drafts->free_entry;
    drafts->free_entry = *(const uint64_t *)address_of(store, entry) - ENTRY_FREE;
    entry_store(store, entry, offset_of(store, draft));
    draft->previous.bits = entry;
    *created = draft;
    return RKV_OK;
}

rkv_status draft_create(struct drafts *drafts, uint32_t map, const struct content *content,
                        struct version **draft)
{
    struct op op;
    TRY(op_begin_allocating(drafts->snapshot->store, &op));
    const rkv_status status = create_in(&op, drafts, map, content, draft);
    op_end(&op);
    return status;
}

void draft_free(struct drafts *drafts, struct version *draft)
{
    rkv_store *store = drafts->snapshot->store;
    struct op op;
    INVARIANT(F1, *(uint64_t *)address_of(store, draft->previous.bits) == offset_of(store, draft));
    INVARIANT(F2, !drafts->are_taken);
    const bool can_free = op_begin_allocating(store, &op) == RKV_OK;
    owner_add(&drafts->snapshot->slot->draft_bytes, -version_size(draft));
    free_entry(drafts, draft->previous.bits);
    if (!can_free) {
        ralloc_note_leak(store->heap, version_size(draft));
        return;
    }
    version_discard(&op, draft);
    write_end(&op);
}

/* A chunk leaves the list inside the op that frees or retires it (E1). */
static void free_first_chunk(const struct op *op, const struct drafts *drafts)
{
    struct snapshot_slot *slot = drafts->snapshot->slot;
    struct chunk *chunk = chunk_at(op->store, atomic_load(&slot->drafts));
    atomic_store(&slot->drafts, chunk->next);
    for (size_t i = 0; i < CHUNK_ENTRIES && !drafts->are_taken; i++) {
        if ((chunk->entries[i] & ENTRY_FREE) == 0)
            version_discard(op, address_of(op->store, chunk->entries[i]));
    }
    free_or_retire(op, chunk);
}

void drafts_free(struct drafts *drafts)
{
    rkv_store *store = drafts->snapshot->store;
    struct snapshot_slot *slot = drafts->snapshot->slot;
    while (atomic_load(&slot->drafts) != 0) {
        struct op op;
        if (op_begin_allocating(store, &op) != RKV_OK) {
            ralloc_note_leak(store->heap, atomic_load(&slot->draft_bytes));
            atomic_store(&slot->drafts, 0);
            return;
        }
        free_first_chunk(&op, drafts);
        if (drafts->are_taken) /* A commit reclaims once its snapshot has ended. */
            op_end(&op);
        else
            write_end(&op);
    }
}
