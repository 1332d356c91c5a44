/* One handle on a heap. All that threads share about blocks is in the file. */
#ifndef RALLOC_HEAP_HEAP_H
#define RALLOC_HEAP_HEAP_H

#include "file/file.h"

struct ralloc_heap {
    struct heap_file file;

    bool needs_recovery; /* the lists, anchors and bitmap mean nothing */
    _Atomic bool ready;  /* the file is dirty and needs no recovery: blocks may change hands */
    bool paused;
    unsigned collector_threads;

    _Atomic uint64_t salt_state;
    _Atomic bool was_full; /* since the open */
    ralloc_filter *_Atomic filters[RALLOC_ROOTS];

    ralloc_heap *next;                /* in the registry, under its lock */
    ralloc_cache *_Atomic all_caches; /* only grows */

    /* By thread number, each set by the thread that has it, and only once the heap is ready. */
    ralloc_cache *caches[RALLOC_MAX_THREADS];
};

/* Why `heap`, which may be NULL, cannot be read, or else RALLOC_OK. Sets the failure. */
ralloc_status ralloc_heap_readable(const ralloc_heap *heap);

/* The same for looking at the allocator's own state, and for changing it. */
ralloc_status ralloc_heap_recovered(const ralloc_heap *heap);
ralloc_status ralloc_heap_writable(const ralloc_heap *heap);

/* For a handle that may allocate again, or for the first time. If another has died in a sweep, it
 * needs recovery instead. */
void ralloc_heap_heed_dead_sweeper(ralloc_heap *heap);

/* The registry of open heaps, for thread exits and forks. A heap is in it from first to last. */
ralloc_status ralloc_register(ralloc_heap *heap);

/* On return no ending thread touches the heap's caches. */
void ralloc_retire_thread_caches(ralloc_heap *heap);
void ralloc_unregister(ralloc_heap *heap);

/* Whether the calling thread holds the open lock of that file, and would wait for itself. */
bool ralloc_thread_holds_open_lock(const char *path);

/* NULL if the root is unset or damaged. */
void *ralloc_root_at(const ralloc_heap *heap, unsigned index);

#endif
