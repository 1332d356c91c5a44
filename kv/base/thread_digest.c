#include "base/thread_digest.h"

#include "base/epoch.h"
#include "base/key.h"

static bool try_binding(const rkv_store *store, unsigned thread, uint64_t number, uint64_t owner)
{
    struct thread_digest *thread_digest = array_at(thread_digests_of(store), number);

    /* Memory order: acquires the sum from thread_digests_release(), or from the ops that a
     * revocation has awaited. Persist order: none, as it does not outlive a recovery. */
    if (atomic_load(&thread_digest->owner) != owner ||
        !atomic_compare_exchange_strong(&thread_digest->owner, &owner,
                                        thread_digest_owner(store, thread)))
        return false;
    store->locals->thread_digests[thread] = (uint32_t)number + 1;
    return true;
}

rkv_status thread_digest_bind(const rkv_store *store, unsigned thread,
                              struct thread_digest **thread_digest)
{
    if (thread == 0)
        return fail(RKV_NO_MEMORY, store, "out of memory, or too many threads");

    const struct array thread_digests = thread_digests_of(store);
    for (uint64_t number = 0;; number++) {
        /* A new block is synced first, so that a power cut cannot leave stale bytes as thread
         * digests. */
        if (number == array_used(thread_digests))
            TRY(array_extend(store, thread_digests, store->pmem ? 0 : EXTEND_DURABLY, &number));
        *thread_digest = array_at(thread_digests, number);
        if (try_binding(store, thread, number, 0))
            return RKV_OK;
    }
}

/* The ticket keeps this revocation apart from any later one, and spreads them over the table. The
 * handle slot stays, so that the digest is free once that handle has gone. */
struct revocation thread_digest_revoke(const rkv_store *store)
{
    const struct array thread_digests = thread_digests_of(store);
    const uint64_t ticket = epoch_advance(store);
    const uint32_t number =
        (uint32_t)(hash_bytes(&ticket, sizeof ticket, 0) % array_used(thread_digests));
    struct thread_digest *thread_digest = array_at(thread_digests, number);

    /* Memory order: T4, against the load in begin_with_digest(). Persist order: none, as it does
     * not outlive a recovery. */
    uint64_t owner = atomic_load(&thread_digest->owner);
    uint64_t revoked = 0;
    do
        revoked = DIGEST_REVOKED | ticket * RALLOC_HANDLE_SLOTS | owner % RALLOC_HANDLE_SLOTS;
    while (owner != 0 && !atomic_compare_exchange_weak(&thread_digest->owner, &owner, revoked));
    return (struct revocation){number, owner != 0 ? revoked : 0};
}

void thread_digest_take_over(const rkv_store *store, unsigned thread, struct revocation revocation)
{
    INVARIANT(T4, revocation.owner == 0 || (revocation.owner & DIGEST_REVOKED) != 0);
    (void)try_binding(store, thread, revocation.number, revocation.owner);
}

void thread_digests_resolve(const rkv_store *store, uint64_t attempt, bool succeeded)
{
    const struct array thread_digests = thread_digests_of(store);
    for (uint64_t number = array_used(thread_digests); number-- > 0;) {
        struct thread_digest *thread_digest = array_at(thread_digests, number);
        if (atomic_load(&thread_digest->attempt) == attempt)
            thread_digest_resolve(thread_digest, succeeded);
    }
}

void thread_digests_release(const rkv_store *store, uint64_t handle_slot)
{
    const struct array thread_digests = thread_digests_of(store);
    for (uint64_t number = array_used(thread_digests); number-- > 0;) {
        struct thread_digest *thread_digest = array_at(thread_digests, number);

        /* Memory order: hands the sum to try_binding(). Persist order: none, as it does not outlive
         * a recovery. */
        uint64_t owner = atomic_load(&thread_digest->owner);
        while (owner % RALLOC_HANDLE_SLOTS == handle_slot &&
               !atomic_compare_exchange_weak(&thread_digest->owner, &owner, 0))
            continue;
    }
}

uint32_t thread_digests_note_frame(const rkv_store *store, uint64_t number)
{
    /* Memory order: the flush has seen the frame's writes end, so their stores to these lines come
     * first. Only recovery reads this word. */
    const struct array thread_digests = thread_digests_of(store);
    const uint32_t used = (uint32_t)array_used(thread_digests);
    for (uint32_t i = 0; i < used; i++) {
        struct thread_digest *thread_digest = array_at(thread_digests, i);
        atomic_store_explicit(&thread_digest->frame, number, memory_order_release);
    }
    return used;
}

struct thread_digest *thread_digest_block(const rkv_store *store, unsigned block)
{
    const pptr *link = &store->header->digest_table.blocks[block];
    struct thread_digest *thread_digests = link_follow(store, link, link_load(link), LINE);
    const bool whole = ralloc_inspect(store->heap, thread_digests).size == TABLE_BLOCK_SIZE(block);
    return whole ? thread_digests : NULL;
}

void thread_digests_visit(const rkv_store *store, thread_digest_visitor *visit, void *context)
{
    for (size_t i = 0; i < HEADER_THREAD_DIGESTS; i++)
        visit(context, &store->header->thread_digests[i]);
    for (unsigned block = 0; block < TABLE_BLOCKS; block++) {
        struct thread_digest *thread_digests = thread_digest_block(store, block);
        for (size_t i = 0;
             thread_digests != NULL && i < TABLE_BLOCK_SIZE(block) / sizeof *thread_digests; i++)
            visit(context, &thread_digests[i]);
    }
}

static void take_from_sum(void *sum, struct thread_digest *thread_digest)
{
    if (atomic_load(&thread_digest->attempt) != 0)
        thread_digest_resolve(thread_digest, false);
    if (atomic_load(&thread_digest->owner) != 0)
        atomic_store(&thread_digest->owner, 0);
    *(uint64_t *)sum -= atomic_load(&thread_digest->sum);
}

void thread_digests_correct(const rkv_store *store, uint64_t digest)
{
    struct table *table = &store->header->digest_table;
    atomic_store(&table->used, 0);
    for (unsigned block = 0; block < TABLE_BLOCKS; block++) {
        if (thread_digest_block(store, block) == NULL)
            pptr_store(&table->blocks[block], NULL);
    }

    /* One store: thread digests that were zeroed one by one could agree with some other state. */
    uint64_t missing = digest;
    thread_digests_visit(store, take_from_sum, &missing);
    if (missing != 0)
        owner_add(&store->header->thread_digests[0].sum, missing);
}
