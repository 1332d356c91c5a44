/* What must be durable before a frame is, and what must not be durable before a drop. */
#include "journal/rounds.h"

#include <stdlib.h>

/* The file's length. */

static void demand_a_durable_length(enum event event)
{
    if (event != EVENT_CALL)
        return;
    DEMAND(medium_durable_word(MEDIUM_SIZE) == medium_length(),
           "a frame could outlive the file's length");
    world->remembered++;
}

/* The segment is there already, so nothing else syncs the growth. */
static void grow_between_frames(void *none)
{
    (void)none;
    open_at_a_checkpoint();
    put(0, 0);
    sync_and_count(store);
    const uint64_t length = medium_length();
    while (medium_length() == length)
        DEMAND(hog_space(store, 1 << 16), "%s", rkv_error_message());
    put_sized(0, 1, 5000);
    machine.observe = demand_a_durable_length;
    sync_and_count(store);
    machine.observe = NULL;
    imagine_cut_as(nothing, NULL);
}

static void a_length_is_durable_before_a_frame_that_needs_it(void **state)
{
    (void)state;
    world_begin(test_seed(), DISK, 1);
    world->remembered = 0;
    assert_true(live(grow_between_frames));
    assert_true(world->remembered > 0);
    assert_int_equal(world->counts.milestones[NEW_SEGMENT], 1);
}

/* Here it is the segment that makes the file grow. */
static void grow_for_a_segment(void *none)
{
    (void)none;
    open_at_a_checkpoint();
    put(0, 0);
    for (uint64_t hogs = 0; hogs < world->remembered; hogs++)
        DEMAND(hog_space(store, 1 << 16), "%s", rkv_error_message());
    const uint64_t length = medium_length();
    machine.observe = crash_at_every_step;
    sync_and_count(store);
    machine.observe = NULL;
    DEMAND(medium_length() > length, "the segment had room");
    imagine_cut_as(nothing, NULL);
}

static void count_free_superblocks(void *none)
{
    (void)none;
    open_at_a_checkpoint();
    put(0, 0);
    const uint64_t length = medium_length();
    for (world->remembered = 0; hog_space(store, 1 << 16) && medium_length() == length;)
        world->remembered++;
}

static void and_before_the_entry_of_a_segment_that_needs_it(void **state)
{
    (void)state;
    world_begin(test_seed(), DISK, 1);
    assert_true(live(count_free_superblocks));
    world_begin(test_seed(), DISK, 1);
    assert_true(live(grow_for_a_segment));
}

/* A copy of a store. */

static void fill_and_close(void *none)
{
    (void)none;
    open_and_fill(ROUND_KEYS);
    life_close(store);
}

/* As cp leaves it: all of it is in the kernel's cache, and none on the disk. */
static void make_the_file_an_unsynced_copy(void)
{
    size_t size = 0;
    uint64_t *words = (uint64_t *)file_read(world->path.text, &size);
    medium_load(NULL, SECTOR_SIZE);
    medium_set_length(size);
    for (size_t i = 0; i < size / sizeof *words; i++) {
        if (words[i] != 0)
            medium_store(i * sizeof *words, words[i]);
    }
    free(words);
}

static void sync_one_write(void *none)
{
    (void)none;
    open_store(RKV_BUFFERED);
    put(0, 0);
    sync_store();
    imagine_cut_as(nothing, NULL);
}

static void a_frame_never_rests_on_a_copy_that_is_not_durable(void **state)
{
    (void)state;
    begin_small_world(DISK, 1);
    assert_true(live(fill_and_close));
    make_the_file_an_unsynced_copy();
    assert_true(live(sync_one_write));
    assert_int_equal(world->counts.replays, 1);
}

/* J5. */

static void lose_a_change(void *none)
{
    (void)none;
    open_at_a_checkpoint();
    put(0, 0);
    put(0, 1);
    DEMAND(drop_a_noted_change(store), "no change was noted");
    sync_and_count(store);
    imagine_cut_as(nothing, NULL);
}

static void changes_that_miss_the_digest_make_no_frame(void **state)
{
    (void)state;
    begin_small_world(DISK, 1);
    assert_int_equal(setenv("RKV_TEST_DAMAGES", "1", true), 0);
    assert_true(live(lose_a_change));
    assert_int_equal(unsetenv("RKV_TEST_DAMAGES"), 0);
    assert_int_equal(world->counts.milestones[CHECKPOINT], 1);
}

/* The end of a background checkpoint, which lets the last frame's segment be reused. */

static void kill_in_each_sync(enum event event)
{
    if (event == EVENT_SYNC)
        imagine_kill();
}

static void put_once_and_stay(void *none)
{
    (void)none;
    put(0, 4);
    thread_stop();
}

/* Each round has a new thread digest, which no earlier frame has marked. */
static void write_long_frames_from_new_threads(void *none)
{
    (void)none;
    struct thread *threads[MOST_ROUNDS];
    size_t count = 0;
    open_at_a_checkpoint();
    for (; world->counts.milestones[WRAP] < 12; count++) {
        DEMAND(count < MOST_ROUNDS, "the ring did not wrap");
        thread_await(threads[count] = thread_start(put_once_and_stay, NULL));
        reclaim();
        put_sized(0, 0, 49200 + (uint32_t)count * 7717 % 16000);
        machine.observe = kill_in_each_sync;
        sync_and_count(store);
        machine.observe = NULL;
    }
    while (count-- > 0)
        thread_join(threads[count]);
}

static void a_kill_keeps_all_when_the_last_frame_is_being_overwritten(void **state)
{
    (void)state;
    begin_small_world(DISK, 1);
    assert_true(live(write_long_frames_from_new_threads));
    assert_true(world->counts.milestones[BACKGROUND_SLOT] > 1);
}

/* Dropped maps. */

enum {
    OWN_KEYS = 4
};

static uint32_t dropped_at;

static void lose_the_drop(enum event event)
{
    if (is_new_step(event))
        imagine_cut_as(only_units_new_since, &dropped_at);
}

static void tidy(void *none)
{
    (void)none;
    machine.observe = lose_the_drop;
    tidy_now(store);
    machine.observe = NULL;
}

static void fill_the_own_map(void)
{
    open_store(RKV_BUFFERED);
    for (uint32_t i = 0; i < OWN_KEYS; i++)
        put(0, MAP_OWN + i * KEY_MAPS);
    life_close(store);
    open_store(RKV_BUFFERED);
}

/* The snapshot keeps the thread that drops the map from emptying it. */
static void drop_and_let_another_thread_tidy(void *none)
{
    (void)none;
    rkv_snapshot *snapshot = NULL;
    fill_the_own_map();
    DEMAND_OK(rkv_snapshot_begin(store, &snapshot));
    change_map(0, CALL_DROP);
    DEMAND_OK(rkv_snapshot_end(snapshot));
    machine_catch_up();
    dropped_at = medium_now();
    thread_join(thread_start(tidy, NULL));
    imagine_cut_as(only_units_new_since, &dropped_at);

    sync_store();
    thread_join(thread_start(tidy, NULL));
    DEMAND(!has_dropped_maps(store), "the map was not emptied after a flush");
}

static void another_threads_deletes_never_outlive_the_drop(void **state)
{
    (void)state;
    begin_small_world(DISK_OF_LINES, 1);
    assert_true(live(drop_and_let_another_thread_tidy));
}

static void drop_and_empty(void *none)
{
    (void)none;
    fill_the_own_map();
    const uint64_t syncs = machine.syncs;
    machine_catch_up();
    uint32_t instant = medium_now();
    change_map(0, CALL_DROP);
    DEMAND(machine.syncs == syncs && !has_dropped_maps(store), "the drop needed a sync");
    for (; instant < medium_now(); instant += 1 + 20 / (uint32_t)test_rounds(5))
        imagine_cut_as(only_units_new_since, &instant);
}

static void nor_do_the_droppers_own_which_need_no_sync(void **state)
{
    (void)state;
    begin_small_world(DISK_OF_LINES, 1);
    assert_true(live(drop_and_empty));
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        SCRIPT(a_length_is_durable_before_a_frame_that_needs_it),
        SCRIPT(and_before_the_entry_of_a_segment_that_needs_it),
        SCRIPT(a_frame_never_rests_on_a_copy_that_is_not_durable),
        SCRIPT(changes_that_miss_the_digest_make_no_frame),
        SCRIPT(a_kill_keeps_all_when_the_last_frame_is_being_overwritten),
        SCRIPT(another_threads_deletes_never_outlive_the_drop),
        SCRIPT(nor_do_the_droppers_own_which_need_no_sync),
    };
    select_tests(count, arguments);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
