/* One handle on an open store. */
#ifndef KV_BASE_STORE_H
#define KV_BASE_STORE_H

#include "base/format.h"

#include <rkv/rkv.h>

#include <pthread.h>

#define LIKELY(condition)   __builtin_expect(!!(condition), 1)
#define UNLIKELY(condition) __builtin_expect(!!(condition), 0)
#define COLD                __attribute__((cold, noinline))

/* For a size in a block that may be changing: see maps/optimistic.h. */
#define LOAD_ONCE(field) (*(const volatile __typeof__(field) *)&(field))

extern THREAD_LOCAL bool is_speculating;

/* Returns from the calling function if `call` fails. */
#define TRY(call)                                                                                  \
    do {                                                                                           \
        const rkv_status tried = (call);                                                           \
        if (UNLIKELY(tried != RKV_OK))                                                             \
            return tried;                                                                          \
    } while (0)

enum {
    MAX_EPOCH_SLOTS = RALLOC_MAX_THREADS,
    FILE_HEADER = RALLOC_ENGINE_HEADER_OFFSET + RALLOC_ENGINE_HEADER_SIZE, /* bytes */

    /* For ralloc_lock(). A holder of the catalog's may take the others. */
    CATALOG_LOCK = 0,
    FLUSH_LOCK = 1,
    CHECKPOINT_LOCK = 2, /* only keeps two handles from doing the same work */
};

/* Indexed sparsely, so only the pages in use cost memory. */
struct locals {
    struct local_cache {
        ralloc_cache *cache;
        uint64_t generation;
    } caches[MAX_EPOCH_SLOTS];                   /* by epoch slot */
    uint32_t thread_digests[RALLOC_MAX_THREADS]; /* by thread: 1 + its digest's number, or 0 */
};

struct rkv_store {
    /* Constant once the store is open. */
    uint8_t *base;
    const _Atomic uint64_t *length;
    const ralloc_view *view;
    struct store_header *header;
    struct shared *shared;
    ralloc_heap *heap;
    struct locals *locals;
    struct index *catalog;
    uint64_t seed;
    uint64_t handle_slot;
    uint64_t opened_at; /* what was born later was never exposed to a closed file's damage */
    bool pmem;          /* each write is made durable by flushing its cache lines */
    bool journaled;     /* writes are noted for the journal */
    bool read_only;
    bool sync_writes;
    rkv_recovery recovery;
    uint64_t opened_ms;
    rkv_progress *progress; /* for rkv_shrink(), or NULL */
    void *progress_context;

    /* Finishes the calls of handles that have died: see recovery/reap.h. It does not wait. */
    void (*reap)(rkv_store *store);

    alignas(LINE) _Atomic uint64_t reap_due_ns;
    _Atomic uint64_t probed_at; /* see base/probe.h */
    _Atomic bool has_collected;
    _Atomic uint64_t stalled_epoch; /* an op from before it has outlasted a full store's patience */
    _Atomic uint64_t forget_pages_due_ms;

    /* The threads of this handle that want a flush. */
    alignas(LINE) pthread_mutex_t flush_lock;
    pthread_cond_t flush_ended;
    struct {
        uint64_t begun;
        uint64_t done;
        bool led;        /* a caller is gathering or taking one */
        uint64_t joined; /* callers that want the next one */
        uint64_t due;    /* how many may be expected to */
    } flushes;

    pthread_mutex_t handles_lock;
    void *handles; /* a search tree of rkv_map, by name */

    struct timer *timer;                     /* or NULL */
    void (*wake_timer)(struct timer *timer); /* for a checkpoint that is wanted */

    alignas(LINE) _Atomic size_t user_snapshots; /* with those of scans and transactions */
};

static inline uint64_t offset_of(const rkv_store *store, const void *address)
{
    return (uintptr_t)address - (uintptr_t)store->base;
}

static inline void *address_of(const rkv_store *store, uint64_t offset)
{
    return store->base + offset;
}

/* Whether `size` bytes, at most 128 KiB, lie in the file and clear of its header. */
static inline bool in_heap(const rkv_store *store, const void *address, size_t size)
{
    return offset_of(store, address) - FILE_HEADER <=
           atomic_load(store->length) - FILE_HEADER - size;
}

/* More links than any path can pass, unless damage has made a cycle. A guess gives up sooner. */
static inline uint64_t step_budget(const rkv_store *store)
{
    return is_speculating ? 4096 : atomic_load(store->length) / 16;
}

/* These two do nothing on an ordinary disk. */

static inline void flush_lines(const rkv_store *store, const void *start, size_t size)
{
    if (UNLIKELY(store->pmem))
        ralloc_flush(store->heap, start, size);
}

/* Also completes this thread's earlier flushes. */
static inline void persist(const rkv_store *store, const void *start, size_t size)
{
    if (UNLIKELY(store->pmem)) {
        ralloc_flush(store->heap, start, size);
        ralloc_fence(store->heap);
    }
}

static inline void prefetch(const void *start, size_t size)
{
    for (size_t at = 0; at < size; at += LINE)
        __builtin_prefetch((const void *)((uintptr_t)start + at));
}

/* Keeps the stores on either side in order, as a reaper sees them after a kill. */
static inline void in_order(void)
{
    atomic_signal_fence(memory_order_seq_cst);
}

/* X4: whether a flush has taken its time, and not ended. */
static inline bool flush_is_unfinished(const struct shared *shared)
{
    return (atomic_load(&shared->clock) ^ atomic_load(&shared->durable)) % 2 == 0;
}

static inline bool flag_is_set(const _Atomic uint64_t *flag)
{
    return atomic_load(flag) != ralloc_seal(0);
}

static inline void flag_store(_Atomic uint64_t *flag, bool set)
{
    atomic_store(flag, ralloc_seal(set));
}

/* For a counter that only one thread writes at a time. */
static inline void owner_add(_Atomic uint64_t *counter, uint64_t amount)
{
    atomic_store_explicit(counter, atomic_load_explicit(counter, memory_order_relaxed) + amount,
                          memory_order_release);
}

#endif
