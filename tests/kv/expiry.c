/* What a deadline means to each call, and that it lasts through all that happens to a file. */
#include "kv/wall_clock.h"

#include <signal.h>

#define KEY(number) key_for(number).bytes, sizeof(struct key)

enum {
    DAY_MS = 86400000,
    KEYS = 3000,
};

static void assert_count(const struct fixture *f, uint64_t records, uint64_t value_size)
{
    const uint64_t bytes = records * (sizeof(struct key) + value_size);
    assert_int_equal(count_by_scan(f->map), records);
    assert_int_equal(map_stats_of(f->map).records, records);
    assert_int_equal(map_stats_of(f->map).bytes, bytes);
    assert_int_equal(stats_of(f->store).records, records);
    assert_int_equal(stats_of(f->store).live_bytes, bytes);
}

/* Each read must agree on whether the map's only key, 7, is there. */
static void assert_reads_give(const struct fixture *f, rkv_status due)
{
    const struct key key = key_for(7);
    uint64_t number = 0;
    void *copy = NULL;
    size_t size = 0;
    rkv_bytes bytes;
    rkv_lookup lookup = {&key, sizeof key, &number, .capacity = sizeof number};
    expect(rkv_get(f->map, KEY(7), &number, sizeof number, &size), due);
    expect(rkv_get_lifetime(f->map, KEY(7), &number), due);
    must(rkv_get_many(f->map, &lookup, 1));
    expect(lookup.status, due);
    expect(rkv_get_alloc(f->map, KEY(7), &copy, &size), due);
    assert_true(due == RKV_OK ? size == 8 && value_number(copy, size) == 7 : copy == NULL);
    free(copy);
    assert_count(f, due == RKV_OK, 8);

    rkv_snapshot *snapshot = begin_snapshot(f->store);
    rkv_txn *txn = begin_txn(f->store);
    rkv_cursor *cursors[2];
    expect(rkv_snapshot_get(snapshot, f->map, KEY(7), &bytes), due);
    expect(rkv_txn_get_bytes(txn, f->map, KEY(7), &bytes), due);
    expect(rkv_txn_get_lifetime(txn, f->map, KEY(7), &number), due);
    must(rkv_cursor_open(snapshot, f->map, &cursors[0]));
    must(rkv_txn_cursor_open(txn, f->map, &cursors[1]));
    for (size_t i = 0; i < COUNT_OF(cursors); i++) {
        expect(rkv_cursor_first(cursors[i], NULL, &bytes), due);
        assert_true(due != RKV_OK || bytes.size == 8);
        expect(rkv_cursor_lifetime(cursors[i], &number), due);
        if (f->kind == RKV_SKIPLIST) {
            expect(rkv_cursor_last(cursors[i], NULL, NULL), due);
            expect(rkv_cursor_seek(cursors[i], KEY(7), NULL, NULL), due);
        }
        rkv_cursor_close(cursors[i]);
    }
    rkv_txn_abort(txn);
    must(rkv_snapshot_end(snapshot));
}

static void a_record_is_absent_for_every_read_from_its_deadline_on(void **state)
{
    struct fixture *f = stop_the_clock(state, 0);
    put_for(f->map, 7, 8, 100);
    move_the_clock(99);
    assert_reads_give(f, RKV_OK);
    move_the_clock(1);
    assert_reads_give(f, RKV_NOT_FOUND);
    must(rkv_sync(f->store));
    assert_reads_give(f, RKV_NOT_FOUND);
}

static void and_for_every_write(void **state)
{
    struct fixture *f = stop_the_clock(state, 0);
    const uint64_t one = 1;
    for (uint64_t key = 1; key <= 4; key++)
        put_for(f->map, key, 8, 100);
    expect(rkv_put_if_absent(f->map, KEY(1), &one, 8), RKV_EXISTS);
    move_the_clock(100);

    expect(rkv_compare_and_swap(f->map, KEY(1), &one, 8, &one, 8), RKV_NOT_FOUND);
    expect(rkv_compare_and_delete(f->map, KEY(1), &one, 8), RKV_NOT_FOUND);
    expect(rkv_set_lifetime(f->map, KEY(1), DAY_MS), RKV_NOT_FOUND);
    expect(rkv_delete(f->map, KEY(1)), RKV_NOT_FOUND);
    must(rkv_put_if_absent(f->map, KEY(2), &one, 8));
    must(rkv_increment(f->map, KEY(3), 12345678, NULL));
    rkv_txn *txn = begin_txn(f->store);
    expect(rkv_txn_set_lifetime(txn, f->map, KEY(4), DAY_MS), RKV_NOT_FOUND);
    must(rkv_txn_put_if_absent(txn, f->map, KEY(4), &one, 8));
    must(rkv_txn_commit(txn));

    must(rkv_sync(f->store));
    assert_count(f, 3, 8);
    for (uint64_t key = 2; key <= 4; key++)
        assert_int_equal(lifetime_of(f->map, key), RKV_FOREVER);
}

static void a_lifetime_can_be_read_and_changed(void **state)
{
    struct fixture *f = stop_the_clock(state, 0);
    put_for(f->map, 1, 100, 500);
    move_the_clock(200);
    assert_int_equal(lifetime_of(f->map, 1), 300);
    static const uint64_t lifetimes[] = {1, DAY_MS, RKV_FOREVER, 5};
    for (size_t i = 0; i < COUNT_OF(lifetimes); i++) {
        must(rkv_set_lifetime(f->map, KEY(1), lifetimes[i]));
        assert_int_equal(lifetime_of(f->map, 1), lifetimes[i]);
        assert_int_equal(get_number(f->map, 1), 1);
        assert_count(f, 1, 100);
    }
    put_number(f->map, 1, 1);
    assert_int_equal(lifetime_of(f->map, 1), RKV_FOREVER);
    put_for(f->map, 1, 8, RKV_FOREVER - 1);
    assert_int_equal(lifetime_of(f->map, 1), RKV_FOREVER);

    must(rkv_put_expiring(f->map, KEY(2), NULL, 0, 10));
    must(rkv_compare_and_swap(f->map, KEY(2), NULL, 0, "9", 1));
    must(rkv_set_lifetime(f->map, KEY(2), 10));
    must(rkv_increment(f->map, KEY(2), 1, NULL));
    assert_int_equal(lifetime_of(f->map, 2), 10);
    refused(rkv_get_lifetime(f->map, KEY(2), NULL), RKV_INVALID, "lifetime_ms");
}

static void a_view_judges_by_the_time_at_which_it_began(void **state)
{
    struct fixture *f = stop_the_clock(state, 0);
    put_for(f->map, 1, 8, 100);
    move_the_clock(40);
    rkv_snapshot *snapshot = begin_snapshot(f->store);
    rkv_txn *txn = begin_txn(f->store);
    move_the_clock(DAY_MS);
    must(rkv_sync(f->store));

    uint64_t lifetime = 0;
    assert_int_equal(snapshot_number(snapshot, f->map, 1), 1);
    must(rkv_txn_get_lifetime(txn, f->map, KEY(1), &lifetime));
    assert_int_equal(lifetime, 60);
    must(rkv_txn_set_lifetime(txn, f->map, KEY(1), DAY_MS));
    expect(rkv_txn_commit(txn), RKV_CONFLICT);
    must(rkv_snapshot_end(snapshot));
}

/* It is large enough for its writes to wait in the file. */
static void a_transaction_sets_deadlines(void **state)
{
    struct fixture *f = stop_the_clock(state, 0);
    static const uint8_t zeros[1000];
    rkv_txn *txn = begin_txn(f->store);
    for (uint64_t key = 0; key < KEYS; key++)
        must(rkv_txn_put_expiring(txn, f->map, KEY(key), zeros, sizeof zeros, key));
    assert_int_equal(txn_get_number(txn, f->map, 0), ABSENT);
    must(rkv_txn_set_lifetime(txn, f->map, KEY(KEYS - 1), RKV_FOREVER));
    must(rkv_txn_commit(txn));

    for (uint64_t key = 0; key < KEYS - 1; key++)
        assert_int_equal(lifetime_of(f->map, key), key);
    move_the_clock(KEYS / 2);
    assert_count(f, KEYS / 2 - 1, sizeof zeros);
    move_the_clock(DAY_MS);
    assert_count(f, 1, sizeof zeros);
}

static void the_clock_may_jump_both_ways(void **state)
{
    struct fixture *f = stop_the_clock(state, 0);
    put_for(f->map, 7, 8, 100);
    put_for(f->map, 8, 8, 0);
    move_the_clock(DAY_MS);
    assert_reads_give(f, RKV_NOT_FOUND);
    move_the_clock(-2 * (int64_t)DAY_MS);
    must(rkv_sync(f->store));
    assert_reads_give(f, RKV_OK);
    assert_int_equal(lifetime_of(f->map, 7), DAY_MS + 100);

    move_the_clock(2 * (int64_t)DAY_MS);
    must(rkv_sync(f->store));
    move_the_clock(-2 * (int64_t)DAY_MS);
    assert_reads_give(f, RKV_NOT_FOUND);
}

static int readings_to_go;

static void go_back_a_day(void)
{
    if (--readings_to_go > 0)
        before_the_clock_is_read(go_back_a_day);
    else
        move_the_clock(-DAY_MS);
}

static void a_jump_during_the_removal_leaves_no_record_behind(void **state)
{
    struct fixture *f = stop_the_clock(state, 0);
    for (uint64_t key = 0; key < 100; key++)
        put_for(f->map, key, 8, 100);
    move_the_clock(DAY_MS);
    readings_to_go = 20;
    before_the_clock_is_read(go_back_a_day);
    must(rkv_sync(f->store));
    assert_in_range(count_by_scan(f->map), 80, 99);
    move_the_clock(DAY_MS);
    assert_count(f, 0, 0);
}

static rkv_map *leases;

static void renew_just_in_time(void)
{
    must(rkv_set_lifetime(leases, KEY(7), 200));
    move_the_clock(100);
}

static void have_it_renewed_in_the_next_call(void)
{
    put_for(leases, 7, 8, 100);
    before_the_clock_is_read(renew_just_in_time);
}

static void a_record_that_is_renewed_in_time_is_never_absent(void **state)
{
    struct fixture *f = stop_the_clock(state, 0);
    leases = f->map;
    have_it_renewed_in_the_next_call();
    assert_int_equal(get_number(f->map, 7), 7);
    have_it_renewed_in_the_next_call();
    must(rkv_set_lifetime(f->map, KEY(7), RKV_FOREVER));
    have_it_renewed_in_the_next_call();
    assert_int_equal(count_by_scan(f->map), 1);
    have_it_renewed_in_the_next_call();
    assert_true(delete_number(f->map, 7));
}

static void a_dropped_map_takes_its_expired_records_with_it(void **state)
{
    struct fixture *f = stop_the_clock(state, 0);
    for (uint64_t key = 0; key < KEYS; key++)
        put_for(f->map, key, 8, key % 3);
    move_the_clock(1);
    must(rkv_map_drop(f->map));
}

/* Of every three keys one lives for ever, one for a day and one for two. */
static void fill(struct fixture *f)
{
    for (uint64_t key = 0; key < KEYS; key++)
        put_for(f->map, key, 200, key % 3 == 0 ? RKV_FOREVER : key % 3 * DAY_MS);
}

/* Also that they are then removed for good, with nobody reading them. */
static void assert_deadlines_hold(struct fixture *f)
{
    for (uint64_t key = 0; key < KEYS; key++) {
        assert_int_equal(get_number(f->map, key), key);
        assert_int_equal(lifetime_of(f->map, key), key % 3 == 0 ? RKV_FOREVER : key % 3 * DAY_MS);
    }
    for (int64_t days = 1; days <= 2; days++) {
        move_the_clock(days * DAY_MS);
        assert_count(f, KEYS - (uint64_t)days * KEYS / 3, 200);
        must(rkv_sync(f->store));
        move_the_clock(-days * DAY_MS);
        assert_count(f, KEYS - (uint64_t)days * KEYS / 3, 200);
    }
}

static void deadlines_survive_reopening_and_compaction(void **state)
{
    struct fixture *f = stop_the_clock(state, 0);
    fill(f);
    fixture_reopen(f);
    assert_deadlines_hold(f);
    fill(f);
    fixture_close(f);
    must(rkv_compact(f->path.text, NULL));
    fixture_open(f);
    assert_deadlines_hold(f);
}

static void they_survive_backup_and_salvage(void **state)
{
    struct fixture *f = stop_the_clock(state, 0);
    struct fixture copy = *f;
    fill(f);
    put_for(f->map, KEYS, 200, 1);
    move_the_clock(1);
    fill(f);
    copy.path = test_path("backup");
    must(rkv_backup(f->store, copy.path.text, NULL));
    assert_int_equal(check_file(copy.path.text), KEYS);
    fixture_open(&copy);
    assert_deadlines_hold(&copy);
    fixture_close(&copy);

    fixture_close(f);
    copy.path = test_path("salvaged");
    must(rkv_salvage(f->path.text, copy.path.text, NULL, NULL));
    fixture_open(&copy);
    assert_deadlines_hold(&copy);
    fixture_close(&copy);
}

static void they_survive_shrinking(void **state)
{
    struct fixture *f = stop_the_clock(state, 0);
    rkv_map *ballast = open_map(f->store, "ballast", RKV_HASH);
    for (uint64_t key = 0; key < 16 * (uint64_t)KEYS; key++) {
        put_for(ballast, key, 200, 0);
        if (key % 16 == 0)
            put_for(f->map, key / 16, 200, key % 3 == 0 ? RKV_FOREVER : key % 3 * DAY_MS);
    }
    const uint64_t before = disk_space(f->path.text);
    must(rkv_shrink(f->store));
    assert_in_range(disk_space(f->path.text), 0, before * 2 / 3);
    assert_deadlines_hold(f);
}

static void fill_and_die(void *context)
{
    struct fixture own = fixture_join(context);
    fill(&own);
    require(raise(SIGKILL) == 0);
}

static void they_survive_a_kill(void **state)
{
    struct fixture *f = stop_the_clock(state, 0);
    await_kill(start_process(fill_and_die, f));
    assert_deadlines_hold(f);
    for (int full = 0; full < 2; full++) {
        fixture_close(f);
        await_kill(start_process(fill_and_die, f));
        f->options.full_recovery = full;
        fixture_open(f);
        assert_deadlines_hold(f);
    }
}

static void a_reader_counts_right_and_removes_nothing(void **state)
{
    struct fixture *f = stop_the_clock(state, 0);
    fixture_close(f);
    await_kill(start_process(fill_and_die, f));
    move_the_clock(DAY_MS);
    f->options.read_only = f->options.full_recovery = true;
    for (int exclusive = 1; exclusive >= 0; exclusive--) {
        f->options.exclusive = exclusive;
        fixture_open(f);
        assert_count(f, KEYS - KEYS / 3, 200);
        expect(rkv_set_lifetime(f->map, KEY(0), 1), RKV_READ_ONLY);
        must(rkv_sync(f->store));
        must(rkv_close(f->store));
    }
    move_the_clock(-DAY_MS);
    f->options.read_only = false;
    fixture_open(f);
    assert_deadlines_hold(f);
}

static void random_calls_agree_with_a_model(void **state)
{
    struct fixture *f = stop_the_clock(state, 0);
    uint64_t deadlines[500] = {0};
    uint64_t now = 0;
    for (size_t step = test_rounds(40000); step > 0; step--) {
        const uint64_t key = random_below(&f->random, COUNT_OF(deadlines));
        const uint64_t lifetime = random_below(&f->random, 50);
        const uint64_t choice = random_below(&f->random, 1000);
        const rkv_status found = deadlines[key] > now ? RKV_OK : RKV_NOT_FOUND;
        assert_int_equal(lifetime_of(f->map, key), found == RKV_OK ? deadlines[key] - now : 0);
        if (choice < 600) {
            put_for(f->map, key, 8 + random_below(&f->random, 2000), lifetime);
            deadlines[key] = now + lifetime;
        } else if (choice < 800) {
            expect(rkv_set_lifetime(f->map, KEY(key), lifetime), found);
            deadlines[key] = found == RKV_OK ? now + lifetime : 0;
        } else if (choice < 950) {
            expect(rkv_delete(f->map, KEY(key)), found);
            deadlines[key] = 0;
        } else if (choice < 990) {
            move_the_clock(1);
            now++;
        } else if (choice < 995) {
            must(rkv_sync(f->store));
        } else {
            uint64_t present = 0;
            for (size_t i = 0; i < COUNT_OF(deadlines); i++)
                present += deadlines[i] > now;
            assert_int_equal(count_by_scan(f->map), present);
            assert_int_equal(map_stats_of(f->map).records, present);
        }
    }
}

static void a_transaction_cannot_revive_what_has_expired(void **state)
{
    struct fixture *f = stop_the_clock(state, 0);
    put_for(f->map, 7, 8, 50);
    rkv_txn *txn = begin_txn(f->store);
    must(rkv_txn_set_lifetime(txn, f->map, KEY(7), DAY_MS));
    move_the_clock(50);
    expect(rkv_txn_commit(txn), RKV_CONFLICT);

    txn = begin_txn(f->store);
    must(rkv_txn_put_if_absent(txn, f->map, KEY(7), "12345678", 8));
    must(rkv_txn_commit(txn));
}

static rkv_map *map_of_leases;

static void take_over_the_lease(void)
{
    move_the_clock(50);
    require(get_number(map_of_leases, 1) == ABSENT);
    put_number(map_of_leases, 2, 2);
}

static void a_view_never_sees_a_record_beside_its_successor(void **state)
{
    struct fixture *f = stop_the_clock(state, 0);
    put_for(map_of_leases = f->map, 1, 8, 50);
    after_the_clock_is_read(take_over_the_lease);
    assert_int_equal(count_by_scan(f->map), 1);
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        ON_BOTH(a_record_is_absent_for_every_read_from_its_deadline_on),
        ON_BOTH(and_for_every_write),
        ON_HASH(a_lifetime_can_be_read_and_changed),
        ON_BOTH(a_view_judges_by_the_time_at_which_it_began),
        ON_BOTH(a_transaction_sets_deadlines),
        ON_HASH(a_transaction_cannot_revive_what_has_expired),
        ON_HASH(a_view_never_sees_a_record_beside_its_successor),
        ON_HASH(the_clock_may_jump_both_ways),
        ON_HASH(a_jump_during_the_removal_leaves_no_record_behind),
        ON_BOTH(a_record_that_is_renewed_in_time_is_never_absent),
        ON_BOTH(a_dropped_map_takes_its_expired_records_with_it),
        ON_HASH(deadlines_survive_reopening_and_compaction),
        ON_SKIPLIST(they_survive_backup_and_salvage),
        ON_HASH(they_survive_shrinking),
        ON_SKIPLIST(they_survive_a_kill),
        ON_HASH(a_reader_counts_right_and_removes_nothing),
        ON_BOTH(random_calls_agree_with_a_model),
    };
    return RUN_TESTS(tests, argv);
}
