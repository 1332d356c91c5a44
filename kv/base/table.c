#include "base/table.h"

#include "base/failure.h"
#include "base/wait.h"

#include <string.h>

/* The block that holds an entry beyond the engine header; `*number` becomes its place in that
 * block. */
static unsigned block_of(struct array array, uint64_t *number)
{
    const uint64_t per_block = TABLE_BLOCK_SIZE(0) / array.entry_size;
    const uint64_t beyond = *number - array.first_count;
    const unsigned block = 63 - (unsigned)__builtin_clzll(beyond / per_block + 1);
    *number = beyond - per_block * ((UINT64_C(1) << block) - 1);
    return block;
}

void *array_at_far(struct array array, uint64_t number)
{
    uint8_t *entries = pptr_load(&array.table->blocks[block_of(array, &number)]);
    return entries + number * array.entry_size;
}

static void *allocate_block(const rkv_store *store, size_t size, unsigned how)
{
    const bool may_wait = (how & (EXTEND_PROMPTLY | EXTEND_IN_PLACE)) == 0;
    void *block = may_wait ? ralloc_malloc_uncached(store->heap, size)
                           : ralloc_malloc_promptly(store->heap, size);
    if (block == NULL && (how & EXTEND_FROM_RESERVE) != 0 && size == TABLE_BLOCK_SIZE(0))
        block = ralloc_malloc_reserved(store->heap, may_wait);
    return block;
}

static rkv_status add_block(const rkv_store *store, pptr *link, size_t size, unsigned how)
{
    TRY(status_from_ralloc(ralloc_engine_mark_dirty(store->heap))); /* A reader has not yet. */
    void *block = allocate_block(store, size, how);
    if (block == NULL)
        return allocation_failure();
    memset(block, 0, size);

    const rkv_status status =
        (how & EXTEND_DURABLY) != 0 ? status_from_ralloc(ralloc_sync_file(store->heap)) : RKV_OK;

    /* Memory order: hands the zeros to array_at_far(). Persist order: a block that recovery reads
     * is synced first. */
    pptr_word none = 0;
    if (status != RKV_OK || !pptr_cas_word(link, &none, link_encode(link, block, 0)))
        ralloc_free(store->heap, block);
    return status;
}

/* Another may have taken the last room for this very block. It may also have stopped or died. */
static void await_extenders(const rkv_store *store, const pptr *link)
{
    uint64_t round = 0;
    for (size_t i = 0; i < TABLE_EXTENDERS; i++) {
        while (atomic_load(&store->shared->extenders[i]) != 0 && link_load(link) == 0 &&
               round < 1000 * NAPS_PER_MILLISECOND)
            pause_round(round++);
    }
}

/* The block is in this thread's hands outside any op, so a collector has to wait for it too. */
static rkv_status add_block_in_view(const rkv_store *store, pptr *link, size_t size, unsigned how)
{
    _Atomic uint64_t *extenders = store->shared->extenders;
    uint64_t round = 0;

    /* Memory order: before the allocation, against await_calls() of a collection. Persist order:
     * none, as it does not outlive a recovery. */
    for (uint64_t nobody = 0; !atomic_compare_exchange_strong(&extenders[round % TABLE_EXTENDERS],
                                                              &nobody, store->handle_slot);
         nobody = 0) {
        if ((how & EXTEND_PROMPTLY) != 0 && round == TABLE_EXTENDERS)
            return RKV_BUSY;
        pause_round(round++);
    }

    const rkv_status status = add_block(store, link, size, how);
    atomic_store(&extenders[round % TABLE_EXTENDERS], 0);
    if (status == RKV_OK)
        return RKV_OK;
    if ((how & (EXTEND_FROM_RESERVE | EXTEND_PROMPTLY)) == EXTEND_FROM_RESERVE)
        await_extenders(store, link);
    return status != RKV_IO && link_load(link) != 0 ? RKV_OK : status;
}

/* A prompt try may have lost only to other extenders. So a reader tries again, among them, before
 * it waits for a growth that may be stopped. */
static rkv_status provide_block(const rkv_store *store, pptr *link, size_t size, unsigned how)
{
    if (how == EXTEND_FROM_RESERVE &&
        add_block_in_view(store, link, size, how | EXTEND_IN_PLACE) == RKV_OK)
        return RKV_OK;
    return add_block_in_view(store, link, size, how);
}

rkv_status array_extend(const rkv_store *store, struct array array, unsigned how, uint64_t *number)
{
    *number = array_used(array);
    do {
        if (*number < array.first_count)
            continue;
        uint64_t place = *number;
        const unsigned block = block_of(array, &place);
        if (block >= TABLE_BLOCKS)
            return fail(RKV_NO_MEMORY, store, "too many threads or snapshots");
        pptr *link = &array.table->blocks[block];
        if (link_load(link) == 0)
            TRY(provide_block(store, link, TABLE_BLOCK_SIZE(block), how));

        /* Memory order: after the link, so that whoever sees the count in array_used() finds the
         * block. Persist order: none, as a first open starts it from 0. */
    } while (!atomic_compare_exchange_weak(&array.table->used, number, *number + 1));
    return RKV_OK;
}

void table_free(const rkv_store *store, struct table *table)
{
    for (unsigned block = 0; block < TABLE_BLOCKS; block++) {
        ralloc_free(store->heap, pptr_load(&table->blocks[block]));
        pptr_store(&table->blocks[block], NULL);
    }
}
