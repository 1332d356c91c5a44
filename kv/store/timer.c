#include "store/timer.h"

#include "base/probe.h"
#include "base/wait.h"
#include "durability/checkpoint.h"
#include "durability/flush.h"
#include "maps/change.h"
#include "records/reclaim.h"
#include "space/collect.h"
#include "space/expiry.h"
#include "store/prefault.h"

#include <stdlib.h>

enum {
    TIDY_BUDGET = 250000, /* records of dropped maps to delete between two flushes */
    STACK_SIZE = 256 * 1024,
};

struct timer {
    rkv_store *store;
    uint64_t pause;
    pthread_t thread;
    pthread_mutex_t lock;
    pthread_cond_t woken;
    bool stopping;
    bool woken_for_checkpoint;
    struct prefault prefault;
    struct checkpoint_work checkpoint; /* only the thread's */
};

static void note_growth(void *context)
{
    struct timer *timer = context;
    pthread_mutex_lock(&timer->lock);
    prefault_note_growth(&timer->prefault, timer->store);
    pthread_cond_signal(&timer->woken);
    pthread_mutex_unlock(&timer->lock);
}

/* A step at a time, and without the lock, so that nobody waits long. */
static void prefault_step(struct timer *timer)
{
    const struct prefault_step step = prefault_take_step(&timer->prefault);
    pthread_mutex_unlock(&timer->lock);
    ralloc_populate(timer->store->heap, step.offset, step.size, step.writable);
    note_stores(timer->store); /* Dirtying a page sets the file's times. */
    pthread_mutex_lock(&timer->lock);
}

static void wake_for_checkpoint(struct timer *timer)
{
    pthread_mutex_lock(&timer->lock);
    timer->woken_for_checkpoint = true;
    pthread_cond_signal(&timer->woken);
    pthread_mutex_unlock(&timer->lock);
}

/* Likewise, and so the timer's own flushes go on during a long checkpoint. */
static void work_on_checkpoint(struct timer *timer)
{
    timer->woken_for_checkpoint = false;
    pthread_mutex_unlock(&timer->lock);
    if (timer->checkpoint.time != 0 || checkpoint_begin(timer->store, &timer->checkpoint))
        (void)checkpoint_step(timer->store, &timer->checkpoint);
    pthread_mutex_lock(&timer->lock);
}

/* Returns false once the timer is stopped. */
static bool timer_sleep(struct timer *timer, uint64_t pause)
{
    const uint64_t end = now_ns() + pause;
    const struct timespec until = {(time_t)(end / SECOND), (long)(end % SECOND)};
    pthread_mutex_lock(&timer->lock);
    timer->woken_for_checkpoint = checkpoint_is_wanted(timer->store);
    while (!timer->stopping && now_ns() < end) {
        if (prefault_is_due(&timer->prefault))
            prefault_step(timer);
        else if (timer->woken_for_checkpoint || timer->checkpoint.time != 0)
            work_on_checkpoint(timer);
        else
            (void)pthread_cond_timedwait(&timer->woken, &timer->lock, &until);
    }
    const bool running = !timer->stopping;
    pthread_mutex_unlock(&timer->lock);
    return running;
}

/* Changes whenever anything is retired, and whenever a flush or a snapshot comes or goes. */
static uint64_t activity(const rkv_store *store)
{
    return EPOCH_SLOTS_SUM(store, writes) + atomic_load(&store->shared->clock) -
           atomic_load(&store->shared->open_snapshots);
}

/* How long until the next flush. Two begin a pause apart, so that a power cut loses no more than
 * that and one flush. But after a slow one the disk rests for as long again. Any handle's flush
 * counts, so many timers take no more than one would. Another container's clock may be far off. */
static uint64_t rest_left(const struct timer *timer)
{
    const struct shared *shared = timer->store->shared;
    const uint64_t took = atomic_load(&shared->flush_took_ns);
    const uint64_t rest = most(timer->pause - least(took, timer->pause), took);
    const uint64_t age = now_ms() - atomic_load(&shared->flush_ms);
    return age < rest / MILLISECOND ? rest - age * MILLISECOND : 0;
}

/* A failure sticks, so the next write or sync reports it. */
static void flush_if_due(const struct timer *timer)
{
    if (!timer->store->pmem && rest_left(timer) == 0)
        (void)flush_unless_busy(timer->store);
}

/* The progress of long work, which must hold up neither the flushes nor a close. */
static bool keep_flushing(void *context, const char *task, uint64_t done, uint64_t total)
{
    (void)task, (void)done, (void)total;
    struct timer *timer = context;
    flush_if_due(timer);
    pthread_mutex_lock(&timer->lock);
    const bool running = !timer->stopping;
    pthread_mutex_unlock(&timer->lock);
    return running;
}

static void *timer_run(void *context)
{
    struct timer *timer = context;
    rkv_store *store = timer->store;
    uint64_t tidied = 0;
    for (uint64_t pause = timer->pause; timer_sleep(timer, pause);) {
        if (probe_file_system(store) != RKV_OK)
            continue;
        store->reap(store);

        flush_if_due(timer);
        if (check_syncs(store) != RKV_OK)
            break;
        struct progress progress = {.report = keep_flushing, .context = timer};
        expiry_remove_due(store, &progress, false);
        collect_if_due(store, &progress);
        pause = rest_left(timer);
        if (pause == 0 || pause > timer->pause) /* It reaps and reclaims during a long rest too. */
            pause = timer->pause;

        /* Looking again at what a forgotten snapshot holds would keep an idle store writing. */
        if (atomic_load(&store->shared->open_snapshots) != 0 && activity(store) == tidied)
            continue;
        maps_tidy(store, TIDY_BUDGET);
        reclaim_all(store, false);
        tidied = activity(store);
    }
    checkpoint_abandon(store, &timer->checkpoint);
    return NULL;
}

/* Its waits must not follow the wall clock, which can be set. */
static int init_condition(pthread_cond_t *condition)
{
    pthread_condattr_t attributes;
    int error = pthread_condattr_init(&attributes);
    if (error != 0)
        return error;
    error = pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    if (error == 0)
        error = pthread_cond_init(condition, &attributes);
    pthread_condattr_destroy(&attributes);
    return error;
}

rkv_status timer_start(rkv_store *store, uint32_t pause_ms)
{
    struct timer *timer = malloc(sizeof *timer);
    if (timer == NULL)
        return fail_memory(store);
    *timer = (struct timer){.store = store,
                            .pause = pause_ms * MILLISECOND,
                            .lock = PTHREAD_MUTEX_INITIALIZER,
                            .prefault.length = atomic_load(store->length)};

    int error = init_condition(&timer->woken);
    if (error == 0) {
        ralloc_on_growth(store->heap, note_growth, timer);
        store->wake_timer = wake_for_checkpoint;
        error = ralloc_start_thread(&timer->thread, STACK_SIZE, timer_run, timer);
    }
    if (error != 0) {
        ralloc_on_growth(store->heap, NULL, NULL);
        free(timer);
        return fail_at(RKV_NO_MEMORY, store->view->path, error,
                       "cannot start the checkpoint timer");
    }
    store->timer = timer;
    return RKV_OK;
}

void timer_stop(rkv_store *store)
{
    struct timer *timer = store->timer;
    if (timer == NULL)
        return;
    if (!store->view->inherited) {
        pthread_mutex_lock(&timer->lock);
        timer->stopping = true;
        pthread_cond_signal(&timer->woken);
        pthread_mutex_unlock(&timer->lock);
        ralloc_join_thread(timer->thread);
    }
    ralloc_on_growth(store->heap, NULL, NULL);
    free(timer);
    store->timer = NULL;
}
