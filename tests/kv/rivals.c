#include "kv/rivals.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <time.h>

#ifndef sigev_notify_thread_id /* as in glibc before 2.41 */
#define sigev_notify_thread_id _sigev_un._tid
#endif

static _Thread_local timer_t jostle_timer;
static _Thread_local uint64_t jostle_random;

static void arm_jostle(void)
{
    const long run_ns = 20000 + (long)random_below(&jostle_random, 200000);
    (void)timer_settime(jostle_timer, 0, &(struct itimerspec){.it_value = {0, run_ns}}, NULL);
}

/* The rare long sleep outlasts the patience that writers have with a commit. */
static void jostle(int signal)
{
    (void)signal;
    const int saved = errno;
    const uint64_t most_ns = random_below(&jostle_random, 100) == 0 ? 3000000 : 60000;
    (void)nanosleep(&(struct timespec){0, (long)random_below(&jostle_random, most_ns)}, NULL);
    arm_jostle();
    errno = saved;
}

struct jostled {
    void (*body)(void *context, size_t index);
    void *context;
    uint64_t seed;
};

static void run_one_jostled(void *context, size_t index)
{
    const struct jostled *jostled = context;
    struct sigevent event = {.sigev_notify = SIGEV_THREAD_ID, .sigev_signo = SIGUSR2};
    event.sigev_notify_thread_id = gettid();
    jostle_random = jostled->seed + index;
    require(prctl(PR_SET_TIMERSLACK, 1) == 0);
    require(timer_create(CLOCK_MONOTONIC, &event, &jostle_timer) == 0);
    arm_jostle();
    jostled->body(jostled->context, index);

    sigset_t all;
    require(sigfillset(&all) == 0 && pthread_sigmask(SIG_BLOCK, &all, NULL) == 0);
    require(timer_delete(jostle_timer) == 0);
}

static void jostle_all(size_t count, struct jostled jostled)
{
    const struct sigaction action = {.sa_handler = jostle};
    require(sigaction(SIGUSR2, &action, NULL) == 0);
    run_threads(count, run_one_jostled, &jostled);
}

void run_jostled(size_t count, void (*body)(void *context, size_t index), void *context)
{
    jostle_all(count, (struct jostled){body, context, test_seed()});
}

static bool rivals_are(const char *kind)
{
    const char *chosen = getenv("RKV_TEST_RIVALS");
    return strcmp(chosen != NULL ? chosen : "threads", kind) == 0;
}

bool rivals_are_processes(void)
{
    return !rivals_are("threads") && !rivals_are("handles");
}

struct race {
    struct fixture *f;
    rival_body *body;
    void *context;
    pthread_barrier_t *start;
    bool pmem;    /* as the first opener found */
    size_t first; /* the index of this process's first rival */
};

static void run_rival(void *context, size_t thread)
{
    const struct race *race = context;
    struct fixture own = rivals_are("threads") ? *race->f : fixture_join(race->f);
    require(stats_of(own.store).persistent_memory == race->pmem);
    (void)pthread_barrier_wait(race->start);
    race->body(&own, race->context, race->first + thread);
    if (!rivals_are("threads"))
        must(rkv_close(own.store));
}

static void run_process(void *context)
{
    const struct race *race = context;
    if (rivals_are("containers"))
        enter_container();
    if (rivals_are("mistaken") && race->first % 2 == 0)
        mistake_the_storage();
    jostle_all(1, (struct jostled){run_rival, context, test_seed() + race->first});
}

static void run_processes(struct race *race, size_t count)
{
    if (rivals_are("containers"))
        skip_unless_unshared(CLONE_NEWPID);
    for (race->first = 0; race->first < count; race->first++)
        (void)start_process(run_process, race);

    /* The others might wait for ever for one that fails. They end with the program. */
    for (int status = 0; count > 0; count--)
        require(wait(&status) > 0 && status == 0);
}

void run_rivals(struct fixture *f, size_t count, rival_body *body, void *context)
{
    pthread_barrierattr_t shared;
    struct race race = {f, body, context, memory_for_children(sizeof *race.start),
                        .pmem = stats_of(f->store).persistent_memory};
    require(pthread_barrierattr_init(&shared) == 0 &&
            pthread_barrierattr_setpshared(&shared, PTHREAD_PROCESS_SHARED) == 0 &&
            pthread_barrier_init(race.start, &shared, (unsigned)count) == 0);
    if (rivals_are_processes())
        run_processes(&race, count);
    else
        run_jostled(count, run_rival, &race);
}
