/* Setting a collection up, and the two ways to drive one: an engine's and a user's. */
#include "gc/collection.h"

#include "file/locks.h"
#include "file/sharing.h"
#include "heap/cache.h"
#include "os/cancel.h"
#include "os/os.h"
#include "process/failure.h"

#include <errno.h>
#include <inttypes.h>

#define USUAL_COLLECTORS       8U  /* at most, unless the user asks */
#define SUPERBLOCKS_PER_THREAD 64U /* fewer are not worth starting one */

ralloc_gc *ralloc_collection_begin(ralloc_heap *heap, unsigned threads, void *context)
{
    struct collection *collection = ralloc_os_pages(sizeof *collection);
    if (collection == NULL) {
        (void)ralloc_fail_system(ENOMEM, heap->file.path, "cannot start the collector");
        return NULL;
    }
    collection->heap = heap;
    collection->context = context;
    collection->threads = threads;
    collection->lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    collection->changed = (pthread_cond_t)PTHREAD_COND_INITIALIZER;
    for (unsigned i = 0; i < MOST_COLLECTORS; i++)
        collection->parts[i].collection = collection;

    if (ralloc_marks_create(&collection->marks, &heap->file) == RALLOC_OK)
        return &collection->parts[0];
    ralloc_gc_discard(&collection->parts[0]);
    return NULL;
}

void ralloc_gc_discard(ralloc_gc *gc)
{
    if (gc == NULL)
        return;
    struct collection *collection = gc->collection;
    for (unsigned i = 0; i < collection->threads; i++)
        ralloc_pages_free(collection->parts[i].tasks,
                          collection->parts[i].capacity * sizeof(struct task));
    ralloc_pages_free((void *)atomic_load(&collection->deferred),
                      collection->marks.word_count * sizeof(uint64_t));
    ralloc_pages_free(collection->suspects, collection->marks.superblocks);
    ralloc_marks_destroy(&collection->marks);
    ralloc_os_pages_free(collection, sizeof *collection);
}

void *ralloc_gc_context(const ralloc_gc *gc)
{
    return gc->collection->context;
}

void ralloc_collection_run(struct collection *collection, void *(*job)(void *part))
{
    NO_CANCELLATION;
    pthread_t threads[MOST_COLLECTORS];
    unsigned started = 1;
    while (started < collection->threads &&
           ralloc_os_start_thread(&threads[started], 0, job, &collection->parts[started]) == 0)
        started++;
    (void)job(&collection->parts[0]);
    while (--started > 0)
        (void)pthread_join(threads[started], NULL);
}

struct span ralloc_collection_overlap(const struct collection *collection, uint32_t from)
{
    struct span previous = {0};
    for (uint32_t at = from; at < collection->marks.superblocks; at++) {
        const struct span span = ralloc_marked_span(&collection->marks, at);
        if (span.length == 0)
            continue;
        if (at < previous.first + previous.length)
            return previous;
        if (ralloc_file_has_metadata(&collection->heap->file, span.first, span.length))
            return span;
        previous = span;
    }
    return (struct span){0};
}

ralloc_status ralloc_trace(ralloc_heap *heap, ralloc_filter *filter, void *context, ralloc_gc **gc)
{
    *gc = NULL;
    ralloc_status status = ralloc_heap_readable(heap);
    if (status != RALLOC_OK)
        return status;
    ralloc_gc *part = ralloc_collection_begin(heap, 1, context);
    if (part == NULL)
        return ralloc_failure();

    filter(part, NULL);
    status = ralloc_collection_mark(part->collection);
    if (status == RALLOC_OK) {
        const struct span overlap = ralloc_collection_overlap(part->collection, FIRST_DATA);
        if (overlap.length != 0)
            status = ralloc_fail(RALLOC_CORRUPT, heap->file.path,
                                 "the span at offset %" PRIu64 " overlaps another",
                                 bytes_in(overlap.first));
    }
    if (status == RALLOC_OK)
        *gc = part;
    else
        ralloc_gc_discard(part);
    return status;
}

static unsigned threads_for(const ralloc_heap *heap)
{
    if (heap->collector_threads != 0)
        return (unsigned)least(heap->collector_threads, MOST_COLLECTORS);
    const uint64_t useful = superblocks_in(&heap->file) / SUPERBLOCKS_PER_THREAD;
    return (unsigned)most(1, least(useful, least(ralloc_os_processors(), USUAL_COLLECTORS)));
}

static void *run_job(void *part)
{
    const struct collection *collection = ((ralloc_gc *)part)->collection;
    collection->job(collection->job_context, part == collection->parts);
    return NULL;
}

void ralloc_mark_in_parallel(ralloc_gc *gc, unsigned threads,
                             void (*job)(void *context, bool is_caller), void *context)
{
    struct collection *collection = gc->collection;
    collection->job = job;
    collection->job_context = context;
    collection->threads = (unsigned)least(threads, threads_for(collection->heap));
    ralloc_collection_run(collection, run_job);
    collection->threads = 1;
}

static ralloc_status mark_roots(ralloc_gc *gc, bool with_filters)
{
    ralloc_heap *heap = gc->collection->heap;
    for (unsigned index = 0; index < RALLOC_ROOTS; index++) {
        ralloc_filter *filter = atomic_load(&heap->filters[index]);
        if ((filter != NULL) == with_filters)
            ralloc_visit(gc, ralloc_root_at(heap, index), filter);
    }
    return ralloc_collection_mark(gc->collection);
}

/* Persisting a block makes all of its span's descriptors durable. So a span with another's head
 * inside it is stale or was never persisted, and only a stale link can have reached it. */
static void drop_stale_spans(const struct collection *collection)
{
    struct span stale = {.first = FIRST_DATA};
    while ((stale = ralloc_collection_overlap(collection, stale.first)).length != 0)
        for (uint32_t i = 0; i < words_for(&stale); i++)
            poke(&marks_of(&collection->marks, &stale)[i], 0);
}

static ralloc_status collect(ralloc_heap *heap)
{
    ralloc_gc *gc = ralloc_collection_begin(heap, threads_for(heap), NULL);
    if (gc == NULL)
        return ralloc_failure();

    /* Filters first, so that the other roots need not be deferred. */
    ralloc_status status = mark_roots(gc, true);
    if (status == RALLOC_OK)
        status = mark_roots(gc, false);
    const uint32_t damaged = atomic_load(&gc->collection->damaged);
    if (status == RALLOC_OK && damaged != 0)
        status = ralloc_fail(RALLOC_CORRUPT, heap->file.path,
                             "a link leads to offset %" PRIu64 ", whose descriptor is damaged",
                             bytes_in(damaged));

    if (status == RALLOC_OK)
        status = ralloc_engine_mark_dirty(heap); /* A reader has not yet. */

    /* Persist order: a killed writer's unlinkings are durable before their blocks are reused. */
    if (status == RALLOC_OK)
        status = ralloc_file_sync(&heap->file);
    if (status != RALLOC_OK) {
        ralloc_gc_discard(gc);
        return status;
    }
    drop_stale_spans(gc->collection);

    /* If this handle dies in the sweep, the others must not trust the lists. */
    _Atomic uint64_t *sweeper = &heap->file.shared->sweeper;
    atomic_store(sweeper, heap->file.view.handle_slot);
    status = ralloc_sweep(gc);
    if (status == RALLOC_OK)
        atomic_store(sweeper, 0);
    return status;
}

/* For a holder of the open lock, without which nobody can join, leave or end a pause. */
static ralloc_status collect_shared(ralloc_heap *heap, bool only_to_recover)
{
    struct heap_file *file = &heap->file;
    if (only_to_recover && atomic_load(&file->shared->sweeper) == 0) { /* Another came first. */
        heap->needs_recovery = false;
        return ralloc_engine_mark_dirty(heap);
    }
    ralloc_reap(heap, NULL, NULL);
    if (ralloc_sharing_others_allocate(file, false))
        return ralloc_fail(RALLOC_BUSY, file->path, "another handle of the heap has not paused");
    return collect(heap);
}

static ralloc_status lock_and_collect(ralloc_heap *heap, bool only_to_recover)
{
    struct heap_file *file = &heap->file;
    ralloc_status status = ralloc_open_lock_take(file, false, true);
    if (status != RALLOC_OK)
        return status;
    status = collect_shared(heap, only_to_recover);
    if (heap->paused || heap->needs_recovery)
        ralloc_sharing_stop_allocating(file);
    else
        ralloc_sharing_note_cached(file, 0);
    heap->ready = heap->ready && !heap->paused;
    ralloc_open_lock_release(file);
    return status;
}

ralloc_status ralloc_collect(ralloc_heap *heap)
{
    const ralloc_status status = ralloc_heap_readable(heap);
    if (status != RALLOC_OK)
        return status;
    if (!heap->file.sharing) /* It has a private copy, or is the first since a crash. */
        return heap->needs_recovery ? ralloc_recover(heap) : RALLOC_OK;
    return heap->file.read_only ? ralloc_heap_writable(heap) : lock_and_collect(heap, false);
}

ralloc_status ralloc_recover(ralloc_heap *heap)
{
    ralloc_status status = ralloc_heap_readable(heap);
    if (status != RALLOC_OK)
        return status;
    if (heap->needs_recovery)
        status = heap->file.sharing ? lock_and_collect(heap, true) : collect(heap);
    return status == RALLOC_OK ? ralloc_engine_admit(heap) : status;
}
