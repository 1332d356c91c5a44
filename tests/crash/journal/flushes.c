/* A kill and power cuts at each step of a flush, in each state of the journal. */
#include "journal/rounds.h"

static enum milestone goal;
static size_t passed_over; /* so many rounds reach the goal before the one that is watched */
static uint32_t watched_round;

static void play_until_the_goal(void *none)
{
    (void)none;
    open_at_a_checkpoint();
    const size_t *count = &world->counts.milestones[goal];
    uint32_t round = 0;
    for (const size_t before = *count; *count - before <= passed_over; round++) {
        DEMAND(round < MOST_ROUNDS, "there were too few %s", milestone_names[goal]);
        write_round(0, round);
        machine.observe = round == watched_round ? crash_at_every_step : NULL;
        sync_and_count(store);
        machine.observe = NULL;
    }
    world->remembered = round - 1;
    imagine_cut_as(nothing, NULL);
    imagine_replay();
    die_by_kill();
}

/* A rehearsal finds the round. */
static void crash_in_the_flush_that_makes(enum milestone chosen, size_t earlier)
{
    goal = chosen;
    passed_over = earlier;
    watched_round = MOST_ROUNDS;
    begin_small_world(DISK, 1);
    assert_true(live(play_until_the_goal));

    watched_round = (uint32_t)world->remembered;
    begin_small_world(DISK, 1);
    assert_true(live(play_until_the_goal));
    assert_int_equal(world->remembered, watched_round);
    assert_int_equal(world->counts.milestones[CHECKPOINT], 0);
}

static void the_first_flush_may_crash_anywhere(void **state)
{
    (void)state;
    crash_in_the_flush_that_makes(NEW_SEGMENT, 0);
    assert_int_equal(watched_round, 0);
}

static void a_later_flush_may_crash_anywhere(void **state)
{
    (void)state;
    crash_in_the_flush_that_makes(FRAME, 2);
}

static void a_frame_that_spans_segments_may_crash_anywhere(void **state)
{
    (void)state;
    crash_in_the_flush_that_makes(SPANNING_FRAME, 0);
}

static void the_wrap_of_the_ring_may_crash_anywhere(void **state)
{
    (void)state;
    crash_in_the_flush_that_makes(WRAP, 0);
}

/* By then stale frames lie all around the head. */
static void a_wrap_in_a_later_lap_may_crash_anywhere(void **state)
{
    (void)state;
    crash_in_the_flush_that_makes(WRAP, 6);
}

/* Background checkpoints. */

static void play_until_a_background_sync(void *none)
{
    (void)none;
    for (uint32_t round = 0; world->counts.milestones[BACKGROUND_SYNC] == 0; round++) {
        DEMAND(round < MOST_ROUNDS, "no background checkpoint began");
        write_round(0, round);
        sync_and_count(store);
    }
}

static unsigned background_thread;

static void stop_at_each_piece(enum event event)
{
    if (!background_sync_is_due())
        return;
    crash_at_every_step(event);
    if (thread_number == background_thread && event == EVENT_SYNC)
        thread_stop();
}

static void work_in_the_background(void *none)
{
    background_thread = thread_number;
    play_until_a_background_sync(none);
}

/* The frames come from a second handle, since those of one handle wait for the piece under way. */
static void write_frames_between_the_pieces(void *none)
{
    (void)none;
    open_at_a_checkpoint();
    rkv_store *other = life_join(RKV_BUFFERED);
    writer_move(writer_of(1), other);
    machine.observe = stop_at_each_piece;

    uint32_t round = 0;
    struct thread *worker = thread_start(work_in_the_background, NULL);
    for (thread_await(worker); !thread_has_ended(worker); thread_await(worker), round++) {
        machine.observe = NULL;
        write_round(1, round);
        machine.observe = stop_at_each_piece;
        sync_and_count(other);
        thread_allow(worker, UINT64_MAX);
    }
    DEMAND(round >= 3, "the checkpoint had only %u pieces", round);

    machine.observe = NULL;
    write_round(1, round);
    machine.observe = crash_at_every_step;
    sync_and_count(other);
    machine.observe = NULL;
    imagine_cut_as(nothing, NULL);
    imagine_replay();
}

static void a_background_checkpoint_beside_frames_may_crash_anywhere(void **state)
{
    (void)state;
    begin_small_world(DISK, 2);
    assert_true(live(write_frames_between_the_pieces));
    assert_int_equal(world->counts.milestones[BACKGROUND_SLOT], 1);
    assert_int_equal(world->counts.milestones[CHECKPOINT], 0);
}

/* A full store. */

/* From the checkpoint on, until the segments' blocks hold records. */
static void crash_once_the_store_is_full(enum event event)
{
    static bool full;
    full = full || event == EVENT_SYNC;
    if (full)
        crash_at_every_step(event);
}

static void take_the_room_of_the_journal(void *none)
{
    (void)none;
    open_at_a_checkpoint();
    for (uint32_t round = 0; world->counts.milestones[NEW_SEGMENT] < 2; round++) {
        write_round(0, round);
        sync_and_count(store);
    }
    while (hog_space(store, 1 << 16))
        continue;

    put(0, 4);
    machine.observe = crash_once_the_store_is_full;
    for (uint32_t key = ROUND_KEYS; world->counts.milestones[FREED_SEGMENT] == 0; key++) {
        put_sized(0, key, 65000); /* The first may fit in what the caches give back. */
        milestones_count(world->counts.milestones);
    }
    machine.observe = NULL;
    imagine_cuts_in_a_sync();

    /* The disk's table may still name the other segment's block, which is a segment again. */
    machine.observe = crash_at_every_step;
    sync_and_count(store);
    machine.observe = NULL;
    put(0, 4);
    sync_and_count(store);
    imagine_cut_as(nothing, NULL);
    imagine_replay();
}

static void giving_the_journal_back_may_crash_anywhere(void **state)
{
    (void)state;
    begin_small_world(DISK, 1);
    assert_true(live(take_the_room_of_the_journal));
    assert_int_equal(world->counts.milestones[FREED_SEGMENT], 2);
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        SCRIPT(the_first_flush_may_crash_anywhere),
        SCRIPT(a_later_flush_may_crash_anywhere),
        SCRIPT(a_frame_that_spans_segments_may_crash_anywhere),
        SCRIPT(the_wrap_of_the_ring_may_crash_anywhere),
        SCRIPT(a_wrap_in_a_later_lap_may_crash_anywhere),
        SCRIPT(a_background_checkpoint_beside_frames_may_crash_anywhere),
        SCRIPT(giving_the_journal_back_may_crash_anywhere),
    };
    select_tests(count, arguments);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
