#include "store/attach.h"

#include "durability/journal.h"
#include "maps/handle.h"
#include "recovery/reap.h"

/* The reserve holds a tombstone of the largest key, or a commit of a hundred tombstones of long
 * ones, and besides that the first block of snapshot slots. */
const ralloc_engine store_engine = {"store", STORE_MAGIC, STORE_FORMAT, RALLOC_URGENT_RESERVE + 1,
                                    STORE_PROTOCOL};

static uint64_t header_checksum(const struct store_header *header)
{
    return hash_bytes(header, offsetof(struct store_header, checksum), STORE_MAGIC);
}

void store_header_write(ralloc_heap *heap)
{
    struct store_header *header = ralloc_engine_view(heap)->engine_header;
    header->seed = ralloc_random();
    header->index_layout = INDEX_LAYOUT;
    header->checksum = header_checksum(header);
    journal_table_init(&header->journal);
}

rkv_status store_attach(ralloc_heap *heap, rkv_store **attached)
{
    const ralloc_view *view = ralloc_engine_view(heap);
    struct store_header *header = view->engine_header;
    if (header->checksum != header_checksum(header))
        return fail_at(RKV_CORRUPT, view->path, 0, "the store's header is damaged");
    if (header->index_layout != INDEX_LAYOUT)
        return fail_at(RKV_NEWER_FORMAT, view->path, 0,
                       "its indexes have layout %u, and this release knows only %u",
                       header->index_layout, INDEX_LAYOUT);

    rkv_store *store = ralloc_pages(sizeof *store + sizeof *store->locals);
    if (store == NULL)
        return fail_at(RKV_NO_MEMORY, view->path, 0, "out of memory");
    *store = (rkv_store){.base = view->base,
                         .length = view->length,
                         .view = view,
                         .header = header,
                         .shared = &header->shared,
                         .heap = heap,
                         .locals = (struct locals *)(store + 1),
                         .seed = header->seed,
                         .handle_slot = view->handle_slot,
                         .reap = reap_dead,
                         .flush_lock = PTHREAD_MUTEX_INITIALIZER,
                         .flush_ended = PTHREAD_COND_INITIALIZER,
                         .handles_lock = PTHREAD_MUTEX_INITIALIZER};
    *attached = store;
    return RKV_OK;
}

void store_detach(rkv_store *store)
{
    handles_free(store);
    ralloc_pages_free(store, sizeof *store + sizeof *store->locals);
}
