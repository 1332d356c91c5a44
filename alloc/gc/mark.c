/*
 * Marking. Each thread works off a stack of its own, mostly depth first and without recursion, and
 * now and then passes its oldest tasks, which lead to the most work, to a thread that has none.
 *
 * A block is traced once, and a filter may know links that a guess misses. So nothing is marked
 * for a conservative scan until all filters have run: till then such a block is only "deferred".
 */
#include "gc/collection.h"

#include "os/os.h"
#include "process/failure.h"

#include <ralloc/pptr.h>

#include <errno.h>
#include <string.h>

#define FIRST_CAPACITY  4096U
#define QUEUE_SIZE      16U
#define TASKS_PER_OFFER 1024U /* keeps a long list from being passed back and forth */

__attribute__((noinline)) static bool enlarge(ralloc_gc *gc)
{
    const size_t capacity = gc->capacity == 0 ? FIRST_CAPACITY : 2 * gc->capacity;
    struct task *tasks = ralloc_os_pages(capacity * sizeof *tasks);
    if (tasks == NULL) {
        atomic_store(&gc->collection->out_of_memory, true);
        return false;
    }
    if (gc->count != 0)
        memcpy(tasks, gc->tasks, gc->count * sizeof *tasks);
    ralloc_pages_free(gc->tasks, gc->capacity * sizeof *tasks);
    gc->tasks = tasks;
    gc->capacity = capacity;
    return true;
}

static void push(ralloc_gc *gc, struct task task)
{
    if (gc->count < gc->capacity || enlarge(gc))
        gc->tasks[gc->count++] = task;
}

/* A link that leads to no block is stale or a false guess, unless damage hides the block (DE2). A
 * block is persisted before it is linked, so only a guess may lead to a blank descriptor. */
__attribute__((noinline)) static void note_miss(struct collection *collection, const void *address,
                                                bool guessed)
{
    const struct heap_file *file = &collection->heap->file;
    const uint64_t offset = offset_of(file, address);
    if (offset >= length_of(file) || offset < bytes_in(FIRST_DATA))
        return;

    uint32_t superblock = superblock_of(offset);
    const struct identity found = identity_at(file, superblock);
    if (found.kind != KIND_LARGE && found.extent < superblock)
        superblock -= found.extent;
    if (identity_at(file, superblock).kind == KIND_NONE &&
        !(guessed && is_blank(descriptor_at(file, superblock))))
        atomic_store(&collection->damaged, superblock);
}

static void defer(struct collection *collection, struct mark mark)
{
    const struct marks *marks = &collection->marks;
    _Atomic uint64_t *words = atomic_load(&collection->deferred);
    if (words == NULL) {
        const size_t size = marks->word_count * sizeof *words;
        _Atomic uint64_t *made = ralloc_os_pages(size);
        if (made == NULL) {
            atomic_store(&collection->out_of_memory, true);
            return;
        }

        /* Memory order: hands the zeroed pages to the other markers, here. Persist order: none:
         * they are not in the file. */
        if (atomic_compare_exchange_strong(&collection->deferred, &words, made))
            words = made;
        else
            ralloc_os_pages_free((void *)made, size);
    }
    mark.word = words + (mark.word - marks->words);
    (void)mark_set(mark, collection->threads > 1);
}

static inline void visit(ralloc_gc *gc, void *block, ralloc_filter *filter, bool guessed)
{
    struct collection *collection = gc->collection;
    const struct mark mark = mark_around(&collection->marks, block);
    if (mark.block == NULL) {
        note_miss(collection, block, guessed);
        return;
    }

    /* A filter expects the start of a block. An engine has no other links, so it met garbage. */
    if (mark.block != block) {
        if (!collection->heap->file.plain)
            return;
        filter = NULL;
    }
    if (filter == NULL && !collection->guessing)
        defer(collection, mark);
    else if (mark_set(mark, collection->threads > 1))
        push(gc, (struct task){mark.block, filter});
}

void ralloc_visit(ralloc_gc *gc, void *block, ralloc_filter *filter)
{
    if (gc != NULL && block != NULL)
        visit(gc, block, filter, false);
}

bool ralloc_mark(ralloc_gc *gc, const void *block)
{
    return marks_add(&gc->collection->marks, block, gc->collection->threads > 1);
}

static void scan_conservatively(ralloc_gc *gc, const pptr *links)
{
    const size_t count = ralloc_inspect(gc->collection->heap, links).size / sizeof *links;
    for (size_t i = 0; i < count; i++)
        if (links[i].bits >> PPTR_TAG_SHIFT == PPTR_TAG)
            visit(gc, pptr_target(&links[i], links[i].bits), NULL, true);
}

static void offer(ralloc_gc *gc)
{
    struct collection *collection = gc->collection;
    (void)pthread_mutex_lock(&collection->lock);
    if (collection->pooled == 0) {
        /* The newest tasks fill the gap, so that a deep stack is not moved. */
        const size_t count = least(gc->count / 2, POOL_SIZE);
        gc->count -= count;
        memcpy(collection->pool, gc->tasks, count * sizeof *gc->tasks);
        memcpy(gc->tasks, gc->tasks + gc->count, count * sizeof *gc->tasks);
        collection->pooled = count;
        (void)pthread_cond_signal(&collection->changed);
    }
    (void)pthread_mutex_unlock(&collection->lock);
}

/* Tasks wait in a short queue while their blocks are fetched, so that the cache misses overlap. */
static void work(ralloc_gc *gc)
{
    const struct collection *collection = gc->collection;
    struct task queue[QUEUE_SIZE];
    for (size_t done = 0, queued = 0; done != queued || gc->count != 0;) {
        for (; queued - done < QUEUE_SIZE && gc->count != 0; queued++) {
            queue[queued % QUEUE_SIZE] = gc->tasks[--gc->count];
            __builtin_prefetch(queue[queued % QUEUE_SIZE].block);
        }

        const struct task task = queue[done++ % QUEUE_SIZE];
        if (task.filter != NULL)
            task.filter(gc, task.block);
        else
            scan_conservatively(gc, task.block);

        if (done % TASKS_PER_OFFER == 0 && gc->count > 1 && atomic_load(&collection->idle) != 0)
            offer(gc);
    }
}

/* Waits for tasks. False once no thread has any. */
static bool find_work(ralloc_gc *gc, bool was_busy)
{
    struct collection *collection = gc->collection;
    (void)pthread_mutex_lock(&collection->lock);
    if (was_busy)
        collection->busy--;
    atomic_fetch_add(&collection->idle, 1);
    while (collection->pooled == 0 && collection->busy != 0)
        (void)pthread_cond_wait(&collection->changed, &collection->lock);
    atomic_fetch_sub(&collection->idle, 1);

    const bool found = collection->pooled != 0;
    while (collection->pooled != 0)
        push(gc, collection->pool[--collection->pooled]);
    if (found)
        collection->busy++;
    else
        (void)pthread_cond_broadcast(&collection->changed);
    (void)pthread_mutex_unlock(&collection->lock);
    return found;
}

static void *mark_part(void *part)
{
    ralloc_gc *gc = part;
    work(gc);
    for (bool busy = gc == gc->collection->parts; find_work(gc, busy); busy = true)
        work(gc);
    return NULL;
}

/* The first part visits the deferred blocks, a span at a time so that its stack stays short. */
static void *mark_deferred_part(void *part)
{
    ralloc_gc *gc = part;
    const struct marks *marks = &gc->collection->marks;
    struct marks deferred = *marks;
    deferred.words = atomic_load(&gc->collection->deferred);

    for (uint32_t at = FIRST_DATA; gc == gc->collection->parts && at < marks->superblocks; at++) {
        const struct span span = ralloc_marked_span(&deferred, at);
        const _Atomic uint64_t *words = marks_of(&deferred, &span);
        for (uint32_t number = 0; number < span.blocks; number++)
            if ((peek(&words[number / 64]) >> number % 64 & 1) != 0)
                ralloc_visit(gc, superblock_at(marks->file, at) + number * span.size, NULL);
        work(gc);
    }
    return mark_part(gc);
}

static void run_markers(struct collection *collection, void *(*job)(void *part))
{
    collection->busy = 1; /* The first part holds what was visited. */
    ralloc_collection_run(collection, job);
}

ralloc_status ralloc_collection_mark(struct collection *collection)
{
    if (collection->parts[0].count != 0)
        run_markers(collection, mark_part);
    if (!collection->guessing) {
        collection->guessing = true;
        if (atomic_load(&collection->deferred) != NULL)
            run_markers(collection, mark_deferred_part);
    }
    if (atomic_load(&collection->out_of_memory))
        return ralloc_fail_system(ENOMEM, collection->heap->file.path,
                                  "cannot enlarge the collector's work list");
    return RALLOC_OK;
}
