/* Real processes with real threads, killed by SIGKILL at random instants, over the same file. */
#include "oracle/writer.h"

#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum phase {
    CREATING,
    OPENING,
    RECOVERING,
    WRITING,
    CLOSING,
    COMPACTING,
    PHASES
};

static struct world {
    struct test_path path;
    struct habits habits;
    uint64_t random;
    bool buffered_only;
    bool sync_only;
    bool alternate;
    bool exists; /* an open has returned */
    bool crashed;
    enum phase phase;
    uint64_t nanoseconds[PHASES]; /* that each took when it last ran to its end */
    struct history history;
} * world;

static uint64_t now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (uint64_t)time.tv_sec * 1000000000 + (uint64_t)time.tv_nsec;
}

static timer_t killer;
static uint64_t phase_began;

static void set_killer(uint64_t delay)
{
    const struct itimerspec when = {
        .it_value = {(time_t)(delay / 1000000000), (long)(delay % 1000000000)}};
    DEMAND(timer_settime(killer, 0, &when, NULL) == 0, "cannot set a timer");
}

/* The kernel's timer is the killer, so the kill lands in the phase however busy the machine is. */
static void phase_begin(enum phase phase, uint64_t percent)
{
    world->phase = phase;
    phase_began = now();
    if (random_below(&world->random, 100) < percent)
        set_killer(1 + random_below(&world->random, world->nanoseconds[phase] + 1));
}

static void phase_end(void)
{
    set_killer(0);
    world->nanoseconds[world->phase] = now() - phase_began;
}

/* Returns the state, which holds every write that returned. */
static const struct state *demand_all_writes(rkv_store *store)
{
    static struct state state;
    state_read(store, &state);
    DEMAND(stats_of(store).recovery != RKV_RECOVERY_CHECKPOINT, "a kill was taken for a power cut");
    DEMAND(history_judge(&world->history, &state, world->history.now) == ONE_INSTANT,
           "a write that returned is lost, or one is there in part");
    return &state;
}

static uint32_t calls_each;

static void *write_and_sync(void *context)
{
    struct writer *writer = context;
    writer_start(writer);
    for (uint32_t i = 0; i < calls_each; i++) {
        writer_call_any(writer);
        if (ONE_IN(&writer->random, 200))
            DEMAND_OK(rkv_sync(writer->store));
    }
    return NULL;
}

static void run_writers(rkv_store *store, bool synced)
{
    static struct writer writers[MAX_WRITERS];
    pthread_t threads[MAX_WRITERS];
    const unsigned count = world->history.writers;
    for (unsigned i = 0; i < count; i++)
        writers[i] = (struct writer){
            store,           &world->history, &world->habits, i, random_next(&world->random),
            .synced = synced};
    calls_each = 400;
    phase_begin(WRITING, 70);
    for (unsigned i = 0; i < count; i++)
        DEMAND(pthread_create(&threads[i], NULL, write_and_sync, &writers[i]) == 0, "no thread");
    for (unsigned i = 0; i < count; i++)
        pthread_join(threads[i], NULL);
    phase_end();
}

static void live(void)
{
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGKILL};
    DEMAND(timer_create(CLOCK_MONOTONIC, &event, &killer) == 0, "cannot make a timer");
    const bool pmem = HAS_LIBPMEM && world->alternate && ONE_IN(&world->random, 2);
    setenv("PMEM_IS_PMEM_FORCE", pmem ? "1" : "0", 1);

    rkv_options options = RKV_OPTIONS_INIT;
    options.checkpoint_ms = ONE_OF(&world->random, 0, 1);
    if (world->sync_only || (!world->buffered_only && ONE_IN(&world->random, 2)))
        options.durability = RKV_SYNC;
    rkv_store *store = NULL;
    if (world->exists)
        phase_begin(world->crashed ? RECOVERING : OPENING, 30);
    else
        phase_begin(CREATING, 70);
    DEMAND_OK(rkv_open(world->path.text, &options, &store));
    phase_end();
    world->exists = world->crashed = true;
    DEMAND(stats_of(store).persistent_memory == pmem, "PMEM_IS_PMEM_FORCE was not obeyed");
    history_restart(&world->history, demand_all_writes(store));

    run_writers(store, options.durability == RKV_SYNC);

    phase_begin(CLOSING, 50);
    DEMAND_OK(rkv_close(store));
    phase_end();
    world->crashed = false;

    phase_begin(COMPACTING, 70);
    DEMAND_OK(rkv_compact(world->path.text, NULL));
    phase_end();
}

static void begin_file(void)
{
    static const struct state empty;
    world->path = test_path("killed");
    world->exists = world->crashed = false;
    world->habits = habits_choose(&world->random, ONE_OF(&world->random, 6, 100, MAX_KEYS));
    world->history.writers = ONE_OF(&world->random, 1, 2, 2, MAX_WRITERS);
    history_restart(&world->history, &empty);
}

static void inspect_file(void)
{
    if (!world->exists && access(world->path.text, F_OK) != 0)
        return;
    rkv_store *store = open_for_reading(world->path.text);
    demand_all_writes(store);
    DEMAND_OK(rkv_close(store));
    demand_sound(world->path.text);
}

static void kill_again_and_again(size_t wanted)
{
    size_t kills[PHASES] = {0};
    size_t total = 0;
    for (size_t lives = 0; total < wanted; lives++) {
        assert_true(lives < 100 + 20 * wanted);
        if (lives % 25 == 0)
            begin_file();
        const int status = in_child(live);
        if (status != 0) {
            assert_true(WIFSIGNALED(status));
            assert_int_equal(WTERMSIG(status), SIGKILL);
            kills[world->phase]++;
            total++;
        }
        inspect_file();
    }
    print_message("%zu kills: %zu creating, %zu opening, %zu recovering, %zu writing, %zu closing, "
                  "%zu compacting\n",
                  total, kills[CREATING], kills[OPENING], kills[RECOVERING], kills[WRITING],
                  kills[CLOSING], kills[COMPACTING]);
}

static int set_up(void **state)
{
    (void)state;
    world = shared_memory(sizeof *world);
    world->random = test_seed();
    return 0;
}

static void a_kill_loses_no_buffered_write(void **state)
{
    (void)state;
    world->buffered_only = true;
    kill_again_and_again(test_rounds(150));
}

static void a_kill_loses_no_synced_write(void **state)
{
    (void)state;
    world->sync_only = true;
    kill_again_and_again(test_rounds(100));
}

static void a_file_killed_on_either_kind_of_storage_recovers_on_the_other(void **state)
{
    (void)state;
    world->alternate = true;
    kill_again_and_again(test_rounds(250));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(a_kill_loses_no_buffered_write, set_up),
        cmocka_unit_test_setup(a_kill_loses_no_synced_write, set_up),
        cmocka_unit_test_setup(a_file_killed_on_either_kind_of_storage_recovers_on_the_other,
                               set_up),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
