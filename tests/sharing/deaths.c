/* What a dead process held is let go by whoever is left. Kills at any instant are in kills.c. */
#include "sharing/holder.h"

#include <signal.h>

enum {
    KEYS = 1000
};

static void write_under_a_snapshot(struct fixture *f)
{
    put_range(f->map, KEYS, 1, 100);
    (void)begin_snapshot(f->store);
    (void)begin_txn(f->store);
    put_range(f->map, KEYS, 2, 100);
}

static void a_snapshot_lasts_through_a_stop_and_ends_with_a_death(void **state)
{
    struct fixture *f = *state;
    f->options.checkpoint_ms = 0;
    fixture_reopen(f);
    const pid_t victim = holder_start(f, for_writing(), write_under_a_snapshot);
    must(rkv_sync(f->store));
    rkv_stats stats = stats_of(f->store);
    assert_true(stats.handles == 2 && stats.snapshots == 2 && stats.leaked_bytes == 0);
    assert_true(stats.held_bytes >= KEYS * 100);

    kill_child(victim);
    stats = stats_of(f->store);
    assert_true(stats.handles == 1 && stats.snapshots == 0 && stats.leaked_bytes > 0);
    await(rkv_sync(f->store) == RKV_OK && stats_of(f->store).held_bytes == 0);

    fixture_leave(f);
    fixture_open(f);
    assert_int_equal(stats_of(f->store).recovery, RKV_RECOVERY_NONE);
    assert_int_equal(stats_of(f->store).leaked_bytes, 0);
    assert_int_equal(get_number(f->map, KEYS - 1), 2);
}

/* rkv_stat() looks for the dead too. So it is called once a death, after ever longer waits. */
static void the_timer_alone_resumes_checkpoints_and_reclaiming(void **state)
{
    struct fixture *f = *state;
    f->options.checkpoint_ms = 5;
    fixture_reopen(f);
    for (unsigned wait_ms = 50;; wait_ms *= 2) {
        assert_true(wait_ms < 30000);
        kill_child(holder_start(f, for_writing(), write_under_a_snapshot));
        (void)usleep(1000 * wait_ms);
        if (stats_of(f->store).held_bytes == 0)
            break;
    }
    fixture_leave(f);
}

static void write_until_killed(void *context)
{
    struct fixture own = *(const struct fixture *)context;
    own.options = for_writing();
    fixture_open(&own);
    put_range(own.map, KEYS, 1, 100);
    die_after(1 + random_below(&own.random, 300000));
    for (uint64_t key = 0;; key = (key + 1) % KEYS) {
        rkv_txn *txn = key % 8 == 0 ? begin_txn(own.store) : NULL;
        for (uint64_t i = 0; txn != NULL && i < 3; i++)
            txn_put_number(txn, own.map, key + i, key);
        if (txn != NULL)
            must(rkv_txn_commit(txn));
        put_number(own.map, key, key);
    }
}

static void a_reader_finishes_what_a_dead_writer_left(void **state)
{
    struct fixture *f = *state;
    f->options = for_reading();
    fixture_reopen(f);
    for (size_t round = test_rounds(40); round > 0; round--) {
        for (int death = 0; death < 2; death++) {
            (void)random_next(&f->random);
            await_kill(start_process(write_until_killed, f));
            if (death == 0)
                assert_int_equal(stats_of(f->store).handles, 1);
        }
        if (round % 2 == 0)
            must(rkv_sync(f->store));
        assert_int_equal(count_by_scan(f->map), KEYS);

        /* Its close reaps the second, and recovers the file. */
        fixture_leave(f);
        fixture_open(f);
        assert_int_equal(stats_of(f->store).recovery, RKV_RECOVERY_NONE);
        fixture_reopen(f);
    }
}

static void take_a_snapshot(struct fixture *f)
{
    (void)begin_snapshot(f->store);
}

static void a_dead_reader_leaks_nothing(void **state)
{
    struct fixture *f = *state;
    put_range(f->map, KEYS, 1, 100);
    for (int death = 0; death < 20; death++) {
        const pid_t reader = holder_start(f, for_reading(), take_a_snapshot);
        put_range(f->map, KEYS, 2, 100);
        kill_child(reader);
    }
    await(stats_of(f->store).handles == 1);
    assert_int_equal(stats_of(f->store).leaked_bytes, 0);
    fixture_close(f);
}

static bool open_again(void *context, const char *task, uint64_t done, uint64_t total)
{
    (void)task, (void)done, (void)total;
    struct fixture *f = context;
    rkv_store *second = NULL;
    expect(rkv_open(f->path.text, NULL, &second), RKV_BUSY);
    expect(rkv_check(f->path.text, NULL, NULL), RKV_BUSY);
    f->options.progress = NULL;
    return true;
}

static void write_much(struct fixture *f)
{
    put_range(f->map, 20 * KEYS, 1, 400);
}

static void a_thread_does_not_wait_for_its_own_recovery(void **state)
{
    struct fixture *f = *state;
    fixture_close(f);
    kill_child(holder_start(f, for_writing(), write_much));
    f->options.full_recovery = true;
    f->options.progress = open_again;
    f->options.progress_context = f;
    (void)alarm(60);
    fixture_open(f);
    (void)alarm(0);
    assert_true(f->options.progress == NULL);
}

static bool stop_self(void *context, const char *task, uint64_t done, uint64_t total)
{
    (void)context, (void)task, (void)done, (void)total;
    return raise(SIGSTOP) == 0;
}

static void open_and_count(void *context)
{
    struct fixture own = fixture_join(context);
    require(count_by_scan(own.map) == 20 * KEYS);
    fixture_leave(&own);
}

static void if_the_recoverer_dies_one_who_waited_takes_over(void **state)
{
    struct fixture *f = *state;
    fixture_close(f);
    kill_child(holder_start(f, for_writing(), write_much));
    f->options.full_recovery = true;
    f->options.progress = stop_self;
    const pid_t recoverer = start_process(open_and_count, f);
    await_stop(recoverer);

    pid_t waiters[4];
    f->options.progress = NULL;
    for (size_t i = 0; i < COUNT_OF(waiters); i++)
        waiters[i] = start_process(open_and_count, f);
    (void)usleep(20000); /* Most are waiting by then. */
    kill_child(recoverer);
    for (size_t i = 0; i < COUNT_OF(waiters); i++)
        assert_child_succeeds(waiters[i]);
    assert_int_equal(check_file(f->path.text), 20 * KEYS);
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        ON_BOTH(a_snapshot_lasts_through_a_stop_and_ends_with_a_death),
        ON_HASH(the_timer_alone_resumes_checkpoints_and_reclaiming),
        ON_BOTH(a_reader_finishes_what_a_dead_writer_left),
        ON_HASH(a_dead_reader_leaks_nothing),
        ON_HASH(a_thread_does_not_wait_for_its_own_recovery),
        ON_HASH(if_the_recoverer_dies_one_who_waited_takes_over),
    };
    return RUN_TESTS(tests, argv);
}
