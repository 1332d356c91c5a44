/* A store shrinks while others use it. */
#include "sharing/holder.h"

#include <inttypes.h>
#include <sys/stat.h>

enum {
    RECORDS = 300000,
    VALUE_SIZE = 400,
    HOT_KEYS = 100, /* after the others */
};

static uint64_t allocated_on_disk(const struct fixture *f)
{
    struct stat status;
    assert_int_equal(stat(f->path.text, &status), 0);
    return (uint64_t)status.st_blocks * 512;
}

static bool stays(uint64_t key)
{
    uint64_t state = key + test_seed();
    return random_below(&state, 10) == 0;
}

static void fill_and_thin_out(struct fixture *f, uint64_t records)
{
    for (uint64_t key = 0; key < records; key++)
        put_filled(f->map, key, key, VALUE_SIZE);
    for (uint64_t i = 0, key = 0; i < records; i++, key = (key + 100003) % records) {
        if (!stays(key))
            assert_true(delete_number(f->map, key));
    }
}

static void assert_all_stayed(rkv_map *map, uint64_t records)
{
    for (uint64_t key = 0; key < records; key++)
        assert_int_equal(get_number(map, key), stays(key) ? key : ABSENT);
}

static struct {
    atomic_bool done;
    _Atomic uint64_t commits;
} * world;

/* Nobody else writes these keys, so only a move could make it conflict. */
static void commit_steadily(void *f)
{
    struct fixture own = fixture_join(f);
    while (!world->done) {
        rkv_txn *txn = begin_txn(own.store);
        for (int i = 0; i < 20; i++)
            (void)txn_get_number(txn, own.map, random_below(&own.random, RECORDS));
        txn_put_number(txn, own.map, RECORDS + world->commits % HOT_KEYS, world->commits);
        must(rkv_txn_commit(txn));
        world->commits++;
    }
    fixture_leave(&own);
}

static void it_ends_at_twice_the_live_bytes_beside_a_writer(void **state)
{
    struct fixture *f = *state;
    fill_and_thin_out(f, RECORDS);
    world = memory_for_children(sizeof *world);
    const pid_t writer = start_process(commit_steadily, f);
    await(world->commits > HOT_KEYS);

    const rkv_stats before = stats_of(f->store);
    must(rkv_shrink(f->store));
    const uint64_t after = allocated_on_disk(f);
    world->done = true;
    assert_child_succeeds(writer);
    print_message("%" PRIu64 " KiB became %" PRIu64 ", of which %" PRIu64 " are live\n",
                  before.file_bytes / KIB, after / KIB, before.live_bytes / KIB);
    assert_in_range(after, before.live_bytes, 2 * before.live_bytes);
    assert_all_stayed(f->map, RECORDS);
}

static void large_values_move_too(void **state)
{
    struct fixture *f = *state;
    enum {
        VALUES = 400
    };
    static uint8_t value[400000];
    for (uint64_t key = 0; key < VALUES; key++) {
        memset(value, (int)key, sizeof value);
        must(rkv_put(f->map, &key, sizeof key, value, sizeof value - key * 900));
    }
    for (uint64_t key = 0; key < VALUES; key++) {
        if (key % 5 != 0)
            must(rkv_delete(f->map, &key, sizeof key));
    }
    must(rkv_shrink(f->store));
    assert_in_range(allocated_on_disk(f), 0, 2 * stats_of(f->store).live_bytes);

    for (uint64_t key = 0; key < VALUES; key += 5) {
        size_t size = 0;
        must(rkv_get(f->map, &key, sizeof key, value, sizeof value, &size));
        assert_int_equal(size, sizeof value - key * 900);
        assert_true(value[0] == (uint8_t)key && memcmp(value, value + 1, size - 1) == 0);
    }
}

static void a_snapshot_keeps_its_bytes_and_a_transaction_commits(void **state)
{
    struct fixture *f = *state;
    fill_and_thin_out(f, RECORDS / 10);
    uint64_t last = RECORDS / 10 - 1;
    while (!stays(last))
        last--;

    rkv_snapshot *snapshot = begin_snapshot(f->store);
    rkv_txn *txn = begin_txn(f->store);
    const struct key key = key_for(last);
    rkv_bytes value;
    must(rkv_snapshot_get(snapshot, f->map, &key, sizeof key, &value));
    for (uint64_t number = 0; number < RECORDS / 10; number++)
        (void)txn_get_number(txn, f->map, number);
    txn_put_number(txn, f->map, last, last);

    must(rkv_shrink(f->store));
    assert_true(stats_of(f->store).held_bytes > 0);
    assert_int_equal(value_number(value.data, value.size), last);
    must(rkv_txn_commit(txn));
    must(rkv_snapshot_end(snapshot));
}

static void a_move_hides_no_write_from_a_transaction(void **state)
{
    struct fixture *f = *state;
    fill_and_thin_out(f, RECORDS / 10);
    enum {
        WATCHED = 20
    };
    rkv_txn *txns[WATCHED];
    for (uint64_t i = 0, key = RECORDS / 10 - 1; i < WATCHED; i++, key--) {
        while (!stays(key))
            key--;
        txns[i] = begin_txn(f->store);
        txn_put_number(txns[i], f->map, RECORDS, txn_get_number(txns[i], f->map, key));
        put_filled(f->map, key, key, VALUE_SIZE);
    }
    must(rkv_shrink(f->store));
    for (size_t i = 0; i < WATCHED; i++)
        expect(rkv_txn_commit(txns[i]), RKV_CONFLICT);
}

static bool cancel_in_time(void *calls_left, const char *task, uint64_t done, uint64_t total)
{
    assert_string_equal(task, "shrinking");
    assert_true(done <= total);
    return --*(int *)calls_left > 0;
}

static void it_shows_progress_and_may_be_cancelled_anywhere(void **state)
{
    struct fixture *f = *state;
    int calls_left = 0;
    fill_and_thin_out(f, RECORDS / 5);
    f->options.progress = cancel_in_time;
    f->options.progress_context = &calls_left;
    const uint64_t before = allocated_on_disk(f);

    rkv_status status = RKV_CANCELLED;
    int calls = 0;
    while (status == RKV_CANCELLED) {
        fixture_reopen(f);
        calls_left = ++calls;
        status = rkv_shrink(f->store);
        assert_all_stayed(f->map, RECORDS / 5);
    }
    must(status);
    assert_true(calls > 3 && allocated_on_disk(f) < before / 3);
}

static void it_needs_no_room_and_the_holes_are_used_again(void **state)
{
    struct fixture *f = *state;
    f->options.max_size = 16 * MIB;
    fixture_reopen(f);
    static const uint8_t value[VALUE_SIZE];
    uint64_t records = 0;
    for (struct key key = key_for(0);
         rkv_put(f->map, &key, sizeof key, value, sizeof value) == RKV_OK;)
        key = key_for(++records);
    for (uint64_t key = 0; key < records; key++)
        assert_true(stays(key) || delete_number(f->map, key));

    must(rkv_shrink(f->store));
    assert_in_range(allocated_on_disk(f), 0, 4 * MIB + 64 * KIB);
    put_range(f->map, records * 9 / 10, 1, VALUE_SIZE);
    assert_int_equal(file_size(f->path.text), 16 * MIB);
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        ON_BOTH(it_ends_at_twice_the_live_bytes_beside_a_writer),
        ON_HASH(large_values_move_too),
        ON_BOTH(a_snapshot_keeps_its_bytes_and_a_transaction_commits),
        ON_HASH(a_move_hides_no_write_from_a_transaction),
        ON_BOTH(it_shows_progress_and_may_be_cancelled_anywhere),
        ON_BOTH(it_needs_no_room_and_the_holes_are_used_again),
    };
    return RUN_TESTS(tests, argv);
}
