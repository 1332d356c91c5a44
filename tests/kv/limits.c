/* A store is refused as full only if it is, and then it still reads and deletes for everyone. */
#include "kv/fixture.h"
#include "sharing/wrap.h"

#include <unistd.h>

enum {
    LIMIT = 3 * MIB,
    SNAPSHOTS = 200,
    MOST_SNAPSHOTS = 1000,
    LONG_KEYS = 100,
    LARGE_VALUE = 100000,
    CROWD = 300, /* more threads than the file's header has digests for */
};

static const uint8_t zeros[LARGE_VALUE];

/* A file that was made in format 1 has no more than this. */
static bool has_least_reserve;

WRAP(ralloc_status, ralloc_engine_create,
     (const char *path, const ralloc_engine *engine, ralloc_new_file new_file,
      ralloc_filler *filler, void *context))
{
    ralloc_engine chosen = *engine;
    if (has_least_reserve)
        chosen.reserve = RALLOC_URGENT_RESERVE;
    return __real_ralloc_engine_create(path, &chosen, new_file, filler, context);
}

static int set_up_older(void **state)
{
    has_least_reserve = true;
    const int result = set_up_hash(state);
    has_least_reserve = false;
    return result;
}

/* clang-format off */
#define ON_OLDER(test) {#test " (older file)", test, set_up_older, tear_down, NULL}
/* clang-format on */

static struct fixture *limit_to(void **state, uint64_t max_size)
{
    struct fixture *f = *state;
    f->options.max_size = max_size;
    fixture_reopen(f);
    return f;
}

/* Takes the free blocks of every size, in a map of its own. */
static void fill(const struct fixture *f)
{
    rkv_map *filler = open_map(f->store, "filler", RKV_SKIPLIST);
    uint64_t key = 0;
    for (size_t size = 16 * KIB; size >= 8; size -= size / 6) {
        while (rkv_put(filler, key_for(key).bytes, sizeof key, zeros, size) == RKV_OK)
            key++;
    }
    refused(rkv_put(filler, "", 0, zeros, sizeof zeros), RKV_FULL, "max_size");
}

/* Many writers. */

struct crowd {
    const struct fixture *f;
    pthread_barrier_t barrier;
    size_t rounds;
};

static void run_crowd(const struct fixture *f, unsigned threads, size_t rounds,
                      void (*body)(void *crowd, size_t index))
{
    struct crowd crowd = {f, .rounds = rounds};
    assert_int_equal(pthread_barrier_init(&crowd.barrier, NULL, threads), 0);
    run_threads(threads, body, &crowd);
    assert_int_equal(pthread_barrier_destroy(&crowd.barrier), 0);
}

static void overwrite(void *context, size_t index)
{
    struct crowd *crowd = context;
    (void)pthread_barrier_wait(&crowd->barrier);
    for (size_t round = 0; round < crowd->rounds; round++)
        must(rkv_put(crowd->f->map, key_for(index).bytes, sizeof(struct key), zeros, sizeof zeros));
}

static void many_threads_overwrite_a_tenth_of_the_limit(void **state)
{
    run_crowd(limit_to(state, 64000000), 64, test_rounds(200), overwrite);
}

static void many_threads_overwrite_a_third_of_the_limit(void **state)
{
    run_crowd(limit_to(state, 20000000), 64, test_rounds(50), overwrite);
}

/* Retrying. */

static _Thread_local unsigned reclaims;
static _Thread_local bool lags;
static _Atomic bool is_lagging;

WRAP(bool, reclaim_all, (rkv_store * store, bool thorough))
{
    reclaims++;
    return __real_reclaim_all(store, thorough);
}

/* A scan stands still inside its op, until someone is ready to wait a second for it. */
WRAP(rkv_status, hash_descend, (const rkv_store *store, void *index, uint64_t hash, void *place))
{
    if (lags) {
        lags = false;
        is_lagging = true;
        await(!is_lagging);
    }
    return __real_hash_descend(store, index, hash, place);
}

WRAP(void, ops_await, (rkv_store * store, unsigned flags, uint64_t patience))
{
    if (flags == 0 && patience >= 1000000000)
        is_lagging = false;
    __real_ops_await(store, flags, patience);
}

static void lag_or_overwrite(void *context, size_t index)
{
    const struct fixture *f = context;
    if (index == 0) {
        lags = true;
        require(count_by_scan(f->map) == 0);
        return;
    }
    await(is_lagging);
    for (size_t put = 0; put < 2 * LIMIT / LARGE_VALUE; put++)
        must(rkv_put(f->map, "", 0, zeros, sizeof zeros));
    require(!is_lagging);
}

static void a_put_waits_for_the_room_that_a_slow_call_holds(void **state)
{
    run_threads(2, lag_or_overwrite, limit_to(state, LIMIT));
}

static void a_store_that_is_full_says_so_at_once(void **state)
{
    struct fixture *f = limit_to(state, LIMIT);
    fill(f);
    reclaims = 0;
    refused(rkv_put(f->map, "", 0, zeros, sizeof zeros), RKV_FULL, "max_size");
    assert_in_range(reclaims, 1, 2);
}

/* Many threads. */

static void put_once_together(void *context, size_t index)
{
    struct crowd *crowd = context;
    put_number(crowd->f->map, index, 1);
    (void)pthread_barrier_wait(&crowd->barrier);
}

static void a_second_handle_deletes_after_many_threads_have_ended(void **state)
{
    struct fixture *f = limit_to(state, 8 * MIB);
    run_crowd(f, 255, 1, put_once_together);
    fill(f);
    struct fixture second = fixture_join(f);
    assert_true(delete_number(second.map, 0));
    assert_true(delete_number(f->map, 1));
    must(rkv_close(second.store));
}

static void delete_in_rounds(void *context, size_t index)
{
    struct crowd *crowd = context;
    for (size_t round = 0; round < crowd->rounds; round++) {
        require(delete_number(crowd->f->map, round * CROWD + index));
        (void)pthread_barrier_wait(&crowd->barrier);
    }
}

static void delete_in_a_crowd_and_die(void *context)
{
    const struct fixture own = fixture_join(context);
    run_crowd(&own, CROWD, 3, delete_in_rounds);
    _exit(0);
}

/* A digest that two threads had used at once would make the file look torn. */
static void any_number_of_living_threads_delete(void **state)
{
    struct fixture *f = limit_to(state, LIMIT);
    put_range(f->map, 3 * CROWD + 1, 1, 8);
    fill(f);
    fixture_close(f);
    f->options.checkpoint_ms = 0;
    assert_child_succeeds(start_process(delete_in_a_crowd_and_die, f));

    f->options.full_recovery = true;
    fixture_open(f);
    assert_int_equal(stats_of(f->store).recovery, RKV_RECOVERY_KEPT_ALL);
    assert_int_equal(count_by_scan(f->map), 1);
}

/* Many snapshots. */

static void begin_snapshots(const struct fixture *f, rkv_snapshot **snapshots, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        snapshots[i] = begin_snapshot(f->store);
        assert_int_equal(stats_of(f->store).snapshots, i + 1);
    }
}

static void end_snapshots(rkv_snapshot **snapshots, size_t count)
{
    for (size_t i = 0; i < count; i++)
        must(rkv_snapshot_end(snapshots[i]));
}

static void a_thousand_snapshots_begin(void **state)
{
    static rkv_snapshot *snapshots[MOST_SNAPSHOTS];
    struct fixture *f = limit_to(state, LIMIT);
    put_range(f->map, 10, 1, 8);
    fill(f);
    begin_snapshots(f, snapshots, MOST_SNAPSHOTS);
    assert_true(delete_number(f->map, 0));
    assert_int_equal(count_by_scan(f->map), 9);
    assert_int_equal(snapshot_number(snapshots[MOST_SNAPSHOTS - 1], f->map, 0), 1);
    end_snapshots(snapshots, MOST_SNAPSHOTS);
}

static void a_reader_begins_them_too(void **state)
{
    rkv_snapshot *snapshots[SNAPSHOTS];
    struct fixture *f = limit_to(state, LIMIT);
    put_range(f->map, 10, 1, 8);
    fill(f);
    f->options.read_only = true;
    fixture_reopen(f);
    begin_snapshots(f, snapshots, SNAPSHOTS);
    assert_int_equal(count_by_scan(f->map), 10);
    end_snapshots(snapshots, SNAPSHOTS);
}

static void snapshots_begin_after_deletes_have_used_up_the_reserve(void **state)
{
    rkv_snapshot *snapshots[SNAPSHOTS];
    struct fixture *f = limit_to(state, LIMIT);
    put_range(f->map, 10000, 1, 8);
    fill(f);
    snapshots[0] = begin_snapshot(f->store);
    uint64_t deleted = 0;
    while (rkv_delete(f->map, key_for(deleted).bytes, sizeof deleted) == RKV_OK)
        deleted++;
    assert_in_range(deleted, 1000, 9999);

    for (size_t i = 1; i < SNAPSHOTS; i++)
        snapshots[i] = begin_snapshot(f->store);
    assert_int_equal(count_by_scan(f->map), 10000 - deleted);
    end_snapshots(snapshots, SNAPSHOTS);
    assert_true(delete_number(f->map, deleted));
}

/* Long keys. Those of a batch are `shortest` to `longest` bytes long. */

static rkv_bytes long_key(size_t number, size_t shortest, size_t longest)
{
    static uint8_t bytes[KIB];
    memcpy(bytes, key_for(number).bytes, sizeof(struct key));
    return (rkv_bytes){bytes, shortest + (longest - shortest) * number / (LONG_KEYS - 1)};
}

static void commit_deletes_of_long_keys(void **state, size_t shortest, size_t longest)
{
    rkv_snapshot *snapshots[SNAPSHOTS];
    struct fixture *f = limit_to(state, LIMIT);
    for (size_t i = 0; i < LONG_KEYS; i++) {
        const rkv_bytes key = long_key(i, shortest, longest);
        must(rkv_put(f->map, key.data, key.size, NULL, 0));
    }
    fill(f);
    begin_snapshots(f, snapshots, SNAPSHOTS); /* Their table stays. */
    end_snapshots(snapshots, SNAPSHOTS);

    rkv_txn *txn = begin_txn(f->store);
    for (size_t i = 0; i < LONG_KEYS; i++) {
        const rkv_bytes key = long_key(i, shortest, longest);
        must(rkv_txn_delete(txn, f->map, key.data, key.size));
    }
    must(rkv_txn_commit(txn));
    assert_int_equal(count_by_scan(f->map), 0);
}

static void a_hundred_keys_of_a_kibibyte_go_in_one_commit(void **state)
{
    commit_deletes_of_long_keys(state, KIB, KIB);
}

static void a_hundred_keys_of_mixed_sizes_go_in_one_commit(void **state)
{
    commit_deletes_of_long_keys(state, 8, KIB);
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        ON_HASH(many_threads_overwrite_a_tenth_of_the_limit),
        ON_HASH(many_threads_overwrite_a_third_of_the_limit),
        ON_HASH(a_put_waits_for_the_room_that_a_slow_call_holds),
        ON_HASH(a_store_that_is_full_says_so_at_once),
        ON_HASH(a_second_handle_deletes_after_many_threads_have_ended),
        ON_HASH(any_number_of_living_threads_delete),
        ON_BOTH(a_thousand_snapshots_begin),
        ON_OLDER(a_thousand_snapshots_begin),
        ON_HASH(a_reader_begins_them_too),
        ON_HASH(snapshots_begin_after_deletes_have_used_up_the_reserve),
        ON_BOTH(a_hundred_keys_of_a_kibibyte_go_in_one_commit),
        ON_OLDER(a_hundred_keys_of_a_kibibyte_go_in_one_commit),
        ON_BOTH(a_hundred_keys_of_mixed_sizes_go_in_one_commit),
    };
    return RUN_TESTS(tests, argv);
}
