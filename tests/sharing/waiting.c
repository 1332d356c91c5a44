/* rkv_map_wait() between processes, and what a death leaves of it and of expiry. */
#include "sharing/holder.h"
#include "sharing/wrap.h"

#include <errno.h>
#include <linux/futex.h>
#include <signal.h>
#include <sys/syscall.h>

enum {
    MINUTE_MS = 60000
};

static struct {
    _Atomic unsigned sleeps;
    _Atomic unsigned wakes;
} * futexes;

static bool sleeps_until_woken; /* so that a lost wake-up is not made good by the next look */
static bool dies_in_a_write;

WRAP(long, syscall, (long number, long a, long b, long c, long d, long e, long f))
{
    if (number == SYS_futex && b == FUTEX_WAKE)
        futexes->wakes++;
    if (number != SYS_futex || b != FUTEX_WAIT)
        return __real_syscall(number, a, b, c, d, e, f);
    futexes->sleeps++;
    if (!sleeps_until_woken)
        return __real_syscall(number, a, b, c, d, e, f);
    const struct timespec patience = {20, 0};
    const long result = __real_syscall(number, a, b, c, (long)&patience, e, f);
    require(result == 0 || errno != ETIMEDOUT);
    return result;
}

WRAP(bool, slot_swing, (const rkv_store *store, const void *place, const void *version))
{
    const bool swung = __real_slot_swing(store, place, version);
    require(!dies_in_a_write || raise(SIGKILL) == 0);
    return swung;
}

/* With no timer, nothing else sleeps, wakes or reaps. */
static struct fixture *prepare(void **state)
{
    struct fixture *f = *state;
    f->options.checkpoint_ms = 0;
    fixture_reopen(f);
    futexes->sleeps = futexes->wakes = 0;
    return f;
}

static void assert_changed(rkv_map *map, uint64_t *token, bool changed)
{
    if (changed)
        must(rkv_map_wait(map, token, 0));
    expect(rkv_map_wait(map, token, 0), RKV_TIMED_OUT);
}

static void each_sort_of_write_is_a_change_and_nothing_else_is(void **state)
{
    struct fixture *f = prepare(state);
    uint64_t token = 0;
    assert_changed(f->map, &token, true);
    put_range(f->map, 10, 1, 8);
    assert_changed(f->map, &token, true);
    assert_true(delete_number(f->map, 0));
    assert_changed(f->map, &token, true);
    must(rkv_increment(f->map, "n", 1, 1, NULL));
    assert_changed(f->map, &token, true);
    must(rkv_delete_range(f->map, NULL, 0, NULL, 0));
    assert_changed(f->map, &token, true);

    rkv_txn *txn = begin_txn(f->store);
    txn_put_number(txn, f->map, 1, 1);
    assert_false(delete_number(f->map, 0));
    put_number(open_map(f->store, "other", RKV_HASH), 1, 1);
    must(rkv_sync(f->store));
    expect(rkv_map_wait(f->map, &token, 2), RKV_TIMED_OUT);
    must(rkv_txn_commit(txn));
    assert_changed(f->map, &token, true);

    must(rkv_map_drop(f->map));
    open_map(f->store, "map", f->kind);
    assert_changed(f->map, &token, true);
    refused(rkv_map_wait(f->map, NULL, 0), RKV_INVALID, "token");
}

static rkv_status awaited;

static void wait_once(void *context)
{
    struct fixture own = *(struct fixture *)context;
    uint64_t token = 0;
    own.options.read_only = true;
    fixture_open(&own);
    must(rkv_map_wait(own.map, &token, 0));
    sleeps_until_woken = true;
    expect(rkv_map_wait(own.map, &token, MINUTE_MS), awaited);
    sleeps_until_woken = false;
    must(rkv_close(own.store));
}

static pid_t start_waiter(struct fixture *f, rkv_status due)
{
    const unsigned sleeps = futexes->sleeps;
    awaited = due;
    const pid_t waiter = start_process(wait_once, f);
    await(futexes->sleeps > sleeps);
    return waiter;
}

static void a_write_a_clear_and_a_drop_each_wake_all(void **state)
{
    struct fixture *f = prepare(state);
    for (int change = 0; change < 4; change++) {
        const rkv_status due = change == 3 ? RKV_NO_MAP : RKV_OK;
        const pid_t waiters[] = {start_waiter(f, due), start_waiter(f, due)};
        if (change == 0) {
            put_number(f->map, 1, 1);
        } else if (change == 1) {
            rkv_txn *txn = begin_txn(f->store);
            must(rkv_txn_map_clear(txn, f->map));
            must(rkv_txn_commit(txn));
        } else {
            must(change == 2 ? rkv_map_clear(f->map) : rkv_map_drop(f->map));
        }
        assert_child_succeeds(waiters[0]);
        assert_child_succeeds(waiters[1]);
    }
}

/* Two take turns to count, so each write is awaited. */
static void take_turns(struct fixture *f, uint64_t parity)
{
    sleeps_until_woken = true;
    for (uint64_t token = 0, turn = parity; turn < 2 * test_rounds(1000); turn += 2) {
        while (get_number(f->map, 0) != turn)
            must(rkv_map_wait(f->map, &token, MINUTE_MS));
        put_number(f->map, 0, turn + 1);
    }
    sleeps_until_woken = false;
}

static void take_odd_turns(void *context)
{
    struct fixture own = fixture_join(context);
    take_turns(&own, 1);
    must(rkv_close(own.store));
}

static void no_wake_up_is_lost(void **state)
{
    struct fixture *f = prepare(state);
    put_number(f->map, 0, 0);
    const pid_t other = start_process(take_odd_turns, f);
    take_turns(f, 0);
    assert_child_succeeds(other);
}

static void writers_make_no_system_call_but_one_for_a_killed_waiter(void **state)
{
    struct fixture *f = prepare(state);
    put_range(f->map, 100, 1, 8);
    assert_int_equal(futexes->wakes, 0);
    kill_child(start_waiter(f, RKV_OK));
    futexes->wakes = 0;
    put_range(f->map, 100, 2, 8);
    assert_int_equal(futexes->wakes, 1);
}

static void die_in_a_put(void *context)
{
    struct fixture own = fixture_join(context);
    dies_in_a_write = true;
    must(rkv_put_expiring(own.map, "k", 1, "", 0, 0));
}

static void the_write_of_a_killed_writer_is_noticed(void **state)
{
    struct fixture *f = prepare(state);
    uint64_t token = 0;
    assert_changed(f->map, &token, true);
    await_kill(start_process(die_in_a_put, f));
    must(rkv_map_wait(f->map, &token, MINUTE_MS));
    assert_int_equal(map_stats_of(f->map).records, 0);

    await_kill(start_process(die_in_a_put, f));
    await(rkv_map_wait(f->map, &token, 0) == RKV_OK);
}

static void die_in_a_removal(void *context)
{
    struct fixture own = fixture_join(context);
    dies_in_a_write = true;
    must(rkv_sync(own.store));
}

static void a_removal_that_was_killed_is_taken_up_again(void **state)
{
    struct fixture *f = prepare(state);
    for (uint64_t key = 0; key < 100; key++)
        must(rkv_put_expiring(f->map, &key, sizeof key, "", 0, 0));
    await_kill(start_process(die_in_a_removal, f));
    assert_int_equal(stats_of(f->store).records, 0);
}

int main(int argc, char **argv)
{
    (void)argc;
    futexes = memory_for_children(sizeof *futexes);
    const struct CMUnitTest tests[] = {
        ON_SKIPLIST(each_sort_of_write_is_a_change_and_nothing_else_is),
        ON_HASH(a_write_a_clear_and_a_drop_each_wake_all),
        ON_HASH(no_wake_up_is_lost),
        ON_HASH(writers_make_no_system_call_but_one_for_a_killed_waiter),
        ON_HASH(the_write_of_a_killed_writer_is_noticed),
        ON_HASH(a_removal_that_was_killed_is_taken_up_again),
    };
    return RUN_TESTS(tests, argv);
}
