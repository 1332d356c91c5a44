#include "disk/writer.h"

#include "support/processes.h"

#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

enum {
    MAPS = 2,
    CHECKPOINT_MS = 15,
    AGE_ERROR_MS = 12 /* rkv_stat() may read a clock that ticks every 10 ms */
};

#define MILLISECOND UINT64_C(1000000)

struct key {
    uint32_t thread, number;
};

static struct run *run;
static rkv_store *store;
static rkv_map *maps[MAPS];

/* Once the power is off, a thread that fails only waits to be killed. */
static _Noreturn void give_up(const char *cause, const char *detail)
{
    while (atomic_load(&run->power_is_off))
        (void)pause();
    (void)fprintf(stderr, "the writer failed: %s: %s\n", cause, detail);
    _exit(EXIT_FAILURE);
}

static void check(rkv_status status)
{
    if (status != RKV_OK)
        give_up(rkv_strerror(status), rkv_error_message());
}

static rkv_map *map_of(struct key key)
{
    return maps[key.number % MAPS];
}

/* ---- Opening ---- */

static void open_store(const char *path)
{
    rkv_options options = RKV_OPTIONS_INIT;
    options.durability = run->mode == MODE_SYNC ? RKV_SYNC : RKV_BUFFERED;
    options.checkpoint_ms = run->mode == MODE_SYNC_CALLS ? 0 : CHECKPOINT_MS;
    check(rkv_open(path, &options, &store));
    check(rkv_map_open(store, "hash", RKV_HASH, &maps[0]));
    check(rkv_map_open(store, "skiplist", RKV_SKIPLIST, &maps[1]));
}

static rkv_stats read_stats(void)
{
    rkv_stats stats = RKV_STATS_INIT;
    check(rkv_stat(store, &stats));
    return stats;
}

static uint64_t read_stamp(struct key key)
{
    static uint8_t value[MAX_VALUE_SIZE];
    size_t size = 0;
    const rkv_status status = rkv_get(map_of(key), &key, sizeof key, value, sizeof value, &size);
    if (status == RKV_NOT_FOUND)
        return ABSENT;
    check(status);
    const uint64_t stamp = value_stamp(key.number, value, size);
    if (stamp == ABSENT)
        give_up("a get", "the value is torn, or another key's");
    return stamp;
}

static bool count_record(void *count, const void *key, size_t key_size, const void *value,
                         size_t value_size)
{
    (void)key, (void)key_size, (void)value, (void)value_size;
    ++*(uint64_t *)count;
    return true;
}

static void read_everything(void)
{
    uint64_t present = 0, scanned = 0;
    for (struct key key = {0}; key.thread < THREADS; key.thread++) {
        uint64_t *stamps = run->threads[key.thread].found.stamps;
        for (key.number = 0; key.number < KEYS; key.number++) {
            stamps[key.number] = read_stamp(key);
            present += stamps[key.number] != ABSENT;
        }
    }
    for (size_t i = 0; i < MAPS; i++)
        check(rkv_scan(maps[i], NULL, 0, NULL, 0, count_record, &scanned));
    if (scanned != present)
        give_up("a scan", "it finds other records than the gets do");
}

/* ---- Acknowledging ---- */

struct counts {
    uint64_t steps[THREADS];
};

static struct counts steps_returned(void)
{
    struct counts counts;
    for (size_t i = 0; i < THREADS; i++)
        counts.steps[i] = atomic_load(&run->threads[i].returned);
    return counts;
}

static void acknowledge(struct progress *thread, uint64_t steps)
{
    uint64_t seen = atomic_load(&thread->durable);
    while (seen < steps) {
        if (atomic_compare_exchange_weak(&thread->durable, &seen, steps)) {
            atomic_store(&run->acknowledged, true);
            return;
        }
    }
}

static void acknowledge_all(struct counts counts)
{
    for (size_t i = 0; i < THREADS; i++)
        acknowledge(&run->threads[i], counts.steps[i]);
}

static void sync_and_acknowledge(void)
{
    const struct counts before = steps_returned();
    check(rkv_sync(store));
    acknowledge_all(before);
}

/* Returns once a checkpoint has ended that had not ended at the call. */
static void await_checkpoint(void)
{
    const uint64_t began = clock_ns();
    for (;;) {
        const uint64_t waited_ms = (clock_ns() - began) / MILLISECOND;
        if (read_stats().last_checkpoint_ms + AGE_ERROR_MS < waited_ms)
            return;
        (void)usleep(1000);
    }
}

/* The first checkpoint to end after a write may have begun before it. The second has not. */
static _Noreturn void watch_the_timer(void)
{
    await_checkpoint();
    for (struct counts older = {0};;) {
        const struct counts newer = steps_returned();
        await_checkpoint();
        acknowledge_all(older);
        older = newer;
    }
}

/* ---- Writing ---- */

static rkv_status apply(rkv_txn *txn, uint32_t thread, struct write write)
{
    const struct key key = {thread, write.key};
    rkv_map *map = map_of(key);
    if (write.stamp == ABSENT)
        return txn != NULL ? rkv_txn_delete(txn, map, &key, sizeof key)
                           : rkv_delete(map, &key, sizeof key);
    uint8_t value[MAX_VALUE_SIZE];
    const size_t size = value_make(write, value);
    return txn != NULL ? rkv_txn_put(txn, map, &key, sizeof key, value, size)
                       : rkv_put(map, &key, sizeof key, value, size);
}

static rkv_status take_step(uint32_t thread, const struct step *step)
{
    if (step->count == 1)
        return apply(NULL, thread, step->writes[0]);
    rkv_txn *txn = NULL;
    check(rkv_txn_begin(store, &txn));
    for (size_t i = 0; i < step->count; i++)
        check(apply(txn, thread, step->writes[i]));
    return rkv_txn_commit(txn);
}

static void *write_for_ever(void *argument)
{
    struct progress *self = argument;
    uint64_t random = ~self->history.seed;
    for (uint64_t steps = atomic_load(&self->returned);;) {
        const struct step step = history_step(&self->history, steps);
        const rkv_status status = take_step((uint32_t)(self - run->threads), &step);
        if (status != RKV_NOT_FOUND)
            check(status);
        atomic_store(&self->returned, ++steps);

        if (run->mode == MODE_SYNC && status == RKV_OK)
            acknowledge(self, steps);
        if (run->mode == MODE_SYNC_CALLS && random_below(&random, run->sync_period) == 0)
            sync_and_acknowledge();
        if (run->pause_us != 0)
            (void)usleep(run->pause_us);
    }
    return NULL;
}

void writer_main(const char *path, struct run *shared_run)
{
    run = shared_run;
    /* cmocka's handlers would go on with the tests. A cut may end in SIGBUS, and needs no core. */
    (void)signal(SIGSEGV, SIG_DFL);
    (void)signal(SIGBUS, SIG_DFL);
    (void)setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});

    open_store(path);
    run->recovery = read_stats().recovery;
    if (run->reopen) {
        check(rkv_close(store));
        open_store(path);
    }
    read_everything();
    (void)raise(SIGSTOP);

    for (size_t i = 0; i < THREADS; i++) {
        pthread_t thread;
        if (pthread_create(&thread, NULL, write_for_ever, &run->threads[i]) != 0)
            give_up("pthread_create", "no thread");
    }
    if (run->mode == MODE_TIMER)
        watch_the_timer();
    for (;;)
        (void)pause();
}
