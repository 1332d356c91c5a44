/* A process is stopped while it grows the file. Writers wait behind it, and readers do not. */
#include "sharing/holder.h"
#include "sharing/wrap.h"

#include <signal.h>

enum {
    WRITERS = 120, /* more than the file's header has epoch slots for */
    READERS = 20,
    SNAPSHOTS = 10, /* for each */
    KEYS = 100,
    LARGE = 300 * KIB,
};

static const uint8_t zeros[LARGE];
static bool stop_in_growth;

WRAP(int, ralloc_os_allocate, (int file, uint64_t offset, uint64_t size))
{
    if (stop_in_growth)
        require(raise(SIGSTOP) == 0);
    stop_in_growth = false;
    return __real_ralloc_os_allocate(file, offset, size);
}

static void grow(void *context)
{
    struct fixture own = fixture_join(context);
    stop_in_growth = true;
    must(rkv_put(own.map, key_for(KEYS).bytes, sizeof(struct key), zeros, sizeof zeros));
    fixture_leave(&own);
}

static _Atomic unsigned writers_stuck; /* waiting for an epoch slot, or for the growth */
static _Atomic unsigned readers_done;
static _Thread_local bool is_moving_writer;

static void note_stuck(void)
{
    writers_stuck += is_moving_writer;
    is_moving_writer = false;
}

WRAP(int, ralloc_file_lock, (void *file, unsigned lock, bool wait))
{
    note_stuck();
    return __real_ralloc_file_lock(file, lock, wait);
}

WRAP(int, sched_yield, (void))
{
    note_stuck();
    return __real_sched_yield();
}

static void read_in_every_way(const struct fixture *f)
{
    rkv_snapshot *snapshots[SNAPSHOTS];
    for (size_t i = 0; i < SNAPSHOTS; i++)
        snapshots[i] = begin_snapshot(f->store);
    require(get_number(f->map, 1) == 1);
    require(snapshot_number(snapshots[0], f->map, 2) == 1);
    require(count_by_scan(f->map) == KEYS);
    require(stats_of(f->store).records == KEYS && map_stats_of(f->map).records == KEYS);

    rkv_txn *txn = begin_txn(f->store);
    require(txn_get_number(txn, f->map, 3) == 1);
    must(rkv_txn_commit(txn));

    readers_done++;
    await(readers_done == READERS);
    for (size_t i = 0; i < SNAPSHOTS; i++)
        must(rkv_snapshot_end(snapshots[i]));
}

static pid_t grower;

static void act(void *context, size_t index)
{
    const struct fixture *f = context;
    if (index < WRITERS) {
        is_moving_writer = true;
        must(rkv_put(f->map, key_for(KEYS).bytes, sizeof(struct key), zeros, sizeof zeros));
    } else if (index < WRITERS + READERS) {
        await(writers_stuck == WRITERS);
        read_in_every_way(f);
    } else {
        await(readers_done == READERS);
        require(kill(grower, SIGCONT) == 0);
    }
}

static void reads_pass_writers_that_wait_for_a_stopped_growth(void **state)
{
    struct fixture *f = *state;
    f->options.checkpoint_ms = 0;
    fixture_reopen(f);
    put_range(f->map, KEYS, 1, 8);
    writers_stuck = readers_done = 0;

    grower = start_process(grow, f);
    await_stop(grower);
    run_threads(WRITERS + READERS + 1, act, f);
    assert_child_succeeds(grower);
    assert_int_equal(count_by_scan(f->map), KEYS + 1);
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        ON_BOTH(reads_pass_writers_that_wait_for_a_stopped_growth),
    };
    return RUN_TESTS(tests, argv);
}
