#include "base/retire.h"

void queue_push(const rkv_store *store, struct queue *queue, struct chunk *chunk)
{
    const uint64_t offset = offset_of(store, chunk);
    uint64_t *link = queue->head != 0 ? &chunk_at(store, queue->tail)->next : &queue->head;
    chunk->next = 0;
    in_order();
    *link = offset;
    in_order();
    queue->tail = offset;
    in_order();
}

struct chunk *queue_pop(const rkv_store *store, struct queue *queue)
{
    struct chunk *chunk = chunk_at(store, queue->head);
    if (chunk != NULL)
        queue->head = chunk->next;
    in_order();
    return chunk;
}

static uint64_t bytes_in_chunk(const rkv_store *store, const struct chunk *chunk)
{
    uint64_t bytes = 0;
    for (size_t i = 0; chunk != NULL && i < chunk->count; i++)
        bytes += retired_size(entry_block(store, chunk->entries[i]), chunk->entries[i]);
    return bytes;
}

/* Finds its tail again, and returns the bytes that it holds. */
static uint64_t queue_mend(const rkv_store *store, struct queue *queue)
{
    uint64_t bytes = 0;
    for (uint64_t offset = queue->head; offset != 0; offset = chunk_at(store, offset)->next) {
        queue->tail = offset;
        bytes += bytes_in_chunk(store, chunk_at(store, offset));
    }
    return bytes;
}

void retired_mend(const struct op *op)
{
    const rkv_store *store = op->store;
    struct epoch_slot *slot = op->slot;
    const uint64_t listed = bytes_in_chunk(store, chunk_at(store, slot->open)) +
                            queue_mend(store, &slot->pinned) + queue_mend(store, &slot->waiting) +
                            queue_mend(store, &slot->held);
    const uint64_t counted = atomic_exchange(&slot->retired_bytes, listed);
    if (counted > listed)
        ralloc_note_leak(store->heap, counted - listed);
}

rkv_status retire_open_chunk(const struct op *op, bool urgent)
{
    struct chunk *chunk = ralloc_cache_malloc(op->cache, sizeof *chunk);
    if (chunk == NULL && urgent)
        chunk = ralloc_cache_malloc_urgent(op->cache, sizeof *chunk);
    if (chunk == NULL)
        return allocation_failure();
    chunk->count = 0;

    struct chunk *full = chunk_at(op->store, op->slot->open);
    in_order();
    op->slot->open = offset_of(op->store, chunk); /* Q1 */
    if (full != NULL) {
        queue_push(op->store, &op->slot->pinned, full);
        op->slot->backlog++;
    }
    return RKV_OK;
}

void retire(const struct op *op, const void *block, unsigned kind)
{
    struct epoch_slot *slot = op->slot;
    struct chunk *chunk = chunk_at(op->store, slot->open);
    const uint64_t size = retired_size(block, kind);
    if (UNLIKELY(chunk == NULL || chunk->count == CHUNK_ENTRIES)) {
        if (retire_open_chunk(op, true) != RKV_OK) {
            ralloc_note_leak(op->store->heap, size);
            return;
        }
        chunk = address_of(op->store, slot->open);
    }

    if (slot->open_bytes < CHUNK_BATCH_BYTES)
        slot->open_bytes += (uint32_t)size;
    owner_add(&slot->retired_bytes, size);
    if (kind != RETIRED_VERSION)
        kind |= RETIRED_UNLINKED;
    chunk->entries[chunk->count] = offset_of(op->store, block) | kind;
    in_order();
    chunk->count++;
}
