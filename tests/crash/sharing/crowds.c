/* Random lives in which processes come, write, close and are killed, until the power fails. */
#include "script.h"
#include "sharing/leftovers.h"

#include <inttypes.h>

enum {
    LIVES_PER_FILE = 3,
    VISITS = 5, /* of each writer in a life, each time from a new process */
};

static struct {
    uint32_t death_odds; /* one step in so many is a process's last */
    uint32_t image_odds;
    bool collects;
} plan;

static size_t *deaths; /* in shared memory */

struct visit {
    struct writer *writer;
    rkv_store *handle;
    bool leaving;
};

static void observe(enum event event)
{
    uint64_t *random = &world->random;
    if (follows_dull_store(event))
        return;

    /* The few steps around a lock or a sync are as telling as the many stores. */
    const uint32_t weight = event == EVENT_STORE ? 1 : event == EVENT_FENCE ? 2 : 6;
    if (random_below(random, plan.image_odds) < weight) {
        if (ONE_IN(random, 15))
            die_by_cut();
        if (ONE_IN(random, 3))
            imagine_kill();
        else if (ONE_IN(random, 2))
            imagine_cut_as(machine.pmem ? nothing : all_but_the_thread_digests, NULL);
        else
            imagine_cut();
    }
    if (thread_process() != 0 && random_below(random, plan.death_odds) < weight) {
        ++*deaths;
        process_die();
    }
}

/* The timer's work, and a reader's. */
static void do_chores(void *context)
{
    const struct visit *visit = context;
    uint64_t *random = &world->random;
    rkv_snapshot *snapshot = NULL;
    for (int chores = 0; chores < 8 && !visit->leaving; chores++) {
        thread_sleep(random_below(random, 3000));
        if (ONE_IN(random, 4)) {
            DEMAND_OK(sync_noted(visit->handle, &world->history));
        } else if (plan.collects && ONE_IN(random, 4)) {
            (void)collect_now(visit->handle);
        } else if (!ONE_IN(random, 3)) {
            reclaim_now(visit->handle, ONE_IN(random, 8));
        } else if (snapshot == NULL) {
            DEMAND_OK(rkv_snapshot_begin(visit->handle, &snapshot));
        }
    }
    if (snapshot != NULL) {
        struct state state;
        state_read_in(snapshot, &state);
        DEMAND_OK(rkv_snapshot_end(snapshot));
    }
}

static void pay_visit(void *writer)
{
    uint64_t *random = &world->random;
    const rkv_durability durability = ONE_IN(random, 6) ? RKV_SYNC : RKV_BUFFERED;
    struct visit visit = {writer, .handle = life_join(durability)};
    visit.writer->synced = durability == RKV_SYNC;
    writer_move(writer, visit.handle);

    /* Only the writes of one thread survive a power cut in order, and the writer has a new one. */
    DEMAND_OK(sync_noted(visit.handle, &world->history));

    struct thread *chores = thread_start(do_chores, &visit);
    for (uint32_t calls = ONE_OF(random, 1, 5, 15, 40); calls > 0; calls--)
        writer_call_any(writer);
    visit.leaving = true;
    thread_join(chores);
    life_close(visit.handle);
}

static void keep_visiting(void *writer)
{
    for (int visits = 0; visits < VISITS; visits++) {
        thread_sleep(random_below(&world->random, ONE_OF(&world->random, 100, 5000, 30000)));
        thread_join(thread_start_process(pay_visit, writer));
    }
}

static void check_the_closed_file(void)
{
    demand_sound(world->path.text);
}

/* With a host, all is reaped and nothing recovered. Without, the visitors are often alone, and in
 * some lives their opens are quick. */
static void random_life(void *none)
{
    (void)none;
    uint64_t *random = &world->random;
    const bool hosted = !ONE_IN(random, 3);
    machine.boot = ONE_IN(random, 3) ? 0 : random_next(random); /* unlike the last life's */
    plan.collects = ONE_IN(random, 2);
    open_store(RKV_BUFFERED);
    if (!hosted)
        life_close(store);

    demand_an_end_within(20);
    plan.death_odds = ONE_OF(random, 200, 600, 2000);
    plan.image_odds = 1000;
    machine.sync_steps = ONE_OF(random, 10, 300, 3000);
    machine.observe = observe;
    struct thread *threads[MAX_WRITERS];
    const unsigned count = world->history.writers;
    for (unsigned i = 0; i < count; i++)
        threads[i] = thread_start(keep_visiting, writer_of(i));
    for (unsigned i = 0; i < count; i++)
        thread_join(threads[i]);
    machine.observe = NULL;

    if (!hosted)
        store = life_join(RKV_BUFFERED);
    reap_now(store);
    demand_all_reaped(store);
    writer_of(0)->synced = false;
    writer_move(writer_of(0), store);
    sync_store();
    imagine_kill();
    if (plan.collects)
        collect_and_audit();
    imagine_heap_scan();
    close_last();
    threads_aside(check_the_closed_file);
    die_by_kill();
}

/* Each file has a seed of its own, so RKV_TEST_SEED can start at the one that failed. */
static void live_on(enum storage storage, size_t files)
{
    deaths = shared_memory(sizeof *deaths);
    for (uint64_t seed = test_seed(); seed < test_seed() + files; seed++) {
        uint64_t random = seed;
        world_begin(random_next(&random), storage, ONE_OF(&random, 2, 3, 4));
        world->stamps = 0;
        world->max_size = MEDIUM_SIZE;
        world->habits = habits_choose(&random, ONE_OF(&random, 2, 3, 6, 24, 200));
        for (unsigned life = 0; life < LIVES_PER_FILE; life++) {
            if (!live(random_life))
                fail_msg("in life %u of RKV_TEST_SEED=%" PRIu64, life, seed);
        }
    }
    print_message("%zu processes were killed\n", *deaths);
    assert_true(*deaths > 0);
}

static void a_shared_disk_keeps_what_was_synced(void **state)
{
    (void)state;
    live_on(DISK, test_rounds(4));
}

static void shared_persistent_memory_keeps_every_write(void **state)
{
    (void)state;
    live_on(PMEM, test_rounds(4));
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        SCRIPT(a_shared_disk_keeps_what_was_synced),
        SCRIPT(shared_persistent_memory_keeps_every_write),
    };
    select_tests(count, arguments);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
