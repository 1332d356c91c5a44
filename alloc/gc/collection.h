/*
 * One run of the collector. Nobody else uses the heap meanwhile, so its threads may wait for one
 * another. Marking writes nothing to the heap, and a sweep that is cut short changes no marked
 * block or its identity: after a crash anywhere, the next collection finds the same blocks.
 */
#ifndef RALLOC_GC_COLLECTION_H
#define RALLOC_GC_COLLECTION_H

#include "gc/marks.h"

#define MOST_COLLECTORS 64U
#define POOL_SIZE       256U

/* A marked block whose links have not been followed. */
struct task {
    void *block;
    ralloc_filter *filter; /* NULL: conservative */
};

/* One thread's part. */
struct ralloc_gc {
    _Alignas(128) struct collection *collection;
    struct task *tasks; /* a stack */
    size_t count;
    size_t capacity;
};

struct collection {
    ralloc_heap *heap;
    void *context;
    struct marks marks;
    unsigned threads;
    bool guessing;                      /* all filters have run */
    _Atomic uint64_t *_Atomic deferred; /* laid out as `marks.words`; NULL until one is */
    _Atomic bool out_of_memory;
    _Atomic uint32_t damaged; /* a superblock that a link leads to, and whose identity is damaged */

    /* Work on its way to an idle thread, under `lock`. */
    _Alignas(128) pthread_mutex_t lock;
    pthread_cond_t changed;
    unsigned busy; /* threads that may yet make work */
    _Atomic unsigned idle;
    size_t pooled;
    struct task pool[POOL_SIZE];

    _Atomic uint32_t swept; /* superblocks that sweepers have taken */

    /* For ralloc_mark_in_parallel(). */
    void (*job)(void *context, bool is_caller);
    void *job_context;

    /* For a live collection. */
    uint8_t *suspects; /* by superblock */
    uint64_t leaked;
    uint32_t next_garbage; /* a superblock */

    ralloc_gc parts[MOST_COLLECTORS];
};

/* Returns the calling thread's part, or NULL with the failure set. */
ralloc_gc *ralloc_collection_begin(ralloc_heap *heap, unsigned threads, void *context);

/* Runs `job` with each thread's part, and waits. Fewer threads run if no more can be started. */
void ralloc_collection_run(struct collection *collection, void *(*job)(void *part));

/* Marks all that can be reached from what was visited so far. Only visits before the first call
 * may name a filter. */
ralloc_status ralloc_collection_mark(struct collection *collection);

/* The first marked span from `from` on that holds metadata or another's head, or length 0. */
struct span ralloc_collection_overlap(const struct collection *collection, uint32_t from);

#endif
