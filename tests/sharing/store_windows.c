/* A process dies or stops at one chosen step of the store's, which a random kill seldom hits. */
#include "sharing/holder.h"
#include "sharing/miscount.h"
#include "sharing/wrap.h"

#include "base/store.h"
#include "base/wait.h"

#include <signal.h>
#include <time.h>

enum {
    KEYS = 380,
    MINUTE_MS = 60000,
    HOUR_MS = 60 * MINUTE_MS,
};

static struct {
    /* Each counts down to the call that raises `signal`. */
    unsigned swings;
    unsigned freezes;
    unsigned unlinks;
    int signal;

    pid_t sleeper; /* is resumed, ten minutes later, once this process waits for it */
    bool slow_sync;
    time_t seconds_skipped;
    unsigned unlinks_without_room;
} hooks;

static void count_down(unsigned *calls)
{
    if (*calls != 0 && --*calls == 0)
        require(raise(hooks.signal) == 0);
}

/* The index's headers cannot be included, as their `struct key` is not the fixture's. */
struct leaf_view {
    pptr *slots;
    size_t count;
};

WRAP(bool, slot_swing, (const rkv_store *store, const void *place, const void *version))
{
    const bool swung = __real_slot_swing(store, place, version);
    count_down(&hooks.swings);
    return swung;
}

WRAP(void, leaf_freeze, (struct leaf_view leaf))
{
    __real_leaf_freeze(leaf);
    count_down(&hooks.freezes);
}

WRAP(rkv_status, index_unlink, (const void *op, void *index, const void *head, const void *heir))
{
    count_down(&hooks.unlinks);
    const rkv_status status = __real_index_unlink(op, index, head, heir);
    hooks.unlinks_without_room += status == RKV_FULL;
    return status;
}

WRAP(void, ralloc_reap, (ralloc_heap * heap, ralloc_reaper *reap, void *context))
{
    if (hooks.sleeper != 0) {
        hooks.seconds_skipped += 600;
        resume_child(hooks.sleeper);
        hooks.sleeper = 0;
    }
    __real_ralloc_reap(heap, reap, context);
}

WRAP(ralloc_status, ralloc_sync_growth, (ralloc_heap * heap))
{
    if (hooks.slow_sync)
        hooks.seconds_skipped += 600;
    return __real_ralloc_sync_growth(heap);
}

WRAP(int, clock_gettime, (clockid_t clock, struct timespec *time))
{
    const int result = __real_clock_gettime(clock, time);
    time->tv_sec += hooks.seconds_skipped;
    return result;
}

/* With no timer, nothing reaps until the test does. The new handle's caches are empty. */
static struct fixture *prepare(void **state)
{
    struct fixture *f = *state;
    put_range(f->map, KEYS, 1, 8);
    f->options.checkpoint_ms = 0;
    f->options.max_size = 4 * MIB;
    fixture_close(f);
    memset(&hooks, 0, sizeof hooks);
    hooks.signal = SIGKILL;
    fixture_open(f);
    return f;
}

static void recover_with(struct fixture *f, uint64_t records)
{
    fixture_leave(f);
    fixture_open(f);
    assert_int_not_equal(stats_of(f->store).recovery, RKV_RECOVERY_CHECKPOINT);
    assert_int_equal(count_by_scan(f->map), records);
}

/* Changes of maps. */

static void die_at_the_name(void *f)
{
    const struct fixture own = fixture_join(f);
    hooks.swings = 2; /* The first links the new index. */
    must(rkv_map_clear(own.map));
}

static void a_snapshot_keeps_its_answer_after_a_clear_has_died(void **state)
{
    struct fixture *f = prepare(state);
    assert_int_equal(get_number(f->map, 0), 1);
    await_kill(start_process(die_at_the_name, f));

    /* Making a map takes the catalog's lock over, and has handles look their names up again. */
    (void)open_map(f->store, "second", f->kind);
    rkv_snapshot *snapshot = begin_snapshot(f->store);
    const uint64_t answer = snapshot_number(snapshot, f->map, 0);
    (void)open_map(f->store, "third", f->kind);
    assert_int_equal(snapshot_number(snapshot, f->map, 0), answer);
    rkv_snapshot_end(snapshot);
    recover_with(f, answer == ABSENT ? 0 : KEYS);
}

static void die_with_tombstones_in_hand(void *f)
{
    const struct fixture own = fixture_join(f);
    hooks.unlinks = 1;
    must(rkv_map_clear(own.map));
}

static void a_cleared_map_goes_though_the_dead_lost_its_tombstones(void **state)
{
    struct fixture *f = prepare(state);
    await_kill(start_process(die_with_tombstones_in_hand, f));
    must(rkv_sync(f->store));
    assert_false(flag_is_set(&f->store->header->dropped_maps));
    recover_with(f, 0);
}

/* Readers. */

static void die_in_a_large_commit(void *f)
{
    const struct fixture own = fixture_join(f);
    rkv_txn *txn = begin_txn(own.store);
    for (uint64_t key = 0; key < KEYS; key++)
        txn_put_number(txn, own.map, key, 2);
    hooks.swings = KEYS / 2;
    must(rkv_txn_commit(txn));
}

static void look_around(struct fixture *f)
{
    require(stats_of(f->store).records == KEYS && get_number(f->map, 0) == 1);
}

static void sync_once(void *f)
{
    die_after(20 * SECOND);
    const struct fixture own = fixture_join(f);
    put_number(own.map, 0, 3);
    must(rkv_close(own.store));
}

static void a_stopped_reader_holds_up_no_sync_after_a_death(void **state)
{
    struct fixture *f = prepare(state);
    await_kill(start_process(die_in_a_large_commit, f));
    hooks.signal = SIGSTOP;
    hooks.unlinks = 1;
    const pid_t reader = holder_start(f, for_reading(), look_around);
    hooks.unlinks = 0;
    assert_child_succeeds(start_process(sync_once, f));
    holder_close(reader);
    recover_with(f, KEYS);
}

static void with_no_writer_left_a_reader_finishes_the_write(void **state)
{
    struct fixture *f = prepare(state);
    fixture_close(f);
    struct fixture reader = *f;
    reader.options.read_only = true;
    fixture_open(&reader);
    await_kill(start_process(die_in_a_large_commit, f));
    assert_int_equal(stats_of(reader.store).handles, 1);
    fixture_leave(&reader);
}

/* The timer's pause, which is at least `flush_took_ns`. */

static void skip_without_checkpoints(const struct fixture *f)
{
    if (f->store->pmem)
        skip();
}

static void stop_in_a_put(void *f)
{
    struct fixture own = fixture_join(f);
    hooks.signal = SIGSTOP;
    hooks.swings = 1;
    put_number(own.map, 0, 2);
    require(raise(SIGKILL) == 0); /* A close would take a checkpoint of its own. */
}

static void a_wait_for_a_stopped_writer_does_not_lengthen_the_pause(void **state)
{
    struct fixture *f = prepare(state);
    skip_without_checkpoints(f);
    const pid_t writer = start_process(stop_in_a_put, f);
    await_stop(writer);
    put_number(f->map, 1, 2);

    f->store->shared->flush_took_ns =
        HOUR_MS * MILLISECOND; /* so that any time would be believed */
    hooks.sleeper = writer;
    must(rkv_sync(f->store));
    assert_int_equal(hooks.sleeper, 0);
    assert_in_range(f->store->shared->flush_took_ns, 0, MILLISECOND * 5 * MINUTE_MS);
    await_kill(writer);
    recover_with(f, KEYS);
}

static void a_stop_in_one_sync_hardly_lengthens_the_pause(void **state)
{
    struct fixture *f = prepare(state);
    skip_without_checkpoints(f);
    put_number(f->map, 0, 2);
    hooks.slow_sync = true;
    must(rkv_sync(f->store));
    hooks.slow_sync = false;
    assert_in_range(f->store->shared->flush_took_ns, MILLISECOND, MINUTE_MS * MILLISECOND);
}

static void take_a_snapshot(struct fixture *f)
{
    (void)begin_snapshot(f->store);
}

static void the_timer_reaps_during_a_long_pause(void **state)
{
    struct fixture *f = prepare(state);
    f->options.checkpoint_ms = 2;
    fixture_reopen(f);
    f->store->shared->flush_took_ns = HOUR_MS * MILLISECOND;

    /* The first may be reaped by a tick that was due already. */
    for (int death = 0; death < 2; death++) {
        kill_child(holder_start(f, for_reading(), take_a_snapshot));
        await(ralloc_count_handles(f->store->heap) == 1);
    }
    assert_int_equal(f->store->shared->open_snapshots, 0);
}

/* A full store, in which a leaf's spare has died with the process that froze the leaf. */

/* Unlike puts, this leaves no block of any size, and reaps nobody. Recovery collects them. */
static void exhaust(const struct fixture *f)
{
    for (size_t size = SUPERBLOCK; size > 0; size -= size > 8 * KIB ? KIB : 8) {
        while (ralloc_malloc(f->store->heap, size) != NULL) {
        }
    }
}

static void die_in_a_split(void *f)
{
    const struct fixture own = fixture_join(f);
    hooks.freezes = 1;
    for (uint64_t key = KEYS;; key++)
        put_number(own.map, key, 1);
}

static void deletes_get_past_a_leaf_that_the_dead_froze(void **state)
{
    struct fixture *f = prepare(state);
    await_kill(start_process(die_in_a_split, f));
    must(rkv_sync(f->store));

    /* The last keys lie in the leaf that a skiplist was splitting. */
    for (uint64_t key = count_by_scan(f->map); key-- > 0;) {
        if (key % 64 == 0 || key >= KEYS)
            exhaust(f);
        assert_true(delete_number(f->map, key));
    }
    recover_with(f, 0);
}

static void die_in_a_commit(void *f)
{
    const struct fixture own = fixture_join(f);
    rkv_txn *txn = begin_txn(own.store);
    for (uint64_t key = KEYS; key < 4 * KEYS; key++)
        txn_put_number(txn, own.map, key, 2);
    hooks.freezes = 1;
    must(rkv_txn_commit(txn));
}

/* Without room it would try again for seconds, for each version in the leaf. */
static void a_dead_commit_is_taken_back_at_the_first_try(void **state)
{
    struct fixture *f = prepare(state);
    await_kill(start_process(die_in_a_commit, f));
    exhaust(f);
    assert_int_equal(ralloc_count_handles(f->store->heap), 2);
    assert_int_equal(stats_of(f->store).handles, 1);
    assert_int_equal(hooks.unlinks_without_room, 0);
    recover_with(f, KEYS);
}

/* Counts. */

/* As if it had died before counting a record that another then deleted. */
static void die_with_a_count_below_zero(void *f)
{
    const struct fixture own = fixture_join(f);
    must(miscount(own.map));
    require(raise(SIGKILL) == 0);
}

static void recovery_mends_the_count_of_an_empty_map(void **state)
{
    struct fixture *f = *state;
    f->options.checkpoint_ms = 0;
    fixture_reopen(f);
    await_kill(start_process(die_with_a_count_below_zero, f));
    recover_with(f, 0);
    put_number(f->map, 1, 1);
    assert_int_equal(stats_of(f->store).records, 1);
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        ON_HASH(a_snapshot_keeps_its_answer_after_a_clear_has_died),
        ON_BOTH(a_cleared_map_goes_though_the_dead_lost_its_tombstones),
        ON_HASH(a_stopped_reader_holds_up_no_sync_after_a_death),
        ON_HASH(with_no_writer_left_a_reader_finishes_the_write),
        ON_HASH(a_wait_for_a_stopped_writer_does_not_lengthen_the_pause),
        ON_HASH(a_stop_in_one_sync_hardly_lengthens_the_pause),
        ON_HASH(the_timer_reaps_during_a_long_pause),
        ON_BOTH(deletes_get_past_a_leaf_that_the_dead_froze),
        ON_BOTH(a_dead_commit_is_taken_back_at_the_first_try),
        ON_HASH(recovery_mends_the_count_of_an_empty_map),
    };
    return RUN_TESTS(tests, argv);
}
