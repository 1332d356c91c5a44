/*
 * What a storage engine needs of the allocator beyond <ralloc/ralloc.h>.
 *
 * This header is released in step with the store and promises users nothing. An "engine" owns a
 * heap file: it has room in the header, decides when the file is dirty or synced, and drives
 * recovery in separate steps.
 */
#ifndef RALLOC_ENGINE_H
#define RALLOC_ENGINE_H

#include <ralloc/ralloc.h>

#include <stdarg.h>
#include <stdatomic.h>

/* Sealed words: 56 bits of value above 8 check bits. They sort as their values do. Zero is not
 * sealed, and neither is a sealed word with one byte changed. */

static inline uint8_t ralloc_fold(uint64_t word)
{
    word ^= word >> 32;
    word ^= word >> 16;
    return (uint8_t)(word ^ word >> 8);
}

static inline uint64_t ralloc_seal(uint64_t value)
{
    return value << 8 | (uint8_t)(ralloc_fold(value << 8) ^ 0xa5);
}

static inline bool ralloc_is_sealed(uint64_t word)
{
    return ralloc_fold(word) == 0xa5;
}

static inline uint64_t ralloc_unseal(uint64_t word)
{
    return word >> 8;
}

/* Opening and closing. */

/* The engine's part of the file's header. It starts on a 4,096-byte bound. */
#define RALLOC_ENGINE_HEADER_SIZE 40960

typedef struct ralloc_engine {
    const char *noun;  /* what messages call such a file */
    uint32_t magic;    /* a file with another one, or a plain heap, is RALLOC_WRONG_FILE */
    uint32_t format;   /* a file with a higher one is RALLOC_NEWER_FORMAT */
    uint32_t reserve;  /* superblocks that only ralloc_cache_malloc_urgent() may use */
    uint32_t protocol; /* handles share a file only if theirs are equal */
} ralloc_engine;

typedef enum {
    RALLOC_WAS_CLOSED,   /* its last writer closed it */
    RALLOC_CRASHED_DISK, /* left dirty by a writer that relied on syncs */
    RALLOC_CRASHED_PMEM  /* left dirty by a writer that relied on cache flushes */
} ralloc_condition;

/* What an engine's fast paths read without a call. It lives as long as the heap. Its two pointers
 * to shared words and `handle_slot` change in ralloc_engine_admit(). */
typedef struct ralloc_view {
    uint8_t *base;
    void *engine_header;
    const _Atomic uint64_t *length;     /* bytes from `base` that are safe to touch; only grows */
    const _Atomic uint64_t *sync_error; /* the errno of any handle's failed sync, or 0 */
    const char *path;
    ralloc_condition condition; /* as the open found the file, unless it joined */
    unsigned handle_slot; /* no other handle has it, dead or alive; 1 to RALLOC_HANDLE_SLOTS - 1 */
    bool joined;          /* others had it open, so it needs no recovery and no set-up */
    bool pmem;            /* flushes make stores durable */
    bool private_copy;    /* stores never reach the file, and syncs do nothing */
    bool inherited;       /* this is a forked child: the mapping is gone */
} ralloc_view;

/* Fills a new heap, which is dirty and has no name yet. It must not close the heap. */
typedef ralloc_status ralloc_filler(ralloc_heap *heap, void *context);

/* Makes a closed heap file that appears at `path` whole or not at all. With `replace` it takes the
 * place and the permissions of the file there; otherwise such a file is RALLOC_EXISTS. A failure
 * of `fill` is returned as it is, with its message. */
RALLOC_API ralloc_status ralloc_engine_create(const char *path, const ralloc_engine *engine,
                                              uint64_t max_size, bool replace, ralloc_filler *fill,
                                              void *context);

/* How an open stands to others. A private copy takes all calls, and can grow a little. */
typedef enum {
    RALLOC_SHARE,   /* joins them, or lets them join; a reader that cannot does as RALLOC_COPY */
    RALLOC_INSPECT, /* joins them, or else takes a private copy, and newcomers wait for its close */
    RALLOC_COPY     /* takes a private copy; writers and it are RALLOC_BUSY to each other */
} ralloc_access;

/* Opens an existing file, and changes nothing that it holds; `options->create` is ignored. Unless
 * it has joined others, newcomers wait until ralloc_engine_admit() or the close. */
RALLOC_API ralloc_status ralloc_engine_open(const char *path, const ralloc_engine *engine,
                                            const ralloc_options *options, ralloc_access access,
                                            ralloc_heap **heap);

RALLOC_API const ralloc_view *ralloc_engine_view(const ralloc_heap *heap);

/* Makes the dirty flag name the protocol in use, durably. This handle may allocate after it, or in
 * a crashed heap after ralloc_sweep(). Any thread may call it. */
RALLOC_API ralloc_status ralloc_engine_mark_dirty(ralloc_heap *heap);

/* Whether any handle has done so since the file was last opened alone. */
RALLOC_API bool ralloc_engine_is_dirty(const ralloc_heap *heap);

/* Lets others join a heap that needs no recovery. No other thread may be using the handle. */
RALLOC_API ralloc_status ralloc_engine_admit(ralloc_heap *heap);

/* Begins a close, and tells whether no other handle lives. None comes or goes until it ends. */
RALLOC_API bool ralloc_engine_is_last(ralloc_heap *heap);

/* With `whole`, the last handle of a dirty heap that has leaked nothing takes back all caches,
 * syncs, and marks it closed. Otherwise nothing is synced. The handle is gone either way. */
RALLOC_API ralloc_status ralloc_engine_close(ralloc_heap *heap, bool whole);

/* Other handles, in any process. */

#define RALLOC_HANDLE_SLOTS 4096

/* How many have the file open: this one, and the dead that are not yet reaped, included. */
RALLOC_API unsigned ralloc_count_handles(const ralloc_heap *heap);

/* Finishes what the dead handle of `handle_slot` left undone, or returns false to be called again
 * later. It may die too, and then runs again in another process. */
typedef bool ralloc_reaper(void *context, unsigned handle_slot);

/* Calls `reap`, which may be NULL, for each dead handle, and frees its handle slot. It does not
 * wait: it passes over what another thread or process is reaping. */
RALLOC_API void ralloc_reap(ralloc_heap *heap, ralloc_reaper *reap, void *context);

/* Gives up on about `bytes`, which may be 0, so that the next first opener has to collect. */
RALLOC_API void ralloc_note_leak(ralloc_heap *heap, uint64_t bytes);

/* The sum of those, and of what the reaped had in their caches. 0 only if nothing has leaked. */
RALLOC_API uint64_t ralloc_leaked_bytes(const ralloc_heap *heap);

#define RALLOC_ENGINE_LOCKS 2

/* Locks among all threads of all handles, which a holder's death lets go. Without `wait`, one that
 * is held is RALLOC_BUSY, and sets no failure. */
RALLOC_API ralloc_status ralloc_lock(ralloc_heap *heap, unsigned lock, bool wait);
RALLOC_API void ralloc_unlock(ralloc_heap *heap, unsigned lock);

/* Durability. */

/* Syncs the whole file, on either kind of storage. A failure sticks until the next first open and
 * is noted in the header; the first sync after that open writes every page again. */
RALLOC_API ralloc_status ralloc_sync_file(ralloc_heap *heap);

/* That first sync, if it is due. Until then the page cache may drop what the disk never got, so
 * this comes before anything is read from the heap or advised. */
RALLOC_API ralloc_status ralloc_rewrite_if_failed(ralloc_heap *heap);

/* Growing makes no sync, so a power cut may take the new space away again. After this it cannot.
 * It writes next to nothing, and does nothing if the file has not grown. One call at a time. */
RALLOC_API ralloc_status ralloc_sync_growth(ralloc_heap *heap);

/* For persistent memory: a flush is complete after the same thread's next fence. */
RALLOC_API void ralloc_flush(const ralloc_heap *heap, const void *start, size_t size);
RALLOC_API void ralloc_fence(const ralloc_heap *heap);

/* Tunes the page cache: small pages if syncs will be frequent, huge ones otherwise. */
RALLOC_API void ralloc_advise(ralloc_heap *heap, bool frequent_syncs);

/* Has `notify` called after each growth by this handle, under the growth's lock. Set it, or clear
 * it with NULL, while nobody allocates. */
RALLOC_API void ralloc_on_growth(ralloc_heap *heap, void (*notify)(void *context), void *context);

/* Brings part of the file into memory without dirtying it, so that its first user need not. */
RALLOC_API void ralloc_populate(const ralloc_heap *heap, uint64_t offset, uint64_t size);

/* Allocation. A cache belongs to whoever holds it, one thread at a time, and ends with the heap.
 * A block whose size is a multiple of 32 or 64 is aligned to that. A NULL result has set the
 * thread's failure. None of these takes a lock or waits, except to grow the file or to find it
 * full. */

typedef struct ralloc_cache ralloc_cache;

RALLOC_API ralloc_cache *ralloc_cache_create(ralloc_heap *heap);
RALLOC_API void *ralloc_cache_malloc(ralloc_cache *cache, size_t size);
RALLOC_API void ralloc_cache_free(ralloc_cache *cache, void *block);
RALLOC_API void ralloc_cache_empty(ralloc_cache *cache);

/* For a short-lived block when the heap is full: takes any free block that is large enough and
 * aligned to 64 bytes or a multiple of 32, or else one from the reserve. */
RALLOC_API void *ralloc_cache_malloc_urgent(ralloc_cache *cache, size_t size);

/* Blocks. */

typedef struct ralloc_block {
    uint64_t size; /* 0 if no block starts there */
    uint64_t salt; /* new each time that the block's superblock is carved */
} ralloc_block;

/* What the descriptors say starts at `address`, free or not. Safe for any address, in a crashed or
 * damaged heap too. The whole block lies inside the file. */
RALLOC_API ralloc_block ralloc_inspect(const ralloc_heap *heap, const void *address);

/* Starts to fetch the first `size` bytes at any address, and what ralloc_inspect() reads for it. */
RALLOC_API void ralloc_prefetch(const ralloc_heap *heap, const void *address, size_t size);

/* A salt is 40 random bits and 24 that check them. */
RALLOC_API bool ralloc_is_salt(uint64_t word);

typedef struct ralloc_span {
    uint8_t *start;
    uint64_t offset; /* of `start` in the file */
    uint64_t count;  /* of blocks */
    ralloc_block block;
} ralloc_span;

/* Whether the span's block at `address` starts with the link that a listed free block has. */
RALLOC_API bool ralloc_is_free_block(const ralloc_span *span, const void *address);

typedef bool ralloc_span_visitor(void *context, const ralloc_span *span); /* false stops */

/* Visits, in file order, each descriptor that heads a span inside the file, even one that lies
 * inside another span: after a power cut either may be the stale one. */
RALLOC_API void ralloc_scan_spans(const ralloc_heap *heap, ralloc_span_visitor *visit,
                                  void *context);

/* The same for a file too damaged to open. It is only read, and needs no header. A superblock
 * whose descriptor is lost is visited with `count` 0, and `block.size` the bytes up to the end of
 * the file. The file stays mapped until `done`, whose status is returned. */
RALLOC_API ralloc_status ralloc_scavenge(const char *path, const ralloc_engine *engine,
                                         ralloc_span_visitor *visit,
                                         ralloc_status (*done)(void *context), void *context);

/* Collection in steps. */

/* Marks from the roots on this thread, writing nothing to the heap. `filter` is first called once
 * with a NULL block, and roots count only if it visits them. Gives RALLOC_CORRUPT if the spans of
 * marked blocks overlap. On success, end `*gc` with ralloc_sweep() or ralloc_gc_discard(). */
RALLOC_API ralloc_status ralloc_trace(ralloc_heap *heap, ralloc_filter *filter, void *context,
                                      ralloc_gc **gc);
RALLOC_API void *ralloc_gc_context(const ralloc_gc *gc);

/* Marks a block whose links the calling filter follows itself. False if it is no block, or was
 * marked already. */
RALLOC_API bool ralloc_mark(ralloc_gc *gc, const void *block);

/* Frees all that is unmarked, and rebuilds every list. Each free block that shares a span with a
 * marked one gets a new first word; any other span loses its descriptors. The caller syncs. */
RALLOC_API ralloc_status ralloc_sweep(ralloc_gc *gc);
RALLOC_API void ralloc_gc_discard(ralloc_gc *gc);

/* ralloc_check(), and with `gc` the allocated blocks must also be exactly the marked ones. */
RALLOC_API ralloc_status ralloc_audit(ralloc_heap *heap, const ralloc_gc *gc,
                                      ralloc_complaint *complain, void *context);

/* The process. */

#define RALLOC_MAX_THREADS 65536

/* A small number that no other living thread has; an ended thread's is given out again. Takes no
 * lock. 0 if none could be had, which sets no failure. */
RALLOC_API unsigned ralloc_thread_number(void);

/* Zeroed pages from the kernel, for paths that must not meet malloc()'s locks. NULL on failure. */
RALLOC_API void *ralloc_pages(size_t size);
RALLOC_API void ralloc_pages_free(void *pages, size_t size);

RALLOC_API uint64_t ralloc_random(void);

/* Sets this thread's failure to "PATH: MESSAGE: strerror(number)", leaving out a NULL path and a
 * zero number. Arguments may point into the present message. */
RALLOC_API void ralloc_set_failure(ralloc_status status, const char *path, int number,
                                   const char *format, va_list arguments)
    __attribute__((format(printf, 4, 0)));
RALLOC_API ralloc_status ralloc_failure(void);

#endif
