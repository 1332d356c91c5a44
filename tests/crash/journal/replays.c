/* What a replay must bring back, and crashes in the middle of one. */
#include "journal/rounds.h"

#include <unistd.h>

static medium_chooser *ending; /* NULL for a kill */

static _Noreturn void die(void)
{
    if (ending == NULL)
        die_by_kill();
    die_by_cut_as(ending, NULL);
}

/* The journal may then fill several segments before a checkpoint is due. */
static void grow_to_the_limit(void)
{
    while (medium_length() < SMALL_STORE)
        DEMAND(hog_space(store, 1 << 16), "%s", rkv_error_message());
}

/* The frames lie in two segments, and unsynced writes have taken blocks that they name. */
static void crash_after_frames(void *none)
{
    (void)none;
    open_at_a_checkpoint();
    grow_to_the_limit();
    for (uint32_t round = 0; world->counts.milestones[SPANNING_FRAME] == 0; round++) {
        DEMAND(round < MOST_ROUNDS, "no frame lay in two segments");
        write_round(0, round);
        sync_and_count(store);
    }
    write_round(0, 1);
    die();
}

static void leave_frames_to_replay(medium_chooser *how)
{
    const size_t replays = world->counts.replays;
    begin_small_world(DISK, 1);
    world->counts.milestones[SPANNING_FRAME] = 0;
    ending = how;
    assert_true(live(crash_after_frames));
    assert_int_equal(world->counts.replays, replays + 1);
}

static void (*watch_recovery)(enum event event);

static void recover_and_go_on(void *none)
{
    (void)none;
    machine.observe = watch_recovery;
    open_store(RKV_BUFFERED);
    machine.observe = NULL;
    imagine_cut_as(nothing, NULL);
    put(0, 4);
    sync_store();
    imagine_replay();
    _exit(0);
}

static void a_replay_may_crash_anywhere(void **state)
{
    (void)state;
    medium_chooser *const cuts[] = {nothing, all_but_the_thread_digests};
    watch_recovery = crash_at_every_step;
    for (size_t i = 0; i < COUNT_OF(cuts); i++) {
        leave_frames_to_replay(cuts[i]);
        assert_true(live(recover_and_go_on));
    }
}

/* A second crash, and a third in the recovery after that. */

static unsigned fatal_sync;

static void die_in_a_sync(enum event event)
{
    if (event == EVENT_SYNC && machine.syncs == fatal_sync)
        die();
}

static void crash_in_the_replay(void *none)
{
    (void)none;
    machine.observe = die_in_a_sync;
    life_open(RKV_BUFFERED);
    world->remembered = true;
}

static void cut_in_each_sync(enum event event)
{
    if (event != EVENT_SYNC)
        return;
    imagine_cut_as(only_the_header, NULL);
    imagine_cut();
}

static void a_replay_that_crashed_is_done_again(void **state)
{
    (void)state;
    medium_chooser *const crashes[] = {NULL, only_the_header, all_but_the_thread_digests};
    watch_recovery = cut_in_each_sync;
    for (size_t i = 0; i < COUNT_OF(crashes) && i < test_rounds(COUNT_OF(crashes)); i++) {
        for (fatal_sync = 1;; fatal_sync++) {
            leave_frames_to_replay(nothing);
            ending = crashes[i];
            world->remembered = false;
            assert_true(live(crash_in_the_replay));
            if (world->remembered)
                break;
            assert_true(live(recover_and_go_on));
        }
        assert_true(fatal_sync > 3);
    }
}

/* T3. */

static uint32_t as_at(struct doubt doubt, void *time)
{
    (void)doubt;
    return *(const uint32_t *)time;
}

static uint32_t as_at_but_for_the_first_thread_digest(struct doubt doubt, void *time)
{
    const bool is_first =
        is_in_thread_digests(doubt.offset) && !is_in_thread_digests(doubt.offset - LINE_SIZE);
    return is_first ? UINT32_MAX : as_at(doubt, time);
}

static void put_as_second(void *none)
{
    (void)none;
    put_sized(1, MAP_SKIPLIST, 300);
}

/* Each of these instants is whole, and the last lacks only the second thread's last write. */
static void go_back_to_each_instant(void *none)
{
    (void)none;
    uint32_t instants[8];
    open_at_a_checkpoint();
    for (size_t i = 0; i < COUNT_OF(instants); i++) {
        machine_catch_up();
        instants[i] = medium_now();
        if (i % 2 == 0) {
            put(0, MAP_HASH);
            continue;
        }
        thread_join(thread_start(put_as_second, NULL));
        sync_and_count(store);
    }
    for (size_t i = 0; i < COUNT_OF(instants); i++)
        imagine_cut_as(as_at, &instants[i]);
    imagine_cut_as(as_at_but_for_the_first_thread_digest, &instants[COUNT_OF(instants) - 1]);
    const size_t replays = world->counts.replays;
    DEMAND(replays == COUNT_OF(instants) + 1, "an old state was kept");

    /* The frame's own instant needs no replay. */
    imagine_cut_as(as_at, &(uint32_t){medium_now()});
    DEMAND(world->counts.replays == replays, "a whole state was not kept");
}

static void a_whole_state_that_is_older_than_the_last_frame_is_not_kept(void **state)
{
    (void)state;
    begin_small_world(DISK_OF_LINES, 2);
    assert_true(live(go_back_to_each_instant));
}

/* Blocks. */

static const uint8_t *block_of_the_first_key(void)
{
    return first_version(store, writer_of(0)->maps[MAP_SKIPLIST]);
}

/* The checkpoint still sees the block's first version, so only the frame can say that it is gone.
 */
static void reuse_a_block_of_the_checkpoint(void *none)
{
    (void)none;
    open_at_a_checkpoint();
    const uint8_t *block = block_of_the_first_key();
    put(0, MAP_SKIPLIST);
    sync_and_count(store);
    reclaim_now(store, true);

    for (unsigned tries = 0; block_of_the_first_key() != block; tries++) {
        DEMAND(tries < MAX_CALLS / 2, "the block was never reused");
        machine.observe = tries < 2 ? crash_at_every_step : NULL;
        put(0, MAP_SKIPLIST);
        machine.observe = NULL;
    }
    imagine_cuts_in_a_sync();
    sync_and_count(store);
    imagine_cuts_in_a_sync();
    imagine_replay();
}

static void a_replaced_versions_block_is_reused_before_any_checkpoint(void **state)
{
    (void)state;
    begin_small_world(DISK_OF_LINES, 1);
    assert_true(live(reuse_a_block_of_the_checkpoint));
    assert_int_equal(world->counts.milestones[CHECKPOINT], 0);
    assert_int_equal(world->counts.milestones[BACKGROUND_SLOT], 0);
}

static void cut_after_each_frame_of_several_laps(void *none)
{
    (void)none;
    open_at_a_checkpoint();
    grow_to_the_limit();
    for (uint32_t round = 0; world->counts.milestones[WRAP] < 6; round++) {
        DEMAND(round < MOST_ROUNDS, "the ring did not wrap");

        /* Frames of one size start where those of the last lap did. */
        reclaim();
        put_sized(0, 0, (1 << 14) - 128);
        sync_and_count(store);
        imagine_cut_as(round % 2 == 0 ? nothing : medium_latest, NULL);
    }
}

static void each_lap_spares_the_frames_in_use_and_passes_over_the_rest(void **state)
{
    (void)state;
    begin_small_world(DISK, 1);
    assert_true(live(cut_after_each_frame_of_several_laps));
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        SCRIPT(a_whole_state_that_is_older_than_the_last_frame_is_not_kept),
        SCRIPT(a_replaced_versions_block_is_reused_before_any_checkpoint),
        SCRIPT(each_lap_spares_the_frames_in_use_and_passes_over_the_rest),
        SCRIPT(a_replay_may_crash_anywhere),
        SCRIPT(a_replay_that_crashed_is_done_again),
    };
    select_tests(count, arguments);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
