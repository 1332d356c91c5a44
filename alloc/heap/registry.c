/*
 * The open heaps of this process. An ending thread gives its caches back to each, and a forked
 * child disowns them all. The lock is taken only then, and at an open or a close.
 */
#include "heap/heap.h"

#include "os/fork.h"
#include "os/os.h"
#include "process/failure.h"
#include "process/thread.h"

#include <string.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static ralloc_heap *heaps;
static int hook_error;

static void take_lock(void)
{
    (void)pthread_mutex_lock(&lock);
}

static void drop_lock(void)
{
    (void)pthread_mutex_unlock(&lock);
}

static void forget_thread_caches(ralloc_heap *heap)
{
    memset(heap->caches, 0, ralloc_thread_number_bound() * sizeof(ralloc_cache *));
}

static void thread_ends(unsigned number)
{
    take_lock();
    for (ralloc_heap *heap = heaps; heap != NULL; heap = heap->next)
        if (heap->caches[number] != NULL)
            ralloc_cache_empty(heap->caches[number]);
    drop_lock();
}

static void fork_begins(void)
{
    take_lock();
    forks_suspend();
}

static void fork_ends(void)
{
    forks_resume();
    drop_lock();
}

static void child_begins(void)
{
    /* With no cache and no length, every call takes a slow path and is refused there. */
    for (ralloc_heap *heap = heaps; heap != NULL; heap = heap->next) {
        ralloc_file_disown(&heap->file);
        forget_thread_caches(heap);
        heap->ready = false;
    }
    fork_ends();
}

/* Not at the first open: a fork that is under way then would run none of the handlers. */
__attribute__((constructor(101))) static void library_loads(void)
{
    hook_error = pthread_atfork(fork_begins, fork_ends, child_begins);
    ralloc_on_thread_exit(thread_ends);
}

ralloc_status ralloc_register(ralloc_heap *heap)
{
    if (hook_error != 0)
        return ralloc_fail_system(hook_error, heap->file.path, "cannot open");
    take_lock();
    heap->next = heaps;
    heaps = heap;
    drop_lock();
    return RALLOC_OK;
}

void ralloc_retire_thread_caches(ralloc_heap *heap)
{
    take_lock();
    forget_thread_caches(heap);
    drop_lock();
}

void ralloc_unregister(ralloc_heap *heap)
{
    take_lock();
    for (ralloc_heap **link = &heaps; *link != NULL; link = &(*link)->next) {
        if (*link == heap) {
            *link = heap->next;
            break;
        }
    }
    drop_lock();
}

bool ralloc_thread_holds_open_lock(const char *path)
{
    bool found = false;
    take_lock();
    for (const ralloc_heap *heap = heaps; heap != NULL && !found; heap = heap->next) {
        const struct heap_file *file = &heap->file;
        struct stat named;
        found = ralloc_this_thread != 0 &&
                atomic_load(&file->open_lock_holder) == 1 + ralloc_this_thread &&
                ralloc_os_stat_path(path, &named) == 0 && named.st_dev == file->device &&
                named.st_ino == file->inode;
    }
    drop_lock();
    return found;
}
