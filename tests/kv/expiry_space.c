/* The space of expired records comes back, with nobody reading them. */
#include "kv/rivals.h"
#include "kv/wall_clock.h"

enum {
    LIFETIME_MS = 100,
    DAY_MS = 86400000,
};

#define STREAM   (test_rounds(200) * MIB)
#define MAX_SIZE (64 * MIB)

static void stream(void *map, size_t index)
{
    for (uint64_t key = index; key < STREAM / MOST_FILLED; key += 4)
        put_for(map, key, MOST_FILLED, LIFETIME_MS);
}

static void stream_in_real_time(struct fixture *f, uint32_t checkpoint_ms)
{
    f->options.checkpoint_ms = checkpoint_ms;
    fixture_reopen(f);
    use_the_real_clock();
    put_range(open_map(f->store, "lasting", RKV_HASH), 100, 1, 100);
    run_threads(4, stream, f->map);
    await(map_stats_of(f->map).records == 0);
    must(rkv_sync(f->store));
    assert_int_equal(count_by_scan(open_map(f->store, "lasting", RKV_HASH)), 100);
    must(rkv_map_drop(f->map));
}

static void a_stream_passes_through_a_smaller_store(void **state)
{
    stream_in_real_time(stop_the_clock(state, MAX_SIZE), 1000);
}

static void it_does_so_with_no_timer_too(void **state)
{
    stream_in_real_time(stop_the_clock(state, MAX_SIZE), 0);
}

static void and_in_transactions_of_small_records(void **state)
{
    struct fixture *f = stop_the_clock(state, 4 * MIB);
    for (uint64_t key = 0; key < 200000; move_the_clock(1)) {
        rkv_txn *txn = begin_txn(f->store);
        if (f->kind == RKV_SKIPLIST) /* With reads, too. */
            txn_put_number(txn, f->map, UINT64_MAX, txn_get_number(txn, f->map, UINT64_MAX));
        for (const uint64_t end = key + 100; key < end; key++)
            must(rkv_txn_put_expiring(txn, f->map, key_for(key).bytes, sizeof key, &key, sizeof key,
                                      LIFETIME_MS));
        must(rkv_txn_commit(txn));
    }
    assert_int_equal(count_by_scan(f->map), 100 * (LIFETIME_MS - 1));
}

static void fill_to_the_brim(struct fixture *f)
{
    static const uint8_t zeros[MOST_FILLED];
    uint64_t key = 0;
    for (size_t size = sizeof zeros; size > 0; size /= 2) {
        rkv_status status = RKV_OK;
        while (status == RKV_OK)
            status = rkv_put_expiring(f->map, key_for(key++).bytes, 8, zeros, size, DAY_MS);
        expect(status, RKV_FULL);
    }
}

static void a_commit_that_has_to_make_room_still_conflicts(void **state)
{
    struct fixture *f = stop_the_clock(state, 2 * MIB);
    static const uint8_t large[256 * KIB];
    put_number(f->map, UINT64_MAX, 1);
    rkv_txn *txn = begin_txn(f->store);
    txn_put_number(txn, f->map, UINT64_MAX, txn_get_number(txn, f->map, UINT64_MAX) + 1);
    must(rkv_txn_put(txn, f->map, "", 0, large, sizeof large));
    put_number(f->map, UINT64_MAX, 5);
    fill_to_the_brim(f);
    move_the_clock(DAY_MS);
    expect(rkv_txn_commit(txn), RKV_CONFLICT);
    assert_int_equal(get_number(f->map, UINT64_MAX), 5);
}

static void a_transaction_that_makes_a_map_makes_room_too(void **state)
{
    struct fixture *f = stop_the_clock(state, 8 * MIB);
    static const uint8_t value[1000];
    fill_to_the_brim(f);
    move_the_clock(DAY_MS);
    rkv_txn *txn = begin_txn(f->store);
    rkv_map *map = NULL;
    must(rkv_txn_map_open(txn, "new", RKV_HASH, &map));
    for (uint64_t key = 0; key < 1000; key++)
        must(rkv_txn_put(txn, map, &key, sizeof key, value, sizeof value));
    must(rkv_txn_commit(txn));
}

static void beside_a_snapshot_their_removal_leaves_the_reserve_to_deletes(void **state)
{
    struct fixture *f = stop_the_clock(state, 4 * MIB);
    put_number(f->map, UINT64_MAX, 1);
    uint64_t key = 0;
    while (rkv_put_expiring(f->map, key_for(key).bytes, 8, &key, 8, DAY_MS) == RKV_OK)
        key++;
    rkv_snapshot *snapshot = begin_snapshot(f->store);
    move_the_clock(DAY_MS);
    must(rkv_sync(f->store));
    assert_true(delete_number(f->map, UINT64_MAX));
    must(rkv_snapshot_end(snapshot));
    put_range(f->map, key / 2, 1, 8);
}

static void a_store_that_is_full_of_them_has_room_for_maps(void **state)
{
    struct fixture *f = stop_the_clock(state, 2 * MIB);
    fill_to_the_brim(f);
    move_the_clock(DAY_MS);
    for (uint64_t i = 0; i < 200; i++) {
        char name[24];
        (void)snprintf(name, sizeof name, "%u", (unsigned)i);
        open_map(f->store, name, RKV_HASH);
    }
}

static void the_timer_removes_them_and_so_does_a_close(void **state)
{
    struct fixture *f = stop_the_clock(state, 0);
    f->syncs_to_close = false;
    put_for(f->map, 1, 8, LIFETIME_MS);
    put_for(f->map, 2, 8, DAY_MS);
    move_the_clock(LIFETIME_MS);
    f->options.checkpoint_ms = 1;
    fixture_reopen(f);

    uint64_t token = 0;
    must(rkv_map_wait(f->map, &token, 0));
    move_the_clock(DAY_MS);
    must(rkv_map_wait(f->map, &token, 60000));
    move_the_clock(-DAY_MS - LIFETIME_MS);
    assert_int_equal(count_by_scan(f->map), 0);
}

/* Each rival's keys expire at once or never, and it writes them again while the timer is at work.
 */
static void revive(struct fixture *f, void *context, size_t index)
{
    (void)context;
    uint64_t random = f->random + index;
    for (uint64_t round = test_rounds(10000); round > 0; round--) {
        const uint64_t key = random_below(&random, 50) * 4 + index;
        require(get_number(f->map, key) == key);
        put_for(f->map, key, 100, 0);
        require(get_number(f->map, key) == ABSENT);
        put_for(f->map, key, 100, DAY_MS);
        put_for(f->map, 1000 + round * 4 + index, 100, 0);
    }
}

static void the_removal_takes_no_live_record_and_misses_no_dead_one(void **state)
{
    struct fixture *f = stop_the_clock(state, 0);
    f->options.checkpoint_ms = 1;
    fixture_reopen(f);
    for (uint64_t key = 0; key < 200; key++)
        put_for(f->map, key, 100, DAY_MS);
    run_rivals(f, 4, revive, NULL);
    assert_int_equal(count_by_scan(f->map), 200);
    await(map_stats_of(f->map).records == 200);
    must(rkv_map_drop(f->map));
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        ON_HASH(a_stream_passes_through_a_smaller_store),
        ON_SKIPLIST(it_does_so_with_no_timer_too),
        ON_BOTH(and_in_transactions_of_small_records),
        ON_HASH(a_commit_that_has_to_make_room_still_conflicts),
        ON_HASH(a_transaction_that_makes_a_map_makes_room_too),
        ON_BOTH(beside_a_snapshot_their_removal_leaves_the_reserve_to_deletes),
        ON_HASH(a_store_that_is_full_of_them_has_room_for_maps),
        ON_HASH(the_timer_removes_them_and_so_does_a_close),
        ON_BOTH(the_removal_takes_no_live_record_and_misses_no_dead_one),
    };
    return RUN_TESTS(tests, argv);
}
