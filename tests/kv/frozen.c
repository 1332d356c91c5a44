/* A thread or a process (rivals.h) that is stopped anywhere in a call stops no other. */
#include "kv/rivals.h"

#include <errno.h>
#include <signal.h>
#include <sys/prctl.h>

enum {
    KEYS = 200, /* a few leaves' worth, so that both threads meet at the same keys and leaves */
    ROOM_MIB = SANITIZED ? 12 : 48,
    STUCK_SECONDS = 60,
};

typedef void routine(struct fixture *f, uint64_t step);

static struct {
    routine *routine;
    pthread_t thread;
    pid_t process; /* or 0 */
    atomic_bool stop;
    _Atomic uint64_t steps;
    _Atomic uint64_t frozen_at; /* the step */
    int froze[2];               /* pipes */
    int thaw[2];
} * victim;

static void getting(struct fixture *f, uint64_t step)
{
    (void)get_number(f->map, step % KEYS);
}

static void putting(struct fixture *f, uint64_t step)
{
    put_number(f->map, step % KEYS, step);
}

/* Fills and empties the map, so it is also caught splitting, copying and removing leaves. */
static void deleting(struct fixture *f, uint64_t step)
{
    if (step / KEYS % 2 == 0)
        putting(f, step);
    else
        (void)delete_number(f->map, step % KEYS);
}

static void scanning(struct fixture *f, uint64_t step)
{
    (void)step;
    require(count_by_scan(f->map) <= KEYS);
}

struct touching {
    rkv_map *map;
    uint64_t step;
};

static rkv_status touch_four_keys(rkv_txn *txn, void *context)
{
    rkv_map *map = ((const struct touching *)context)->map;
    const uint64_t step = ((const struct touching *)context)->step;
    for (uint64_t i = 0; i < 4; i++) {
        (void)txn_get_number(txn, map, (step + 50 * i + i % 2) % KEYS);
        txn_put_number(txn, map, (step + 50 * i) % KEYS, i == 3 ? ABSENT : step);
    }
    return RKV_OK;
}

static void committing(struct fixture *f, uint64_t step)
{
    must(rkv_txn_run(f->store, touch_four_keys, &(struct touching){f->map, step}));
}

static void syncing(struct fixture *f, uint64_t step)
{
    putting(f, step);
    must(rkv_sync(f->store));
}

static void clearing(struct fixture *f, uint64_t step)
{
    rkv_map *map = open_map(f->store, "other", f->kind);
    put_range(map, 10, step, 8);
    must(step % 2 == 0 ? rkv_map_clear(map) : rkv_map_drop(map));
}

static void joining(struct fixture *f, uint64_t step)
{
    struct fixture other = fixture_join(f);
    putting(&other, step);
    must(rkv_close(other.store));
}

static void freeze(int signal)
{
    (void)signal;
    const int saved = errno;
    char byte = 0;
    victim->frozen_at = victim->steps;
    if (write(victim->froze[1], &byte, 1) != 1 || read(victim->thaw[0], &byte, 1) != 1)
        _exit(EXIT_FAILURE);
    errno = saved;
}

static void report_stuck(int signal)
{
    (void)signal;
    static const char message[] = "a frozen rival has stopped another\n";
    _exit(write(STDERR_FILENO, message, sizeof message - 1) > 0 ? EXIT_FAILURE : 2);
}

static void *run_victim(void *f)
{
    while (!victim->stop) {
        victim->routine(f, victim->steps);
        atomic_fetch_add_explicit(&victim->steps, 1, memory_order_relaxed);
    }
    return NULL;
}

static void run_victim_process(void *f)
{
    struct fixture own = fixture_join(f);
    (void)run_victim(&own);
    must(rkv_close(own.store));
}

static void stop_victim(struct fixture *f)
{
    char byte = 0;
    if (victim->process == 0) {
        require(pthread_kill(victim->thread, SIGUSR1) == 0 &&
                read(victim->froze[0], &byte, 1) == 1);
        return;
    }
    require(kill(victim->process, SIGSTOP) == 0);
    await_stop(victim->process);
    victim->frozen_at = victim->steps;

    /* This looks for the dead, and must find none. */
    const rkv_stats stats = stats_of(f->store);
    require(stats.handles >= 2 && stats.leaked_bytes == 0);
}

static void resume_victim(void)
{
    if (victim->process != 0)
        resume_child(victim->process);
    else
        require(write(victim->thaw[1], "", 1) == 1);
}

/* Growing the file may wait, so it must not be needed. */
static void make_room(struct fixture *f)
{
    static uint8_t ballast[MIB];
    for (uint64_t key = 0; key < ROOM_MIB; key++)
        must(rkv_put(f->map, key_for(key).bytes, sizeof key, ballast, sizeof ballast));
    must(rkv_map_clear(f->map));
    fixture_reopen(f);
}

/* Every kind of call, first on the keys that the victim is at and then on all. */
static void work_beside(struct fixture *f, uint64_t at)
{
    static routine *const routines[] = {getting, putting, deleting, scanning, committing};

    /* Transactions use malloc(). A sanitizer's and musl's have locks that all threads share. */
    const bool shares_locks = SANITIZED || !HAS_GLIBC;
    const size_t count = COUNT_OF(routines) - (shares_locks && victim->routine == committing);
    const size_t first = random_below(&f->random, count);
    for (size_t i = 0; i < count; i++)
        routines[(first + i) % count](f, at);

    const bool fill = random_below(&f->random, 2) == 0;
    for (uint64_t key = 0; key < KEYS; key++) {
        if (fill)
            put_number(f->map, key, at);
        else
            (void)delete_number(f->map, key);
        require(get_number(f->map, key) == (fill ? at : ABSENT));
    }
    require(count_by_scan(f->map) == (fill ? KEYS : 0));
}

static void freeze_in(struct fixture *f, routine *routine)
{
    f->options.checkpoint_ms = 2;
    if (file_size(f->path.text) < ROOM_MIB * MIB)
        make_room(f);
    victim = memory_for_children(sizeof *victim);
    victim->routine = routine;
    require(pipe(victim->froze) == 0 && pipe(victim->thaw) == 0);
    require(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = freeze}, NULL) == 0);
    require(signal(SIGALRM, report_stuck) != SIG_ERR && prctl(PR_SET_TIMERSLACK, 1) == 0);

    if (rivals_are_processes())
        victim->process = start_process(run_victim_process, f);
    else
        require(pthread_create(&victim->thread, NULL, run_victim, f) == 0);
    for (size_t round = test_rounds(400); round > 0; round--) {
        (void)alarm(STUCK_SECONDS);
        const uint64_t steps = victim->steps;
        do
            (void)usleep(20 + (useconds_t)random_below(&f->random, 100));
        while (victim->steps == steps);
        stop_victim(f);
        work_beside(f, victim->frozen_at);
        resume_victim();
    }
    victim->stop = true;
    if (victim->process != 0)
        assert_child_succeeds(victim->process);
    else
        require(pthread_join(victim->thread, NULL) == 0);
    (void)alarm(0);
    for (size_t i = 0; i < 2; i++)
        require(close(victim->froze[i]) == 0 && close(victim->thaw[i]) == 0);
}

static void a_frozen_get_stops_nobody(void **state)
{
    freeze_in(*state, getting);
}

static void a_frozen_put_stops_nobody(void **state)
{
    freeze_in(*state, putting);
}

static void a_frozen_delete_stops_nobody(void **state)
{
    freeze_in(*state, deleting);
}

static void a_frozen_scan_stops_nobody(void **state)
{
    freeze_in(*state, scanning);
}

static void a_frozen_commit_stops_nobody(void **state)
{
    freeze_in(*state, committing);
}

/* A thread would be stopped with locks of its process, such as those of malloc(). */
static void a_process_frozen_in_a_call_that_may_wait_stops_nobody(void **state)
{
    freeze_in(*state, syncing);
    freeze_in(*state, clearing);
    freeze_in(*state, joining);
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        ON_BOTH(a_frozen_get_stops_nobody),
        ON_BOTH(a_frozen_put_stops_nobody),
        ON_BOTH(a_frozen_delete_stops_nobody),
        ON_BOTH(a_frozen_scan_stops_nobody),
        ON_BOTH(a_frozen_commit_stops_nobody),
        ON_BOTH(a_process_frozen_in_a_call_that_may_wait_stops_nobody),
    };
    if (!rivals_are_processes())
        cmocka_set_skip_filter("a_process_*");
    return RUN_TESTS(tests, argv);
}
