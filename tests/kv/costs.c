/* The work of a call follows what is there now, not what once was. It is counted, never timed. */
#include "kv/fixture.h"
#include "sharing/wrap.h"

enum {
    BURST = 100000,
    PUTS = 20000,
};

/* The calling thread's, so that the timer's do not count. */
static _Thread_local struct {
    uint64_t entries; /* of tables, beyond the file's header */
    uint64_t leaves;  /* of hash maps */
} visited;

/* The store's headers cannot be included, as their `struct key` is not the fixture's. */
struct array {
    void *table;
    void *first;
    size_t first_count;
    size_t entry_size;
};

WRAP(void *, array_at_far, (struct array array, uint64_t number))
{
    visited.entries++;
    return __real_array_at_far(array, number);
}

WRAP(rkv_status, hash_descend, (const rkv_store *store, void *index, uint64_t hash, void *place))
{
    visited.leaves++;
    return __real_hash_descend(store, index, hash, place);
}

static uint64_t leaves_of_a_scan(rkv_map *map, uint64_t records)
{
    visited.leaves = 0;
    assert_int_equal(count_by_scan(map), records);
    return visited.leaves;
}

static void a_scan_of_a_hash_map_follows_the_keys_that_are_left(void **state)
{
    struct fixture *f = *state;
    const uint64_t keys = 1000 + test_rounds(200000);
    put_range(f->map, keys, 1, 8);
    assert_true(leaves_of_a_scan(f->map, keys) > keys / 512);

    for (uint64_t key = 1000; key < keys; key++)
        assert_true(delete_number(f->map, key));
    fixture_reopen(f);
    assert_in_range(leaves_of_a_scan(f->map, 1000), 1, 200);

    for (uint64_t key = 0; key < 1000; key++)
        assert_true(delete_number(f->map, key));
    fixture_reopen(f);
    assert_in_range(leaves_of_a_scan(f->map, 0), 1, 2);
}

static rkv_snapshot *snapshots[BURST];

static void begin_a_burst(const struct fixture *f)
{
    put_range(f->map, 100, 1, 8);
    for (size_t i = 0; i < BURST; i++)
        snapshots[i] = begin_snapshot(f->store);
}

static uint64_t entries_per_put(const struct fixture *f, uint64_t puts)
{
    visited.entries = 0;
    for (uint64_t i = 0; i < puts; i++)
        put_number(f->map, i % 100, 2);
    return visited.entries / puts;
}

static void puts_are_no_dearer_after_a_burst_of_snapshots(void **state)
{
    struct fixture *f = *state;
    begin_a_burst(f);
    for (size_t i = 0; i < BURST - 1; i++)
        must(rkv_snapshot_end(snapshots[i]));

    assert_in_range(entries_per_put(f, PUTS), 0, 4);
    visited.entries = 0;
    assert_int_equal(stats_of(f->store).snapshots, 1);
    assert_in_range(visited.entries, 1, 500);
    for (uint64_t key = 0; key < 100; key++)
        assert_int_equal(snapshot_number(snapshots[BURST - 1], f->map, key), 1);
    must(rkv_snapshot_end(snapshots[BURST - 1]));
}

static void puts_are_no_dearer_during_a_burst_of_snapshots(void **state)
{
    struct fixture *f = *state;
    begin_a_burst(f);
    assert_in_range(entries_per_put(f, 3 * BURST), 0, 4);
    assert_in_range(stats_of(f->store).held_bytes, 1, 100 * BURST);
    for (size_t i = 0; i < BURST; i++) {
        assert_int_equal(snapshot_number(snapshots[i], f->map, i % 100), 1);
        must(rkv_snapshot_end(snapshots[i]));
    }
}

static void scattered_snapshots_are_all_found(void **state)
{
    struct fixture *f = *state;
    begin_a_burst(f);
    for (size_t open = BURST; open > 0;) {
        const size_t at = random_below(&f->random, open--);
        must(rkv_snapshot_end(snapshots[at]));
        snapshots[at] = snapshots[open];
        if (open < 200 || open % 10000 == 0)
            assert_int_equal(stats_of(f->store).snapshots, open);
    }
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        ON_HASH(a_scan_of_a_hash_map_follows_the_keys_that_are_left),
        ON_HASH(puts_are_no_dearer_after_a_burst_of_snapshots),
        ON_HASH(puts_are_no_dearer_during_a_burst_of_snapshots),
        ON_HASH(scattered_snapshots_are_all_found),
    };
    return RUN_TESTS(tests, argv);
}
