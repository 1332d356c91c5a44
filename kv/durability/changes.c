#include "durability/changes.h"

#include "base/sort.h"
#include "durability/journal.h"

struct chunk *change_log_extend(const struct op *op, struct change_log *log)
{
    const rkv_store *store = op->store;
    struct chunk *chunk = NULL;
    if (store->journaled && !op->resumed && log->bytes <= journal_frame_limit(store))
        chunk = ralloc_cache_malloc(op->cache, sizeof *chunk);
    if (chunk == NULL) {
        log->bytes = CHANGES_LOST; /* N2 */
        return NULL;
    }

    chunk->next = log->newest;
    chunk->count = 0;

    /* Memory order: hands `next` to the load in mark_log(). */
    atomic_store_explicit(&log->newest, offset_of(store, chunk), memory_order_release);
    return chunk;
}

static struct change_log *log_at(const rkv_store *store, uint64_t number, uint64_t time)
{
    return &((struct epoch_slot *)array_at(epoch_slots_of(store), number))->changes[time % 2];
}

static bool add_log(const rkv_store *store, const struct change_log *log, struct vector *changes)
{
    if (log->bytes == CHANGES_LOST)
        return false;
    for (const struct chunk *chunk = chunk_at(store, log->newest); chunk != NULL;
         chunk = chunk_at(store, chunk->next)) {
        for (size_t i = 0; i < chunk->count; i++) {
            uint64_t *entry = vector_add(changes, sizeof *entry);
            if (entry == NULL)
                return false;
            *entry = chunk->entries[i];
        }
    }
    return true;
}

/* N3. Sorted, a block's deaths come right before its births, so each of those undoes one. */
static void cancel_out(struct vector *changes)
{
    uint64_t *entries = changes->items;
    size_t kept = 0;
    for (size_t i = 0; i < changes->count; i++) {
        if (kept > 0 && (entries[kept - 1] ^ entries[i]) == CHANGE_BIRTH)
            kept--;
        else
            entries[kept++] = entries[i];
    }
    for (size_t i = 1; i < kept; i++)
        INVARIANT(N3, entries[i - 1] != entries[i]);
    changes->count = kept;
}

bool changes_collect(const rkv_store *store, uint64_t time, struct vector *changes)
{
    for (uint64_t number = array_used(epoch_slots_of(store)); number-- > 0;) {
        if (!add_log(store, log_at(store, number, time), changes))
            return false;
    }
    sort_words(changes->items, changes->count);
    cancel_out(changes);
    return true;
}

/* Q1: a death here leaks the chunks in hand. */
static void free_log(const struct op *op, struct change_log *log)
{
    struct chunk *chunk = chunk_at(op->store, log->newest);
    log->newest = 0;
    in_order();
    while (chunk != NULL) {
        struct chunk *next = chunk_at(op->store, chunk->next);
        free_or_retire(op, chunk);
        chunk = next;
    }
}

void changes_discard(rkv_store *store, uint64_t time)
{
    struct op op;
    bool begun = false;
    for (uint64_t number = array_used(epoch_slots_of(store)); number-- > 0;) {
        struct change_log *log = log_at(store, number, time);
        if (log->newest != 0 && (begun = begun || op_begin_allocating(store, &op) == RKV_OK))
            free_log(&op, log);

        /* Chunks that cannot be freed now wait for a later flush, which must not read them. */
        if (log->bytes != 0)
            log->bytes = log->newest == 0 ? 0 : CHANGES_LOST;
    }
    if (begun)
        op_end(&op);
}

bool changes_are_freed(const rkv_store *store)
{
    for (uint64_t number = array_used(epoch_slots_of(store)); number-- > 0;) {
        if (log_at(store, number, 0)->newest != 0 || log_at(store, number, 1)->newest != 0)
            return false;
    }
    return true;
}
