/* The leader of a flush dies or stops at each step, in each state of the journal. */
#include "journal/rounds.h"
#include "sharing/trial.h"

#include <unistd.h>

/* What the leader's last round reaches. */
static enum milestone goal;

/* In shared memory. The first life of a series is a rehearsal, which fills it in. */
static struct rehearsal {
    uint32_t round;
    uint32_t steps; /* of that round's sync */
    bool is_call[1024];
} * rehearsal;

static void (*at_each_step)(enum event event, uint32_t step); /* NULL in the rehearsal */
static unsigned leader_process;
static uint32_t steps;
static uint32_t fatal_step;

static void watch_the_leader(enum event event)
{
    if (thread_process() != leader_process || follows_dull_store(event))
        return;
    if (at_each_step == NULL) {
        DEMAND(steps < COUNT_OF(rehearsal->is_call), "a sync has too many steps");
        rehearsal->is_call[steps] = event != EVENT_STORE;
    } else if (steps < rehearsal->steps) { /* Any more only reclaim what others have retired. */
        at_each_step(event, steps);
    }
    steps++;
}

static void lead(void *none)
{
    (void)none;
    leader_process = thread_process();
    rkv_store *handle = life_join(RKV_BUFFERED);
    writer_move(writer_of(VICTIM), handle);

    const size_t *count = &world->counts.milestones[goal];
    const size_t before = *count;
    for (uint32_t round = 0; *count == before; round++) {
        DEMAND(round < MOST_ROUNDS, "there were no %s", milestone_names[goal]);
        write_round(VICTIM, round);
        steps = 0;
        if (at_each_step == NULL)
            rehearsal->round = round;
        machine.observe = round == rehearsal->round ? watch_the_leader : NULL;
        sync_and_count(handle);
        machine.observe = NULL;
    }
    if (at_each_step == NULL)
        rehearsal->steps = steps;
    process_die();
}

/* The file grows now, for a put that has to grow it may wait for a leader that does. */
static void open_with_room(void)
{
    open_store(RKV_BUFFERED);
    put_sized(SURVIVOR, 0, MAX_VALUE);
    put_sized(SURVIVOR, 1, MAX_VALUE);
    life_close(store);
    open_at_a_checkpoint();
    DEMAND(medium_length() == SMALL_STORE, "the file can still grow");
}

static void only_lead(void *none)
{
    open_with_room();
    thread_join(thread_start_process(lead, none));
}

static void rehearse(enum milestone chosen)
{
    if (rehearsal == NULL)
        rehearsal = shared_memory(sizeof *rehearsal);
    goal = chosen;
    at_each_step = NULL;
    begin_small_world(DISK, 2);
    assert_true(live(only_lead));
}

/* Blocks that are freed too early come back into use. */
static void replace_twice(unsigned writer)
{
    write_round(writer, 0);
    write_round(writer, 1);
}

/* Deaths. */

static void die_in_time(enum event event, uint32_t step)
{
    (void)event;
    if (step == fatal_step)
        process_die();
}

static void crash_in_the_next_flush(enum event event)
{
    if (event == EVENT_CALL)
        imagine_kill();
    else if (event == EVENT_SYNC)
        imagine_cut_as(only_the_header, NULL);
}

/* The survivor's first frame is shorter than the one that the leader may have left in its place. */
static void survive(void *none)
{
    only_lead(none);
    machine.observe = NULL;
    DEMAND(steps == fatal_step, "the leader did not die in its flush");
    demand_an_end_within(3);
    writer_move(writer_of(VICTIM), store);
    for (int i = 0; i < 3; i++) {
        reclaim();
        put(VICTIM, 4);
    }
    machine.observe = crash_in_the_next_flush;
    sync_store();
    machine.observe = NULL;
    put(VICTIM, 4);
    sync_store();
    imagine_cut_as(nothing, NULL);

    replace_twice(VICTIM);
    sync_store();
    replace_twice(VICTIM);
    imagine_replay();
    _exit(0);
}

static void kill_the_leader_at(uint32_t step)
{
    at_each_step = die_in_time;
    fatal_step = step;
    begin_small_world(DISK, 2);
    if (!live(survive))
        fail_msg("among %s, at step %u of %u", milestone_names[goal], step, rehearsal->steps);
}

/* Each system call, and about one in so many of the stores between them. */
static void kill_the_leader_at_each_step(enum milestone chosen)
{
    enum {
        STORES_PER_TRIAL = 16
    };
    rehearse(chosen);
    uint64_t random = test_seed();
    uint32_t trials = 0;
    for (uint32_t step = 0; step < rehearsal->steps; step++) {
        const size_t percent = test_rounds(rehearsal->is_call[step] ? 100 : 100 / STORES_PER_TRIAL);
        if (random_below(&random, 100) < percent) {
            kill_the_leader_at(step);
            trials++;
        }
    }
    print_message("%u of %u trials\n", trials, rehearsal->steps);
}

static void a_leader_may_die_as_it_adds_a_segment(void **state)
{
    (void)state;
    kill_the_leader_at_each_step(NEW_SEGMENT);
}

static void a_leader_may_die_as_it_reuses_a_segment(void **state)
{
    (void)state;
    kill_the_leader_at_each_step(WRAP);
}

static void a_leader_may_die_in_a_background_checkpoint(void **state)
{
    (void)state;
    kill_the_leader_at_each_step(BACKGROUND_SYNC);
}

static void a_leader_may_die_as_it_ends_a_background_checkpoint(void **state)
{
    (void)state;
    kill_the_leader_at_each_step(BACKGROUND_SLOT);
}

/* A frame that a dead leader had begun, and a shorter one after it. */

static void die_once_the_frame_is_written(enum event event)
{
    static bool written;
    if (written && event == EVENT_SYNC)
        process_die();
    written = event == EVENT_CALL && is_in_thread_digests(machine.offset);
}

static void die_in_a_long_frame(void *none)
{
    (void)none;
    writer_move(writer_of(VICTIM), life_join(RKV_BUFFERED));
    put_sized(VICTIM, 0, 40000);
    machine.observe = die_once_the_frame_is_written;
    sync_and_count(writer_of(VICTIM)->store);
    broken("the leader wrote no frame");
}

static void outlive_a_long_frame(void)
{
    open_with_room();
    put(SURVIVOR, 4); /* so that the leader finds its thread digest in use */
    thread_join(thread_start_process(die_in_a_long_frame, NULL));
    machine.observe = NULL;
    put(SURVIVOR, 0);
}

static void sync_and_lose_power(void *none)
{
    (void)none;
    outlive_a_long_frame();
    sync_store(); /* by a checkpoint, which makes the thread digests durable */
    put(SURVIVOR, 0);
    sync_store();
    imagine_cut_as(nothing, NULL);
}

static void a_short_frame_after_a_dead_leaders_long_one_survives_a_cut(void **state)
{
    (void)state;
    begin_small_world(DISK, 2);
    assert_true(live(sync_and_lose_power));
}

static void kill_before_each_write(enum event event)
{
    if (event == EVENT_CALL)
        imagine_kill();
}

static void be_killed_in_a_sync(void *none)
{
    (void)none;
    outlive_a_long_frame();
    machine.observe = kill_before_each_write;
    sync_store();
}

static void a_kill_just_before_that_short_frame_keeps_every_write(void **state)
{
    (void)state;
    begin_small_world(DISK, 2);
    assert_true(live(be_killed_in_a_sync));
    assert_true(world->counts.images > 0);
}

/* Stops. */

static bool stopped_in_a_piece;

static void stop(enum event event, uint32_t step)
{
    (void)step;
    stopped_in_a_piece = event == EVENT_SYNC && background_sync_is_due();
    thread_stop();
}

/* Enough to outgrow the journal, if that is what it takes. */
static void sync_beside_the_background_checkpoint(void)
{
    const size_t frames = world->counts.milestones[FRAME];
    write_round(SURVIVOR, 0);
    sync_and_count(store);
    DEMAND(world->counts.milestones[FRAME] > frames, "no frame went on beside the checkpoint");
    imagine_cut_as(nothing, NULL);
    if (++world->remembered < 2)
        return;
    for (uint32_t round = 1; world->counts.milestones[CHECKPOINT] == 0; round++) {
        DEMAND(round < MOST_ROUNDS, "the journal grows without bound");
        write_round(SURVIVOR, round);
        sync_and_count(store);
    }
    imagine_cut_as(nothing, NULL);
}

static void write_beside_each_stop(void *none)
{
    open_with_room();
    demand_an_end_within(100); /* Each stop may cost some bounded waits. */
    struct thread *leader = thread_start_process(lead, none);
    for (thread_await(leader); !thread_has_ended(leader); thread_await(leader)) {
        if (stopped_in_a_piece) {
            sync_beside_the_background_checkpoint();
        } else {
            reclaim();
            put(SURVIVOR, steps % ROUND_KEYS);
        }
        if (random_below(&world->random, 100) < test_rounds(25))
            imagine_cut();
        thread_allow(leader, UINT64_MAX);
    }
    machine.observe = NULL;
    imagine_heap_scan();
    sync_store();
    imagine_cut_as(nothing, NULL);
    _exit(0);
}

static void stop_the_leader_at_each_step(enum milestone chosen)
{
    rehearse(chosen);
    at_each_step = stop;
    begin_small_world(DISK, 2);
    world->remembered = 0;
    assert_true(live(write_beside_each_stop));
}

static void others_write_on_wherever_a_leader_stops(void **state)
{
    (void)state;
    stop_the_leader_at_each_step(NEW_SEGMENT);
    stop_the_leader_at_each_step(WRAP);
    stop_the_leader_at_each_step(BACKGROUND_SLOT);
}

static void others_sync_on_while_a_background_checkpoint_stands_still(void **state)
{
    (void)state;
    stop_the_leader_at_each_step(BACKGROUND_SYNC);
    assert_true(world->remembered >= 2);
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        SCRIPT(a_short_frame_after_a_dead_leaders_long_one_survives_a_cut),
        SCRIPT(a_kill_just_before_that_short_frame_keeps_every_write),
        SCRIPT(a_leader_may_die_as_it_adds_a_segment),
        SCRIPT(a_leader_may_die_as_it_reuses_a_segment),
        SCRIPT(a_leader_may_die_in_a_background_checkpoint),
        SCRIPT(a_leader_may_die_as_it_ends_a_background_checkpoint),
        SCRIPT(others_write_on_wherever_a_leader_stops),
        SCRIPT(others_sync_on_while_a_background_checkpoint_stands_still),
    };
    select_tests(count, arguments);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
