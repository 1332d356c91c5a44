/*
 * Thread digests tell a killed process, which leaves a whole file, from a power cut, which leaves a
 * mixture of instants.
 *
 *   T1  At every instant the thread digests, each with its attempt if that has succeeded, add up to
 *       the digest of the live records.
 *   T2  A thread digest is one cache line, and one thread puts all its writes in the same one. So
 *       if the sum holds after a power cut, each thread's writes have survived in order.
 *   T3  Before a frame is written, each thread digest in use gets its number. So one that shows it
 *       after a power cut covers all of that frame's writes.
 *   T4  Where the table cannot grow, a thread takes another's digest. It marks that as revoked,
 *       waits for the writing ops, and flushes. A writing op first checks that its digest is still
 *       its own. So no two use one at once, and a thread moves only once its writes are durable.
 */
#ifndef KV_BASE_THREAD_DIGEST_H
#define KV_BASE_THREAD_DIGEST_H

#include "base/table.h"

static inline struct array thread_digests_of(const rkv_store *store)
{
    struct store_header *header = store->header;
    return (struct array){&header->digest_table, header->thread_digests, HEADER_THREAD_DIGESTS,
                          sizeof(struct thread_digest)};
}

COLD rkv_status thread_digest_bind(const rkv_store *store, unsigned thread,
                                   struct thread_digest **thread_digest);

#define DIGEST_REVOKED (UINT64_C(1) << 63) /* in `owner`, with a ticket for the thread's number */

static inline uint64_t thread_digest_owner(const rkv_store *store, unsigned thread)
{
    return (uint64_t)thread * RALLOC_HANDLE_SLOTS + store->handle_slot;
}

/* That of `thread`, which is the caller's number. An ended thread's goes to the next one that gets
 * its number. RKV_FULL says that it has to revoke one. */
static inline rkv_status thread_digest_of(const rkv_store *store, unsigned thread,
                                          struct thread_digest **thread_digest)
{
    const uint32_t bound = store->locals->thread_digests[thread];
    if (UNLIKELY(bound == 0))
        return thread_digest_bind(store, thread, thread_digest);
    *thread_digest = array_at(thread_digests_of(store), bound - 1);
    return RKV_OK;
}

static inline rkv_status thread_digest_of_caller(const rkv_store *store,
                                                 struct thread_digest **thread_digest)
{
    return thread_digest_of(store, ralloc_thread_number(), thread_digest);
}

/* The first and the last step of T4. The second may find that another has been quicker. */
struct revocation {
    uint32_t number;
    uint64_t owner;
};

struct revocation thread_digest_revoke(const rkv_store *store);
void thread_digest_take_over(const rkv_store *store, unsigned thread, struct revocation revocation);

/* Persist order (T1): the releases keep these stores in program order, as a kill sees them. */

static inline void thread_digest_attempt(struct thread_digest *thread_digest, uint64_t attempt,
                                         uint64_t change)
{
    INVARIANT(T1, atomic_load(&thread_digest->attempt) == 0);
    INVARIANT(T2, (uintptr_t)thread_digest % LINE == 0);
    const uint64_t digest = atomic_load_explicit(&thread_digest->sum, memory_order_relaxed);
    atomic_store_explicit(&thread_digest->after, digest + change, memory_order_release);
    atomic_store_explicit(&thread_digest->attempt, attempt, memory_order_release);
}

static inline void thread_digest_resolve(struct thread_digest *thread_digest, bool succeeded)
{
    if (succeeded) {
        const uint64_t after = atomic_load_explicit(&thread_digest->after, memory_order_relaxed);
        atomic_store_explicit(&thread_digest->sum, after, memory_order_release);
    }
    atomic_store_explicit(&thread_digest->attempt, 0, memory_order_release);
}

/* Resolves the attempt of a dead thread, if any thread digest still names it. */
void thread_digests_resolve(const rkv_store *store, uint64_t attempt, bool succeeded);

/* Lets other handles have the thread digests of one that writes no more. */
void thread_digests_release(const rkv_store *store, uint64_t handle_slot);

/* T3, for a holder of the flush lock. Returns how many are in use. */
uint32_t thread_digests_note_frame(const rkv_store *store, uint64_t number);

/* The rest is for a first open, while nobody writes. */

/* The block that the table's link leads to, or NULL if there is none or the link is damaged. */
struct thread_digest *thread_digest_block(const rkv_store *store, unsigned block);

typedef void thread_digest_visitor(void *context, struct thread_digest *thread_digest);
void thread_digests_visit(const rkv_store *store, thread_digest_visitor *visit, void *context);

/* Drops what attempts remain and makes the sum `digest`, storing only where a word changes. */
void thread_digests_correct(const rkv_store *store, uint64_t digest);

#endif
