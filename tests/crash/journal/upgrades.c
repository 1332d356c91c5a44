/* A crash at each step of the upgrade from format 1. */
#include "journal/rounds.h"

#include <unistd.h>

enum ending {
    CLOSED,
    KILLED,
    TORN,
};

static enum ending ending;

static void write_and_end(void *none)
{
    (void)none;
    open_and_fill(ROUND_KEYS);
    put(0, 0);
    if (ending == KILLED)
        die_by_kill();
    if (ending == TORN)
        die_by_cut_as(all_but_the_thread_digests, NULL);
    life_close(store);
}

/* Without frames the formats differ only in the label and the journal's table. */
static void begin_at_format_1(enum storage storage, enum ending chosen)
{
    ending = chosen;
    begin_small_world(storage, 1);
    world_use_journal(false);
    assert_true(live(write_and_end));
    world_use_journal(true);
    make_format_1(world->path.text);
    world_move(storage);
}

static void write_a_frame(void)
{
    DEMAND(format_of(world->path.text) == 2, "the file was not upgraded");
    put(0, 1);
    sync_store();
    imagine_cut_as(nothing, NULL);
    if (!machine.pmem)
        imagine_replay();
}

static bool upgrade_has_begun;

static void note_the_upgrade(enum event event)
{
    upgrade_has_begun =
        upgrade_has_begun || (event == EVENT_STORE && is_in_journal_table(machine.offset));
}

/* Other tests crash the recovery that comes before it. */
static void crash_in_the_upgrade(enum event event)
{
    note_the_upgrade(event);
    if (upgrade_has_begun || ending == CLOSED) {
        crash_at_every_step(event);
        if (event == EVENT_FENCE)
            imagine_cut();
    }
}

static void upgrade(void *none)
{
    (void)none;
    machine.observe = crash_in_the_upgrade;
    open_store(RKV_BUFFERED);
    machine.observe = NULL;
    DEMAND(upgrade_has_begun, "the table was not written");
    write_a_frame();
}

static void an_upgrade_may_crash_anywhere(void **state)
{
    (void)state;
    static const struct {
        enum storage storage;
        enum ending ending;
    } cases[] = {{DISK, CLOSED}, {DISK_OF_LINES, KILLED}, {DISK, TORN}, {PMEM, KILLED}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        begin_at_format_1(cases[i].storage, cases[i].ending);
        assert_true(live(upgrade));
    }
}

/* The power fails in the upgrade, and the next open ends it. */

static unsigned fatal_sync;

static void lose_power_in_a_sync(enum event event)
{
    if (event == EVENT_SYNC && machine.syncs == fatal_sync)
        die_by_cut_as(only_the_last_store, NULL);
}

static void upgrade_until_the_cut(void *none)
{
    (void)none;
    machine.observe = lose_power_in_a_sync;
    life_open(RKV_BUFFERED);
    world->remembered = true;
}

static void open_and_write(void *none)
{
    (void)none;
    open_store(RKV_BUFFERED);
    write_a_frame();
}

/* The label's format and its checksum lie in different cache lines. */
static void the_next_open_ends_an_upgrade_that_lost_power(void **state)
{
    (void)state;
    for (fatal_sync = 1;; fatal_sync++) {
        begin_at_format_1(DISK_OF_LINES, CLOSED);
        world->remembered = false;
        assert_true(live(upgrade_until_the_cut));
        if (world->remembered)
            break;
        assert_true(live(open_and_write));
    }
    assert_true(fatal_sync > 2);
}

/* A writer dies in the upgrade, and another ends it. */

static unsigned fatal_step;
static bool beside_a_reader;

/* All stores to the table but the first are alike. */
static void die_in_time(enum event event)
{
    static unsigned steps;
    const bool is_alike =
        upgrade_has_begun && event == EVENT_STORE &&
        (is_in_journal_table(machine.offset) || is_in_shared_state(machine.offset));
    note_the_upgrade(event);
    if (upgrade_has_begun && !is_alike && steps++ == fatal_step)
        process_die();
}

static void begin_an_upgrade(void *none)
{
    (void)none;
    machine.observe = die_in_time;
    life_join(RKV_BUFFERED);
    world->remembered = true;
    process_die();
}

static void cut_in_each_sync(enum event event)
{
    if (event == EVENT_SYNC) {
        imagine_cut_as(only_the_last_store, NULL);
        imagine_cut();
    }
}

static void end_the_upgrade_of_the_dead(void *none)
{
    (void)none;
    if (beside_a_reader) {
        rkv_options options = RKV_OPTIONS_INIT;
        rkv_store *reader = NULL;
        options.read_only = true;
        DEMAND_OK(rkv_open(world->path.text, &options, &reader));
    }
    thread_join(thread_start_process(begin_an_upgrade, NULL));
    machine.observe = cut_in_each_sync;
    open_store(RKV_BUFFERED);
    machine.observe = NULL;

    /* Or else the earlier release could open the file after a cut, and ignore its frames. */
    imagine_cut_as(nothing, NULL);
    DEMAND(format_of(world->image.text) == 2, "the new format is not durable");
    write_a_frame();
    _exit(0);
}

static void the_next_writer_ends_the_upgrade_of_one_that_died(void **state)
{
    (void)state;
    for (int reader = 0; reader <= 1; reader++) {
        beside_a_reader = reader;
        world->remembered = false;
        for (fatal_step = 0; !world->remembered; fatal_step++) {
            begin_at_format_1(DISK_OF_LINES, CLOSED);
            if (!live(end_the_upgrade_of_the_dead))
                fail_msg("at step %u, with %d readers", fatal_step, reader);
        }
        assert_true(fatal_step > 5);
    }
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        SCRIPT(an_upgrade_may_crash_anywhere),
        SCRIPT(the_next_open_ends_an_upgrade_that_lost_power),
        SCRIPT(the_next_writer_ends_the_upgrade_of_one_that_died),
    };
    select_tests(count, arguments);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
