#include "base/retire.h"

void queue_push(const rkv_store *store, struct queue *queue, struct chunk *chunk)
{
    const uint64_t offset = offset_of(store, chunk);
    INVARIANT(Q1, queue->head == 0 || (queue->head != offset && queue->tail != offset));
    INVARIANT(Q2, queue->head == 0 || chunk_at(store, queue->tail)->next == 0);
    chunk->next = 0;
    if (queue->head == 0)
        queue->tail = offset; /* Q2 */
    in_order();
    *(queue->head != 0 ? &chunk_at(store, queue->tail)->next : &queue->head) = offset;
    in_order();
    queue->tail = offset;
    in_order();
}

static void queue_push_first(const rkv_store *store, struct queue *queue, struct chunk *chunk)
{
    chunk->next = queue->head;
    if (queue->head == 0)
        queue->tail = offset_of(store, chunk); /* Q2 */
    in_order();
    queue->head = offset_of(store, chunk);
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

static void queue_mend(const rkv_store *store, struct queue *queue)
{
    if (queue->head != 0 && chunk_at(store, queue->tail)->next != 0)
        queue->tail = chunk_at(store, queue->tail)->next;
}

void retired_mend(const struct op *op)
{
    queue_mend(op->store, &op->slot->pinned);
    queue_mend(op->store, &op->slot->waiting);
    queue_mend(op->store, &op->slot->held);
}

void free_or_retire(const struct op *op, void *block)
{
    if (op_may_free(op))
        ralloc_cache_free(op->cache, block);
    else
        retire(op, block, RETIRED_NODE);
}

/* Not retired as a version: a dead writer may have left it unfilled, with any stamps and marks. */
void version_discard(const struct op *op, struct version *version)
{
    will_write(op->store, version);
    atomic_store_explicit(&version->checksum, 0, memory_order_release);
    free_or_retire(op, version);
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
    if (full != NULL) { /* Its tombstones must not wait behind all that an old snapshot holds. */
        queue_push_first(op->store, &op->slot->pinned, full);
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

    slot->open_bytes = (uint32_t)least(slot->open_bytes + size, UINT32_MAX);
    owner_add(&slot->retired_bytes, size);
    if (kind != RETIRED_VERSION)
        kind |= RETIRED_UNLINKED;
    chunk->entries[chunk->count] = offset_of(op->store, block) | kind;
    in_order();
    chunk->count++;
}
