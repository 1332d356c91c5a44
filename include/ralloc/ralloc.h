/*
 * ralloc: a lock-free allocator in a mapped file, recovered after a crash by garbage collection.
 * It follows Cai, Wen, Beadle, Kjellqvist, Hedayati and Scott, "Understanding and Optimizing
 * Persistent Memory Allocation" (ISMM 2020).
 *
 * A heap may map at a different address at each open, so blocks link to each other with a `pptr`
 * (<ralloc/pptr.h>), and a program finds them again from the heap's roots. After a crash the
 * allocated blocks are those that the roots reach. Allocating and freeing log nothing.
 *
 * What survives:
 *
 *   the process dies    every store that it made to the heap
 *   the power fails     what ralloc_persist(), ralloc_sync() or ralloc_close() made durable, and
 *                       any part of what was stored since
 *
 * So, to survive power loss, persist a block before you link it, and an unlinking before you free
 * the block.
 *
 * Any thread may call any function with no set-up, unless its comment says otherwise. Allocating
 * and freeing take no lock, except to grow the file, to find it full, or to reuse trimmed space.
 * A call that fails says why in ralloc_error_message(). A NULL heap is RALLOC_INVALID.
 * No call is a cancellation point: a request to cancel the thread stays pending.
 *
 * Any number of handles, in any processes, may use a heap at once, each at its own address. If one
 * dies the rest go on. Its cached blocks leak until ralloc_collect(), or a recovery.
 * Network file systems are not supported.
 *
 * An open file may be renamed. Once it is deleted or replaced, ralloc_sync() and a writer's
 * ralloc_close() give RALLOC_IO. So does ralloc_persist(), except on persistent memory.
 *
 * The heap stays out of core dumps. After mlockall(MCL_FUTURE) each page is locked as it is touched
 * if the process may lock without limit, and otherwise none is.
 *
 * A forked child does not inherit the mapping. It may close the handle, which leaves the parent's
 * heap alone; any other call with it fails. It may open the heap for itself.
 */
#ifndef RALLOC_RALLOC_H
#define RALLOC_RALLOC_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define RALLOC_API __attribute__((visibility("default")))

#define RALLOC_ROOTS         1024
#define RALLOC_MAX_SIZE      (UINT64_C(1) << 40)
#define RALLOC_MAX_ALIGNMENT (1 << 21)

typedef struct ralloc_heap ralloc_heap;
typedef struct ralloc_gc ralloc_gc;

/** More members may follow. */
typedef enum {
    RALLOC_OK = 0,
    RALLOC_INVALID,      /**< A bad argument, or a call that the heap's state does not allow. */
    RALLOC_NO_MEMORY,    /**< The process is out of memory or of address space. */
    RALLOC_FULL,         /**< The disk is full, or the file has reached a limit. */
    RALLOC_CORRUPT,      /**< The file is damaged. */
    RALLOC_BUSY,         /**< Another opener is in the way. */
    RALLOC_IO,           /**< A system call failed. */
    RALLOC_NO_FILE,      /**< The file, or its directory, does not exist. */
    RALLOC_DENIED,       /**< No permission. */
    RALLOC_WRONG_FILE,   /**< The path names something other than a heap. */
    RALLOC_NEWER_FORMAT, /**< A later release wrote the file. */
    RALLOC_READ_ONLY,    /**< The heap was opened for reading. */
    RALLOC_EXISTS        /**< A file that must be new is already there. */
} ralloc_status;

/* Opening and closing. */

/** Start from RALLOC_OPTIONS_INIT. The struct carries its own size, so fields can be added. */
typedef struct ralloc_options {
    uint32_t size;
    bool create;    /**< Make the heap if the file is missing or empty. */
    bool read_only; /**< Never create, allocate or free. Do not store to its blocks. */
    bool exclusive; /**< Share the heap with no other handle. */

    /** For recovery, up to 64. 0 means one a processor, up to 8, and one in a small heap. */
    uint8_t collector_threads;

    /**
     * Most bytes the file may grow to, through any handle, while this one is open. A longer file
     * still opens. The heap takes this much address space. 0 means RALLOC_MAX_SIZE, or less where
     * address space is scarce: a quarter of what RLIMIT_AS leaves. Under that limit a thread of
     * the library maps more when another handle needs it, until an eighth of the limit is left.
     */
    uint64_t max_size;
} ralloc_options;

/* clang-format off */
#define RALLOC_OPTIONS_INIT {sizeof(ralloc_options), true, false, false, 0, 0}
/* clang-format on */

/**
 * Opens the heap at `path`. NULL options mean RALLOC_OPTIONS_INIT. A new file appears whole or not
 * at all. An empty one becomes the heap, and keeps its owner and mode. On failure `*heap` is NULL.
 * It waits while another handle has yet to recover the heap, and for another program's lease.
 *
 * A read-only handle that is exclusive too, or may not write the file, works on a copy in memory
 * and leaves the file untouched. Then it and writers keep each other out.
 *
 * @retval RALLOC_BUSY          That, or one of two handles is exclusive, or 4,095 are open, or this
 *                              thread has itself yet to recover the heap.
 * @retval RALLOC_WRONG_FILE    The file is not a heap. It is left alone.
 * @retval RALLOC_CORRUPT       The header is damaged, or the file was cut short.
 * @retval RALLOC_FULL          There is no room for a new file, or to fill a sparse copy's holes.
 */
RALLOC_API ralloc_status ralloc_open(const char *path, const ralloc_options *options,
                                     ralloc_heap **heap);

/**
 * Takes back the blocks that threads have cached and makes everything durable. The last handle
 * marks the file closed, unless it still needs recovery, a sync has failed or a writer has died. No
 * other call on the handle may be running; threads that used it may live on or be ending. The
 * handle and its addresses are gone, whatever the status. NULL is ignored.
 */
RALLOC_API ralloc_status ralloc_close(ralloc_heap *heap);

/* Allocation. A NULL result means that nothing changed. */

/**
 * Returns a block of at least `size` bytes, even for 0, with unspecified contents. It is aligned
 * for any object of that size: to 8 bytes, and to the largest power of two up to 64 KiB that
 * divides `size`. NULL if the heap is full, is read-only or needs recovery. Before it calls the
 * heap full it may wait, for about a second at most, for a thread that is sorting free space.
 */
RALLOC_API void *ralloc_malloc(ralloc_heap *heap, size_t size);

/** A zeroed block for `count` items of `size` bytes. NULL also if the product overflows. */
RALLOC_API void *ralloc_calloc(ralloc_heap *heap, size_t count, size_t size);

/** `alignment` is a power of two up to RALLOC_MAX_ALIGNMENT, and holds at every later open. */
RALLOC_API void *ralloc_aligned_alloc(ralloc_heap *heap, size_t alignment, size_t size);

/**
 * Resizes `block`, or allocates if it is NULL. The result is aligned as by ralloc_malloc(), and a
 * size of 0 keeps a block.
 *
 * A block that moves is copied byte for byte, which breaks any `pptr` that leaves it, and is freed
 * before you can link the copy. To resize a reachable block safely across a crash, allocate, copy,
 * relink and free.
 */
RALLOC_API void *ralloc_realloc(ralloc_heap *heap, void *block, size_t size);

/**
 * Frees `block`, which any thread may have allocated. NULL is ignored. So is, with a message, an
 * address that is outside the heap or is not the start of a block. A double free is caught only if
 * no call on the heap came between the two. Otherwise the block may be handed out twice.
 */
RALLOC_API void ralloc_free(ralloc_heap *heap, void *block);

/** How many bytes of `block` may be used, or 0 if no block starts there. */
RALLOC_API size_t ralloc_usable_size(const ralloc_heap *heap, const void *block);

/* Roots and recovery. */

/**
 * Calls ralloc_visit() for each link in `block`, and changes nothing in the heap. Several threads
 * may run filters at once, on different blocks, unless `collector_threads` is 1.
 */
typedef void ralloc_filter(ralloc_gc *gc, void *block);

/**
 * Points root `index`, which is below RALLOC_ROOTS, at the start of a block, or clears it with
 * NULL. The change is atomic. It is durable on return on persistent memory, and otherwise after the
 * next ralloc_persist() or ralloc_sync().
 */
RALLOC_API ralloc_status ralloc_set_root(ralloc_heap *heap, unsigned index, void *block);

/**
 * Returns the root's block or NULL, and names the filter that ralloc_recover() will trace it with.
 * A root that was given none is traced conservatively: each aligned word that looks like a `pptr`
 * is taken for one. Links of any other form need a filter.
 */
RALLOC_API void *ralloc_get_root(ralloc_heap *heap, unsigned index, ralloc_filter *filter);

/**
 * Whether a writer did not close the heap, and this handle is the first since. If so it cannot
 * allocate, and other openers wait, until it recovers the heap or is closed. It is also so after a
 * process has died in ralloc_collect().
 */
RALLOC_API bool ralloc_needs_recovery(const ralloc_heap *heap);

/**
 * Frees every block that the roots do not reach. Name the filters with ralloc_get_root() first. No
 * other thread may use the heap meanwhile. It does nothing if no recovery is needed, and a
 * read-only handle that shares the file changes it. After a failure or a crash it can be run again.
 *
 * @retval RALLOC_CORRUPT  A root or a filter's visit leads to a block whose size is lost: the file
 *                         is damaged, or the power failed and the block had been linked before it
 *                         was persisted. Nothing was freed. A conservative scan notices only a size
 *                         that is garbled: it takes a zeroed one for space that was never used.
 */
RALLOC_API ralloc_status ralloc_recover(ralloc_heap *heap);

/**
 * Frees every block that the roots do not reach, as ralloc_recover() does, in a heap that is open.
 * That gives back what dead processes have leaked. Name the filters first.
 *
 * It is safe exactly when, from the call to its return, in every process:
 *
 *   - each block that the program will use again can be reached from a root, so no thread holds
 *     one that it has yet to link, or has unlinked and will free;
 *   - no thread changes a link or a root, or reads a block that the roots do not reach;
 *   - no other thread calls anything with this handle.
 *
 * Other threads may go on reading. Every other handle must be read-only or paused; the call checks
 * that, and nothing else. Opens, closes and ralloc_resume() wait until it has ended. It syncs the
 * file, and takes as long as a recovery.
 *
 * @retval RALLOC_BUSY     Another handle has not paused. Nothing was freed.
 * @retval RALLOC_CORRUPT  As for ralloc_recover().
 */
RALLOC_API ralloc_status ralloc_collect(ralloc_heap *heap);

/**
 * Gives back the handle's cached blocks, and lets another collect. Until ralloc_resume(), the
 * handle can neither allocate nor free. No other thread may call anything with it during either
 * call.
 */
RALLOC_API ralloc_status ralloc_pause(ralloc_heap *heap);

/** Waits for a collection under way. If its process has died, the heap may then need recovery. */
RALLOC_API ralloc_status ralloc_resume(ralloc_heap *heap);

/**
 * For filters: keeps `block`, and has it traced later with `filter`, or conservatively if that is
 * NULL. A block is traced once: with the first filter that any visit names, if one does. An address
 * inside a block counts as a visit to it with NULL. An address in free space or outside the heap is
 * ignored, but one in space that was never used fails the recovery.
 */
RALLOC_API void ralloc_visit(ralloc_gc *gc, void *block, ralloc_filter *filter);

/* Durability. */

/**
 * Makes `size` bytes at `start` survive power loss, with all that recovery needs to know their
 * blocks, and then the roots. With a size of 0 it does only the roots. On persistent memory this is
 * a cache flush; on a disk it waits for two or three syncs.
 *
 * @retval RALLOC_IO  A sync has failed, now or earlier. Every later one fails too, and the file
 *                    cannot grow, until all handles are closed.
 */
RALLOC_API ralloc_status ralloc_persist(ralloc_heap *heap, const void *start, size_t size);

/** The same for the whole heap, with one sync. The parts become durable in no particular order. */
RALLOC_API ralloc_status ralloc_sync(ralloc_heap *heap);

/* Upkeep. */

/**
 * Syncs the heap, and gives each aligned 2 MiB of it that is wholly free back to the file system.
 * The file keeps its length. Blocks in other threads' caches are not free for this purpose.
 */
RALLOC_API ralloc_status ralloc_trim(ralloc_heap *heap);

/** Start from RALLOC_STATISTICS_INIT. Blocks count with their usable size. */
typedef struct ralloc_statistics {
    uint64_t size;
    uint64_t file_bytes;
    uint64_t allocated_blocks;
    uint64_t allocated_bytes;
    uint64_t free_bytes; /**< In free blocks, cached or not, and in space that has no class. */
    uint64_t classes;    /**< How many size classes there are. */
} ralloc_statistics;

/** Start from RALLOC_CLASS_STATISTICS_INIT. */
typedef struct ralloc_class_statistics {
    uint64_t size;
    uint64_t block_size; /**< 0 for class 0, which holds the blocks too large for any other. */
    uint64_t allocated_blocks;
    uint64_t allocated_bytes;
    uint64_t free_blocks;
    uint64_t span_bytes; /**< How much of the file the class occupies. */
} ralloc_class_statistics;

/* clang-format off */
#define RALLOC_STATISTICS_INIT {sizeof(ralloc_statistics), 0, 0, 0, 0, 0}
#define RALLOC_CLASS_STATISTICS_INIT {sizeof(ralloc_class_statistics), 0, 0, 0, 0, 0}
/* clang-format on */

/**
 * These read a thousandth of the heap. They are exact unless other threads allocate or free
 * meanwhile. What other handles have cached or leaked counts as allocated. The heap must not need
 * recovery.
 */
RALLOC_API ralloc_status ralloc_get_statistics(const ralloc_heap *heap,
                                               ralloc_statistics *statistics);
RALLOC_API ralloc_status ralloc_get_class_statistics(const ralloc_heap *heap, unsigned index,
                                                     ralloc_class_statistics *statistics);

/** `message` lasts only for the call. */
typedef void ralloc_complaint(void *context, const char *message);

/**
 * Checks the allocator's own state, not what blocks hold, and passes each fault to `complain`,
 * which may be NULL. No other thread may use the heap meanwhile, or end after having used it.
 *
 * @retval RALLOC_CORRUPT  There were faults. The heap works on without the damaged parts.
 * @retval RALLOC_BUSY     Another handle is open, or has died since the heap was last recovered.
 */
RALLOC_API ralloc_status ralloc_check(ralloc_heap *heap, ralloc_complaint *complain, void *context);

/* Failures. */

RALLOC_API const char *ralloc_strerror(ralloc_status status);

/**
 * Describes this thread's last failure: the file, the cause and the system's error, if any. The
 * text lasts until the thread's next call. After a call that succeeded it means nothing. If there
 * was no memory to keep the text in, it says only "out of memory".
 */
RALLOC_API const char *ralloc_error_message(void);

/** The `errno` behind this thread's last failure, or 0. */
RALLOC_API int ralloc_error_number(void);

#ifdef __cplusplus
}
#endif

#endif
