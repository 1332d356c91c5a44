/* Random lives: writers, a syncer, a reclaimer and a reader, under cuts, kills and failed syncs. */
#include "life.h"

#include "inside.h"

#include <inttypes.h>
#include <stdlib.h>

enum {
    LIVES_PER_FILE = 6,
    STORES_PER_CALL = 30,
    IMAGES_PER_LIFE = 6,
};

/* What is to happen in this life. */
static struct {
    rkv_store *store;
    rkv_durability durability;
    uint32_t calls; /* of each writer */
    uint32_t pause; /* the most steps between two syncs */
    bool closing;

    /* Stores and syncs are counted from the start of a stage: the open, the work or the close. */
    uint64_t stores;
    uint64_t syncs;
    uint64_t expected_stores; /* 0 if unknown */
    uint64_t fatal_store;     /* or 0 */
    uint64_t fatal_sync;      /* or 0 */
} plan;

static uint32_t failure_odds;
static bool may_fill;

static _Noreturn void die(void)
{
    if (ONE_IN(&world->random, 3))
        die_by_kill();
    die_by_cut();
}

static void observe(enum event event)
{
    uint64_t *random = &world->random;
    if (event == EVENT_SYNC) {
        if (++plan.syncs == plan.fatal_sync)
            die();
        imagine_cut();
        return;
    }
    /* The images thin out as a stage of unknown length goes on. */
    plan.stores++;
    const uint64_t gap = plan.expected_stores / IMAGES_PER_LIFE + plan.stores / 2 + 20;
    if (plan.stores == plan.fatal_store)
        die();
    if (ONE_IN(random, event == EVENT_FENCE ? 1 + gap / 15 : gap))
        imagine_cut();
    else if (!machine.pmem && ONE_IN(random, 2 * gap))
        imagine_kill();
}

static void begin_stage(uint64_t expected_stores, unsigned percent_fatal)
{
    uint64_t *random = &world->random;
    plan.stores = plan.syncs = plan.fatal_store = plan.fatal_sync = 0;
    plan.expected_stores = expected_stores;
    if (random_below(random, 100) >= percent_fatal)
        return;
    if (ONE_IN(random, 3))
        plan.fatal_sync = 1 + random_below(random, expected_stores != 0 ? 8 : 3);
    else
        plan.fatal_store =
            1 + random_below(random, expected_stores != 0 ? expected_stores
                                                          : ONE_OF(random, 10, 50, 200, 2000));
}

static void write_records(void *context)
{
    struct writer *writer = context;
    writer->may_fail = may_fill || failure_odds != 0;
    bool going = writer_start(writer);
    for (uint32_t i = 0; going && i < plan.calls; i++) {
        going = writer_call_any(writer);
        /* What a call has just promised is least likely to be durable. */
        if ((writer->synced || machine.pmem) && ONE_IN(&world->random, 1 + plan.calls))
            imagine_cut();
    }
}

static bool pause_until_closing(uint64_t most)
{
    thread_sleep(random_below(&world->random, most));
    return !plan.closing;
}

static void sync_now_and_then(void *none)
{
    (void)none;
    for (int syncs = 0; syncs < 12 && pause_until_closing(plan.pause); syncs++) {
        const rkv_status status = sync_noted(plan.store, &world->history);
        DEMAND(status == RKV_OK || machine.failed_syncs != 0, "%s", rkv_error_message());
        if (!machine.pmem && ONE_IN(&world->random, 3))
            imagine_cut();
    }
}

/* The timer's work, far more often, so that a block that is freed too early is soon reused. */
static void reclaim_eagerly(void *none)
{
    (void)none;
    while (pause_until_closing(1000))
        reclaim_now(plan.store, ONE_IN(&world->random, 8));
}

static void hold_snapshots(void *none)
{
    (void)none;
    while (pause_until_closing(3000)) {
        rkv_snapshot *snapshot = NULL;
        DEMAND_OK(rkv_snapshot_begin(plan.store, &snapshot));
        pause_until_closing(3000);
        DEMAND_OK(rkv_snapshot_end(snapshot));
    }
}

static void work(void)
{
    uint64_t *random = &world->random;
    const unsigned count = world->history.writers;
    struct thread *writers[MAX_WRITERS];
    for (unsigned i = 0; i < count; i++)
        writers[i] = thread_start(write_records, life_writer(plan.store, i, plan.durability));

    static void (*const chores[])(void *) = {sync_now_and_then, sync_now_and_then, reclaim_eagerly,
                                             reclaim_eagerly, hold_snapshots};
    struct thread *others[COUNT_OF(chores)];
    for (size_t i = 0; i < COUNT_OF(chores); i++)
        others[i] = ONE_IN(random, 2) ? thread_start(chores[i], NULL) : NULL;

    for (unsigned i = 0; i < count; i++)
        thread_join(writers[i]);
    plan.closing = true;
    for (size_t i = 0; i < COUNT_OF(chores); i++) {
        if (others[i] != NULL)
            thread_join(others[i]);
    }
}

static void random_life(void *none)
{
    (void)none;
    uint64_t *random = &world->random;
    plan.durability = ONE_IN(random, 4) ? RKV_SYNC : RKV_BUFFERED;
    if (plan.durability == RKV_SYNC && !machine.pmem)
        plan.calls = ONE_OF(random, 2, 8);
    else
        plan.calls =
            world->habits.keys > 30 ? ONE_OF(random, 10, 100, 300) : ONE_OF(random, 3, 10, 50);
    plan.pause = plan.calls * ONE_OF(random, 30, 100, 500);
    machine.sync_steps = ONE_OF(random, 10, 300, 3000);
    machine.failure_odds = machine.pmem ? 0 : failure_odds;
    machine.observe = observe;

    begin_stage(0, 35);
    plan.store = life_open(plan.durability);
    if (plan.store == NULL)
        die();
    begin_stage((uint64_t)plan.calls * world->history.writers * STORES_PER_CALL, 60);
    work();
    if (ONE_IN(random, 2))
        die();
    begin_stage(0, 50);
    life_close(plan.store);
    die();
}

/* Each file has a seed of its own, so RKV_TEST_SEED can start at the one that failed. */
static void live_on(enum storage first, enum storage second, size_t images)
{
    uint64_t seed = test_seed();
    do {
        uint64_t random = seed;
        world_begin(random_next(&random), first, ONE_OF(&random, 1, 2, 2, 3));
        world->habits = habits_choose(&random, ONE_OF(&random, 2, 3, 6, 6, 24, 200, 1200));
        world_use_journal(!ONE_IN(&random, 4));
        if (may_fill)
            world->max_size = ONE_OF(&random, 14, 17, 24) << 16;
        for (unsigned life = 0; life < LIVES_PER_FILE; life++) {
            if (!live(random_life))
                fail_msg("in life %u of RKV_TEST_SEED=%" PRIu64, life, seed);
            if (first != second && ONE_IN(&random, 2))
                world_move(world->storage == first ? second : first);
        }
        seed++;
    } while (world->counts.images < images);
}

static int set_up(void **state)
{
    (void)state;
    failure_odds = 0;
    may_fill = false;
    return 0;
}

/* A smaller run may have had no file with a journal. */
static void require_replays(size_t usual_images)
{
    if (world->counts.images >= usual_images)
        assert_true(world->counts.replays > 0);
}

static void a_disk_keeps_what_was_synced(void **state)
{
    (void)state;
    live_on(DISK, DISK, test_rounds(1500));
    if (world->counts.images >= 1500)
        assert_true(world->counts.lucky_traces > 0 && world->counts.rejected_slots > 0);
    require_replays(1500);
}

static void so_does_one_that_tears_between_cache_lines(void **state)
{
    (void)state;
    live_on(DISK_OF_LINES, DISK_OF_LINES, test_rounds(700));
    require_replays(700);
}

static void a_failed_sync_loses_nothing_that_was_promised(void **state)
{
    (void)state;
    failure_odds = 8;
    live_on(DISK, DISK, test_rounds(500));
    require_replays(500);
}

static void persistent_memory_keeps_every_write(void **state)
{
    (void)state;
    live_on(PMEM, PMEM, test_rounds(1500));
    assert_int_equal(world->counts.heap_scans, 0);
}

static void a_crashed_file_moves_between_disk_and_persistent_memory(void **state)
{
    (void)state;
    live_on(DISK, PMEM, test_rounds(500));
}

static void a_full_store_recovers(void **state)
{
    (void)state;
    may_fill = true;
    live_on(DISK, PMEM, test_rounds(300));
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, print_counts)

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        TEST(a_disk_keeps_what_was_synced),
        TEST(so_does_one_that_tears_between_cache_lines),
        TEST(a_failed_sync_loses_nothing_that_was_promised),
        TEST(persistent_memory_keeps_every_write),
        TEST(a_crashed_file_moves_between_disk_and_persistent_memory),
        TEST(a_full_store_recovers),
    };
    select_tests(count, arguments);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
