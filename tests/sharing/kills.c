/*
 * Processes are killed at random instants beside a "keeper", which goes on writing. After each
 * round of them the keeper must find all that was acknowledged, and a store that is at rest again.
 */
#include "oracle/writer.h"
#include "support/processes.h"

#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum phase {
    OPENING,
    WRITING,
    PUTTING,
    COMMITTING,
    GROWING,
    CLEARING,
    SYNCING,
    READING,
    CLOSING,
    PHASES
};

enum {
    READER = MAX_WRITERS, /* the number of a victim that does not write; the keeper's is 0 */
    ROUNDS_A_FILE = 8,
};

static struct world {
    struct test_path path;
    struct habits habits;
    uint64_t random;
    bool containers;
    bool mistaken;
    bool pmem; /* as the keeper found */
    bool left_dirty;
    enum phase phases[READER + 1];
    _Atomic uint64_t nanoseconds[PHASES]; /* that each took when it last ran to its end */
    size_t kills[PHASES];
    size_t total;
    struct history history;
} * world;

static struct writer writer; /* this process's */
static uint32_t repeats;     /* few if each write waits for the disk */

static void open_store(unsigned number)
{
    rkv_options options = RKV_OPTIONS_INIT;
    options.read_only = number == READER;
    options.checkpoint_ms = ONE_OF(&writer.random, 0, 1);
    options.durability = ONE_OF(&writer.random, RKV_BUFFERED, RKV_BUFFERED, RKV_SYNC);
    repeats = options.durability == RKV_SYNC ? 4 : 100;
    DEMAND_OK(rkv_open(world->path.text, &options, &writer.store));
    if (number == 0)
        world->pmem = stats_of(writer.store).persistent_memory;
    DEMAND(stats_of(writer.store).persistent_memory == world->pmem, "handles differ on storage");
}

static void become_writer(unsigned number, rkv_store *store, uint64_t random)
{
    writer = (struct writer){store, &world->history, &world->habits, number, .random = random};
}

static void write_keys(uint32_t first, uint32_t count, uint32_t size)
{
    if (!writer.holdings.has_map)
        writer_call(&writer, &(struct call){.kind = CALL_CREATE});
    const uint32_t variant = (uint32_t)random_below(&writer.random, 10000);
    writer_call(&writer,
                &(struct call){CALL_WRITE, first, count, .stamp = stamp_make(size, variant)});
}

static void go_through(enum phase phase)
{
    static struct state state;
    switch (phase) {
    case OPENING:
        open_store(writer.number);
        if (writer.number != READER)
            writer_start(&writer);
        break;
    case WRITING:
        for (uint32_t i = 0; i < repeats; i++)
            writer_call_any(&writer);
        break;
    case PUTTING: /* Small values, so that the few steps after a link take much of the time. */
        for (uint32_t i = 0; i < 3 * repeats; i++)
            write_keys(i % 2, 1, 8);
        break;
    case COMMITTING:
        for (uint32_t i = 0; i < repeats; i++)
            write_keys(0, i % 50 == 0 ? 64 : 2, 8);
        break;
    case GROWING:
        write_keys((uint32_t)random_below(&writer.random, 64), 1, MAX_VALUE);
        break;
    case CLEARING:
        writer_call(&writer, &(struct call){.kind = ONE_OF(&writer.random, CALL_CLEAR, CALL_DROP)});
        break;
    case SYNCING:
        DEMAND_OK(rkv_sync(writer.store));
        break;
    case READING:
        state_read(writer.store, &state);
        break;
    default:
        DEMAND_OK(rkv_close(writer.store));
    }
}

static void live_as_victim(void)
{
    const bool reads = writer.number == READER;
    for (enum phase phase = OPENING; phase < PHASES; phase++) {
        if (reads && phase > OPENING && phase < READING)
            continue;
        world->phases[writer.number] = phase;
        const uint64_t began = clock_ns();
        const bool deadly = reads || phase == PUTTING || phase == COMMITTING;
        if (ONE_IN(&writer.random, deadly ? 2 : 5))
            die_after(1 + random_below(&writer.random, world->nanoseconds[phase] + 1));
        go_through(phase);
        die_after(0);
        world->nanoseconds[phase] = clock_ns() - began;
    }
}

static pid_t start_victim(unsigned number)
{
    const uint64_t random = random_next(&world->random);
    const pid_t child = fork();
    DEMAND(child >= 0, "cannot fork");
    if (child != 0)
        return child;
    (void)prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (world->containers)
        enter_container();
    if (world->mistaken && random % 2 == 0)
        mistake_the_storage();
    become_writer(number, NULL, random);
    live_as_victim();
    _exit(0);
}

static bool has_ended(pid_t victim, unsigned number, int flags)
{
    int status = 0;
    if (waitpid(victim, &status, flags) == 0)
        return false;
    if (status != 0) {
        DEMAND(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL, "a victim failed: %#x", status);
        world->kills[world->phases[number]]++;
        world->total++;
    }
    return true;
}

static const struct state *demand_all_writes(rkv_store *store)
{
    static struct state state;
    state_read(store, &state);
    DEMAND(history_judge(&world->history, &state, world->history.now) == ONE_INSTANT,
           "a write that returned is lost, or one is there in part");
    return &state;
}

static bool is_at_rest(rkv_store *store)
{
    DEMAND_OK(rkv_sync(store));
    const rkv_stats stats = stats_of(store);
    return stats.handles == 1 && stats.snapshots == 0 && stats.held_bytes == 0;
}

static void play_round(rkv_store *store)
{
    pid_t victims[MAX_WRITERS];
    for (unsigned number = 1; number < MAX_WRITERS; number++)
        victims[number] = start_victim(number);

    /* An idle keeper leaves the reaping to processes that may die in it. */
    become_writer(0, store, random_next(&world->random));
    writer_start(&writer);
    uint32_t calls = ONE_OF(&world->random, 0, 300, MAX_CALLS);
    for (unsigned number = 1; number < MAX_WRITERS; number++) {
        for (; !has_ended(victims[number], number, calls > 0 ? WNOHANG : 0); calls--)
            writer_call_any(&writer);
    }
    (void)has_ended(start_victim(READER), READER, 0);
    (void)demand_all_writes(store);
}

static void keep(void)
{
    become_writer(0, NULL, random_next(&world->random));
    open_store(0);
    await_sleeping_threads();
    rkv_store *store = writer.store;
    for (int round = 0; round < ROUNDS_A_FILE; round++) {
        await(is_at_rest(store));
        history_restart(&world->history, demand_all_writes(store));
        play_round(store);
    }

    /* The last dead are left to the keeper's close, or to recovery. */
    if (ONE_IN(&world->random, 2)) {
        world->left_dirty = true;
        (void)raise(SIGKILL);
    }
    DEMAND_OK(rkv_close(store));
}

static void open_first(void)
{
    rkv_store *store = NULL;
    demand_sound(world->path.text);
    DEMAND_OK(rkv_open(world->path.text, NULL, &store));
    const rkv_stats stats = stats_of(store);
    DEMAND(stats.recovery != RKV_RECOVERY_CHECKPOINT, "a kill was taken for a power cut");
    DEMAND(stats.recovery != RKV_RECOVERY_NONE || !world->left_dirty, "a kill went unnoticed");
    DEMAND((stats.leaked_bytes == 0 || stats.quick_open) && stats.handles == 1,
           "the dead are still counted");
    (void)demand_all_writes(store);
    DEMAND_OK(rkv_close(store));
    demand_sound(world->path.text);
}

static void kill_again_and_again(size_t wanted)
{
    static const struct state empty;
    for (size_t files = 0; world->total < wanted; files++) {
        assert_true(files < 10 + wanted);
        world->path = test_path("killed");
        world->habits = habits_choose(&world->random, ONE_OF(&world->random, 6, 100, MAX_KEYS));
        world->left_dirty = false;
        history_restart(&world->history, &empty);
        const int status = in_child(keep);
        assert_int_equal(status, world->left_dirty ? SIGKILL : 0);
        assert_int_equal(in_child(open_first), 0);
    }
    const size_t *kills = world->kills;
    print_message("%zu kills: %zu opening, %zu writing, %zu putting, %zu committing, %zu growing, "
                  "%zu clearing, "
                  "%zu syncing, %zu reading, %zu closing\n",
                  world->total, kills[OPENING], kills[WRITING], kills[PUTTING], kills[COMMITTING],
                  kills[GROWING], kills[CLEARING], kills[SYNCING], kills[READING], kills[CLOSING]);
}

static int set_up(void **state)
{
    (void)state;
    world = shared_memory(sizeof *world);
    world->random = test_seed();
    world->history.writers = MAX_WRITERS;
    return 0;
}

static void survivors_keep_all_that_the_dead_acknowledged(void **state)
{
    (void)state;
    kill_again_and_again(test_rounds(300));
}

static void so_they_do_if_some_mistake_the_storage(void **state)
{
    (void)state;
    world->mistaken = true;
    kill_again_and_again(test_rounds(60));
}

static void so_they_do_if_all_have_the_same_process_id(void **state)
{
    (void)state;
    skip_unless_unshared(CLONE_NEWPID);
    world->containers = true;
    kill_again_and_again(test_rounds(60));
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(survivors_keep_all_that_the_dead_acknowledged, set_up),
        cmocka_unit_test_setup(so_they_do_if_some_mistake_the_storage, set_up),
        cmocka_unit_test_setup(so_they_do_if_all_have_the_same_process_id, set_up),
    };
    cmocka_set_test_filter(argv[1]);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
