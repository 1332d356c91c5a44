/* Opening and closing an engine's heap. */
#ifndef RALLOC_ENGINE_OPEN_H
#define RALLOC_ENGINE_OPEN_H

#include <ralloc/ralloc.h>

#include <stdatomic.h>

/* The engine's part of the file's header. */
#define RALLOC_ENGINE_HEADER_OFFSET 24576
#define RALLOC_ENGINE_HEADER_SIZE   40960

typedef struct ralloc_engine {
    const char *noun;  /* what messages call such a file */
    uint32_t magic;    /* a file with another one, or a plain heap, is RALLOC_WRONG_FILE */
    uint32_t format;   /* a file with a higher one is RALLOC_NEWER_FORMAT */
    uint32_t reserve;  /* superblocks that ordinary allocations leave alone: see cache.h */
    uint32_t protocol; /* handles share a file only if theirs are equal */
} ralloc_engine;

typedef enum {
    RALLOC_WAS_CLOSED,   /* its last writer closed it */
    RALLOC_CRASHED_DISK, /* left dirty by a writer that relied on syncs */
    RALLOC_CRASHED_PMEM  /* left dirty by a writer that relied on cache flushes */
} ralloc_condition;

/* What an engine's fast paths read without a call. It lives as long as the heap. Its pointers to
 * shared words and `handle_slot` change in ralloc_engine_admit(). */
typedef struct ralloc_view {
    uint8_t *base;
    void *engine_header;
    const _Atomic uint64_t *length;     /* bytes from `base` that are safe to touch; only grows */
    const _Atomic uint64_t *sync_error; /* these two are for ralloc_sync_error() */
    _Atomic int own_sync_error;
    const _Atomic uint64_t *collector;  /* not 0 during a live collection */
    const _Atomic uint64_t *generation; /* when it changes, each cache needs ralloc_cache_renew() */
    _Atomic uint64_t *stored_at;        /* for ralloc_note_stores() */
    _Atomic uint8_t *page_notes;        /* by superblock, or NULL with large pages */
    const char *path;
    ralloc_condition condition; /* as the open found the file, unless it joined */
    unsigned handle_slot; /* no other handle has it, dead or alive; 1 to RALLOC_HANDLE_SLOTS - 1 */
    bool joined;          /* others had it open, so it needs no recovery and no set-up */
    bool resumed;         /* it has joined only the dead: see RALLOC_RESUME */
    bool pmem;            /* flushes make stores durable */
    bool in_memory;       /* nothing is written back, as on tmpfs */
    bool private_copy;    /* stores never reach the file, and syncs do nothing */
    bool inherited;       /* this is a forked child: the mapping is gone */
} ralloc_view;

/* Fills a new heap, which is dirty and has no name yet. It must not close the heap. */
typedef ralloc_status ralloc_filler(ralloc_heap *heap, void *context);

/* How a new file is made. All zeros will do. */
typedef struct ralloc_new_file {
    uint64_t max_size;
    unsigned mode; /* its permission bits, less the umask; 0 means 0666 */
    bool replace;  /* it takes the place, the owner and the permissions of the file at its path */
    bool adopt;    /* an empty file at its path becomes the heap, and keeps its permissions */

    /* What it is a copy of, if either is set. It is never open to anyone whom that keeps out. */
    const ralloc_heap *source;
    const char *source_path;
} ralloc_new_file;

/* Makes a closed heap file that appears at `path` whole or not at all. A file that is in the way is
 * RALLOC_EXISTS. A failure of `fill` is returned as it is, with its message. */
RALLOC_API ralloc_status ralloc_engine_create(const char *path, const ralloc_engine *engine,
                                              ralloc_new_file new_file, ralloc_filler *fill,
                                              void *context);

/* How an open stands to others. A private copy takes all calls, and can grow a little. */
typedef enum {
    RALLOC_SHARE,   /* joins them, or lets them join; a reader that cannot does as RALLOC_COPY */
    RALLOC_RESUME,  /* the same, and joins dead handles too if the file is surely as they left it */
    RALLOC_INSPECT, /* joins them, or else takes a private copy, and newcomers wait for its close */
    RALLOC_COPY     /* takes a private copy; writers and it are RALLOC_BUSY to each other */
} ralloc_access;

/* Opens an existing file, and changes nothing that it holds; `options->create` is ignored. Unless
 * it has joined others, newcomers wait until ralloc_engine_admit() or the close. */
RALLOC_API ralloc_status ralloc_engine_open(const char *path, const ralloc_engine *engine,
                                            const ralloc_options *options, ralloc_access access,
                                            ralloc_heap **heap);

RALLOC_API const ralloc_view *ralloc_engine_view(const ralloc_heap *heap);

/* The engine's format that the file has now. */
RALLOC_API uint32_t ralloc_engine_format(const ralloc_heap *heap);

/* Raises that by one, durably, for one caller at a time. A crash leaves the one or the other. */
RALLOC_API ralloc_status ralloc_engine_upgrade(ralloc_heap *heap);

/* Makes the dirty flag name the protocol in use, and all of the file durable. This handle may
 * allocate after it, or in a crashed heap after ralloc_sweep(). Any thread may call it. */
RALLOC_API ralloc_status ralloc_engine_mark_dirty(ralloc_heap *heap);

/* Whether any handle has done so since the file was last opened alone. */
RALLOC_API bool ralloc_engine_is_dirty(const ralloc_heap *heap);

/* Lets others join a heap that needs no recovery. No other thread may be using the handle. */
RALLOC_API ralloc_status ralloc_engine_admit(ralloc_heap *heap);

/* The errno of any handle's failed sync, or 0. The shared word lies in a page that the kernel may
 * drop after that very failure, so a handle also keeps what it knows to itself. */
static inline int ralloc_sync_error(const ralloc_view *view)
{
    const int own = atomic_load(&view->own_sync_error);
    return own != 0 ? own : (int)atomic_load(view->sync_error);
}

/* Follows stores to the file. A later change to it that no handle has noted rules RALLOC_RESUME
 * out. Relaxed: a time that is too early only costs a recovery. */
static inline void ralloc_note_stores(const ralloc_view *view, uint64_t coarse_wall_clock_ns)
{
    if (atomic_load_explicit(view->stored_at, memory_order_relaxed) != coarse_wall_clock_ns)
        atomic_store_explicit(view->stored_at, coarse_wall_clock_ns, memory_order_relaxed);
}

/* Rules it out, before a first opener changes what the dead have shared. */
RALLOC_API void ralloc_forbid_resuming(ralloc_heap *heap);

/* Has the close go as if others were still there, so that the next opener may resume. */
RALLOC_API void ralloc_engine_suspend(ralloc_heap *heap);

/* Begins a close, and tells whether no other handle lives. None comes or goes until it ends. */
RALLOC_API bool ralloc_engine_is_last(ralloc_heap *heap);

/* With `whole`, the last handle of a dirty heap that has leaked nothing takes back all caches,
 * syncs, and marks it closed. Otherwise nothing is synced. The handle is gone either way. */
RALLOC_API ralloc_status ralloc_engine_close(ralloc_heap *heap, bool whole);

/* Ends the handle as its process's death would, with no store to the file. */
RALLOC_API void ralloc_engine_abandon(ralloc_heap *heap);

#endif
