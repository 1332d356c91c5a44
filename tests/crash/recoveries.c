/* Crashes during recovery, and what the next crash finds that a recovery has left behind. */
#include "script.h"

/* How the first life ends: at the nth event of its script, or else after it. */
static void (*script)(void);
static unsigned fatal_event;
static medium_chooser *ending; /* NULL for a kill */

static _Noreturn void die(void)
{
    if (ending == NULL)
        die_by_kill();
    die_by_cut_as(ending, NULL);
}

static void die_in_time(enum event event)
{
    (void)event;
    if (--fatal_event == 0)
        die();
}

static void crash_in_script(void *none)
{
    (void)none;
    open_and_fill(6);
    put(0, 5);
    machine.observe = fatal_event != 0 ? die_in_time : NULL;
    script();
    die();
}

static void crash_at_each_step(enum event event)
{
    if (!follows_dull_store(event)) {
        imagine_kill();
        imagine_cut_as(only_the_last_store, NULL);
    }
    if (event == EVENT_SYNC) {
        imagine_cut_as(only_the_header, NULL);
        for (int i = 0; i < 4; i++)
            imagine_cut();
    }
}

static void kill_at_each_repair(enum event event)
{
    if (event == EVENT_SYNC || is_in_thread_digests(machine.offset))
        imagine_kill();
    if (event == EVENT_SYNC)
        machine.observe = NULL;
}

static void (*watch_recovery)(enum event event);

/* The recovered file must be fit for both kinds of recovery, and keep no map that lost its name. */
static void recover_and_go_on(void *none)
{
    (void)none;
    machine.observe = watch_recovery;
    open_store(RKV_BUFFERED);
    machine.observe = NULL;
    imagine_heap_scan();
    imagine_cut_as(only_the_header, NULL);
    put(0, 0);
    sync_store();
    imagine_heap_scan();

    const uint64_t records = stats_of(store).records;
    rkv_report report = RKV_REPORT_INIT;
    life_close(store);
    DEMAND_OK(rkv_check(world->path.text, NULL, &report));
    DEMAND(report.records == records, "the records of a cleared map are still there");
}

static void crash_at_each_event(void (*chosen)(void), medium_chooser *how, unsigned events,
                                unsigned stride)
{
    script = chosen;
    ending = how;
    watch_recovery = how == NULL ? kill_at_each_repair : NULL;
    world_begin(test_seed(), DISK_OF_LINES, 1);
    for (fatal_event = 1; fatal_event <= events; fatal_event += stride) {
        assert_true(live(crash_in_script));
        assert_true(live(recover_and_go_on));
    }
}

static void overwrite(void)
{
    put(0, 0);
}

static void delete (void)
{
    erase(0, 1);
}

static void transact(void)
{
    commit(0, 0, 2, 2);
}

static void clear(void)
{
    change_map(0, CALL_CLEAR);
}

static void a_write_that_was_killed_anywhere_leaves_a_sound_store(void **state)
{
    (void)state;
    crash_at_each_event(overwrite, NULL, 26, 1);
    crash_at_each_event(delete, NULL, 26, 1);
    crash_at_each_event(transact, NULL, 80, 2);
    crash_at_each_event(clear, NULL, 250, 16);
}

static void so_does_one_that_reached_the_disk_in_part(void **state)
{
    (void)state;
    crash_at_each_event(overwrite, only_the_last_store, 26, 1);
}

/* Times rise past the last checkpoint's, and versions that it sees are replaced. */
static void write_unsynced(void)
{
    put(0, 0);
    erase(0, 1);
    for (uint32_t key = 2; key < 5; key++)
        commit(0, key, 2, 0);
}

static void crash_then_watch(void (*chosen)(void), medium_chooser *how)
{
    script = chosen;
    ending = how;
    fatal_event = 0;
    watch_recovery = crash_at_each_step;
    world_begin(test_seed(), DISK, 1);
    assert_true(live(crash_in_script));
}

static void a_trace_may_crash_anywhere(void **state)
{
    (void)state;
    crash_then_watch(write_unsynced, NULL);
    assert_true(live(recover_and_go_on));
}

static void die_before_the_slot_is_synced(enum event event)
{
    if (event == EVENT_SYNC && is_in_slots(machine.offset))
        die();
}

static void write_and_begin_a_checkpoint(void)
{
    write_unsynced();
    machine.observe = die_before_the_slot_is_synced;
    sync_store();
}

static void a_heap_scan_past_an_unfinished_checkpoint_may_crash_anywhere(void **state)
{
    (void)state;
    crash_then_watch(write_and_begin_a_checkpoint, only_the_header);
    assert_int_equal(world->counts.rejected_slots, 1);
    assert_true(live(recover_and_go_on));
}

static void be_killed_in_recovery(void *none)
{
    (void)none;
    ending = NULL;
    machine.observe = die_before_the_slot_is_synced;
    open_store(RKV_BUFFERED);
    broken("recovery took no checkpoint");
}

/* The second heap scan rests on a slot that only the kernel's cache holds. */
static void a_heap_scan_after_a_killed_heap_scan_may_crash_anywhere(void **state)
{
    (void)state;
    crash_then_watch(write_unsynced, all_but_the_thread_digests);
    assert_true(live(be_killed_in_recovery));
    assert_true(live(recover_and_go_on));
}

/* Once the thread digests are corrected, the old index agrees with them. */
static void cut_after_the_thread_digests(enum event event)
{
    static bool corrected;
    const size_t heap_scans = world->counts.heap_scans;
    if (corrected) {
        imagine_cut_as(only_the_last_store, NULL);
        DEMAND(world->counts.heap_scans > heap_scans, "lost writes went unreported");
    }
    corrected = event == EVENT_STORE && is_in_thread_digests(machine.offset);
}

static void watch_the_thread_digests(void *none)
{
    (void)none;
    machine.observe = cut_after_the_thread_digests;
    life_open(RKV_BUFFERED);
}

static void demand_loss_reported(void *none)
{
    (void)none;
    open_store(RKV_BUFFERED);
    DEMAND(stats_of(store).recovery == RKV_RECOVERY_CHECKPOINT, "lost writes went unreported");
}

static void a_heap_scan_that_crashed_is_reported_by_the_next_open(void **state)
{
    (void)state;
    crash_then_watch(write_unsynced, all_but_the_thread_digests);
    assert_true(live(be_killed_in_recovery));
    assert_true(live(demand_loss_reported));
    crash_then_watch(write_unsynced, only_the_header);
    assert_true(live(watch_the_thread_digests));
}

/* Recovery has no cause to touch the pages inside a long value. */
static void fail_a_sync(void)
{
    put_sized(0, 0, 40000);
    machine.failure_odds = 1;
    DEMAND(rkv_sync(store) == RKV_IO, "a sync failed unnoticed");
    machine.failure_odds = 0;
    DEMAND(rkv_sync(store) == RKV_IO && rkv_close(store) == RKV_IO, "a failed sync was forgotten");
}

static void recover_and_lose_power(void *none)
{
    (void)none;
    open_store(RKV_BUFFERED);
    imagine_cut_as(nothing, NULL);
    imagine_heap_scan();
}

static void recovery_writes_again_what_a_failed_sync_dropped(void **state)
{
    (void)state;
    crash_then_watch(fail_a_sync, NULL);
    for (int life = 0; life < 3; life++) {
        assert_true(live(recover_and_lose_power));
        assert_true(live(crash_in_script));
    }
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        SCRIPT(recovery_writes_again_what_a_failed_sync_dropped),
        SCRIPT(a_trace_may_crash_anywhere),
        SCRIPT(a_heap_scan_past_an_unfinished_checkpoint_may_crash_anywhere),
        SCRIPT(a_heap_scan_after_a_killed_heap_scan_may_crash_anywhere),
        SCRIPT(a_heap_scan_that_crashed_is_reported_by_the_next_open),
        SCRIPT(so_does_one_that_reached_the_disk_in_part),
        SCRIPT(a_write_that_was_killed_anywhere_leaves_a_sound_store),
    };
    const struct CMUnitTest with_frames[] = {
        SCRIPT(recovery_writes_again_what_a_failed_sync_dropped),
        SCRIPT(a_trace_may_crash_anywhere),
        SCRIPT(a_heap_scan_that_crashed_is_reported_by_the_next_open),
        SCRIPT(so_does_one_that_reached_the_disk_in_part),
        SCRIPT(a_write_that_was_killed_anywhere_leaves_a_sound_store),
    };
    select_tests(count, arguments);
    return cmocka_run_group_tests(tests, without_journal, NULL) +
           cmocka_run_group_tests(with_frames, with_journal, NULL);
}
