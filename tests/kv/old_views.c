/* An old view makes no call dearer, and holds only what it sees. It is counted, never timed. */
#include "kv/fixture.h"
#include "sharing/wrap.h"

enum {
    QUEUE = 100000,
    LEAF = 63, /* keys of a skiplist's, at most */
};

static _Thread_local uint64_t versions_read;
static _Thread_local uint64_t allocations;
static _Thread_local uint64_t guards;

WRAP(rkv_status, entries_verify,
     (const rkv_store *store, uint32_t map, const void *entries, size_t count, bool values))
{
    versions_read += 1 + count;
    return __real_entries_verify(store, map, entries, count, values);
}

WRAP(void, guard_publish, (const void *op, void *commit))
{
    guards++;
    __real_guard_publish(op, commit);
}

WRAP(void *, calloc, (size_t count, size_t size))
{
    allocations++;
    return __real_calloc(count, size);
}

/* No timer tidies up behind the writes. */
static struct fixture *without_timer(void **state)
{
    struct fixture *f = *state;
    f->options.checkpoint_ms = 0;
    fixture_reopen(f);
    return f;
}

typedef rkv_status cursor_move(rkv_cursor *cursor, rkv_bytes *key, rkv_bytes *value);

static uint64_t cost_in(const struct fixture *f, rkv_snapshot *snapshot, cursor_move *move,
                        uint64_t due)
{
    rkv_cursor *cursor = NULL;
    rkv_bytes key;
    versions_read = 0;
    must(rkv_cursor_open(snapshot, f->map, &cursor));
    must(move(cursor, &key, NULL));
    assert_int_equal(key_number(key.data, key.size), due);
    rkv_cursor_close(cursor);
    return versions_read;
}

static uint64_t cost_of(const struct fixture *f, cursor_move *move, uint64_t due)
{
    rkv_snapshot *snapshot = begin_snapshot(f->store);
    const uint64_t cost = cost_in(f, snapshot, move, due);
    must(rkv_snapshot_end(snapshot));
    return cost;
}

static void assert_both_ends_are_near(const struct fixture *f)
{
    assert_in_range(cost_of(f, rkv_cursor_first, QUEUE / 2), 1, 4 * LEAF);
    assert_in_range(cost_of(f, rkv_cursor_last, QUEUE * 3 / 4 - 1), 1, 4 * LEAF);
}

static void take_from_both_ends(const struct fixture *f, uint64_t per_transaction)
{
    rkv_txn *txn = NULL;
    for (uint64_t i = 0; i < QUEUE * 3 / 4; i++) {
        const uint64_t key = i < QUEUE / 2 ? i : QUEUE * 3 / 2 - 1 - i;
        if (per_transaction == 0) {
            assert_true(delete_number(f->map, key));
            continue;
        }
        if (i % per_transaction == 0)
            txn = begin_txn(f->store);
        txn_put_number(txn, f->map, key, ABSENT);
        if ((i + 1) % per_transaction == 0)
            must(rkv_txn_commit(txn));
    }
}

static void a_queue_stays_cheap_beside_a_snapshot(void **state)
{
    struct fixture *f = without_timer(state);
    static const uint64_t per_transaction[] = {0, 1, 100, 25000};
    for (size_t i = 0; i < COUNT_OF(per_transaction); i++) {
        put_range(f->map, QUEUE, 1, 8);
        rkv_snapshot *snapshot = begin_snapshot(f->store);
        take_from_both_ends(f, per_transaction[i]);
        assert_both_ends_are_near(f);
        assert_int_equal(snapshot_number(snapshot, f->map, 0), 1);
        must(rkv_snapshot_end(snapshot));
        fixture_reopen(f);
    }
}

/* Whether a commit that has read the first key checks that itself, and leaves nothing to readers.
 */
static bool is_guarded_beside_deletes(const struct fixture *f, uint64_t deletes)
{
    rkv_txn *txn = begin_txn(f->store);
    rkv_cursor *cursor = NULL;
    must(rkv_txn_cursor_open(txn, f->map, &cursor));
    must(rkv_cursor_first(cursor, NULL, NULL));
    rkv_cursor_close(cursor);
    txn_put_number(txn, f->map, QUEUE, 1);
    for (uint64_t key = 3000; key < 3000 + deletes; key++)
        assert_true(delete_number(f->map, key));
    guards = 0;
    must(rkv_txn_commit(txn));
    return guards != 0;
}

static void no_reader_checks_a_range_of_expired_records_or_graves(void **state)
{
    struct fixture *f = without_timer(state);
    put_range(f->map, 5000, 1, 8);
    for (uint64_t key = 0; key < 2000; key++)
        must(rkv_set_lifetime(f->map, key_for(key).bytes, sizeof key, 0));
    assert_true(is_guarded_beside_deletes(f, 0));
    must(rkv_sync(f->store));
    fixture_reopen(f);
    assert_false(is_guarded_beside_deletes(f, 0));

    rkv_snapshot *snapshot = begin_snapshot(f->store);
    assert_true(is_guarded_beside_deletes(f, 300));
    must(rkv_snapshot_end(snapshot));
}

static void a_brief_snapshot_does_not_step_over_the_graves_of_an_old_one(void **state)
{
    struct fixture *f = without_timer(state);
    put_range(f->map, QUEUE, 1, 8);
    rkv_snapshot *old = begin_snapshot(f->store);
    take_from_both_ends(f, 0);
    must(rkv_sync(f->store));

    rkv_snapshot *brief = begin_snapshot(f->store);
    for (uint64_t key = QUEUE / 2; key < QUEUE / 2 + 500; key++)
        assert_true(delete_number(f->map, key));
    assert_in_range(cost_in(f, brief, rkv_cursor_first, QUEUE / 2), 1, 20 * LEAF);
    must(rkv_snapshot_end(brief));
    assert_int_equal(snapshot_number(old, f->map, QUEUE / 2), 1);
    must(rkv_snapshot_end(old));
}

static void also_after_a_range_delete(void **state)
{
    struct fixture *f = without_timer(state);
    put_range(f->map, QUEUE, 1, 8);
    rkv_snapshot *snapshot = begin_snapshot(f->store);
    must(rkv_delete_range(f->map, NULL, 0, key_for(QUEUE / 2).bytes, sizeof(struct key)));
    must(rkv_delete_range(f->map, key_for(QUEUE * 3 / 4).bytes, sizeof(struct key), NULL, 0));
    assert_both_ends_are_near(f);
    assert_int_equal(snapshot_number(snapshot, f->map, 0), 1);
    must(rkv_snapshot_end(snapshot));
}

static void and_beside_a_transaction(void **state)
{
    struct fixture *f = without_timer(state);
    put_range(f->map, QUEUE, 1, 8);
    rkv_txn *txn = begin_txn(f->store);
    take_from_both_ends(f, 0);
    assert_both_ends_are_near(f);
    assert_int_equal(txn_get_number(txn, f->map, 0), 1);
    txn_put_number(txn, f->map, QUEUE, 1);
    expect(rkv_txn_commit(txn), RKV_CONFLICT);
}

static void a_scan_follows_the_keys_that_are_left_while_two_generations_are_seen(void **state)
{
    struct fixture *f = without_timer(state);
    rkv_snapshot *snapshots[2];
    for (uint64_t i = 0; i < COUNT_OF(snapshots); i++) {
        put_range(f->map, QUEUE / 5, i, 8);
        snapshots[i] = begin_snapshot(f->store);
        for (uint64_t key = 100; key < QUEUE / 5; key++)
            assert_true(delete_number(f->map, key));
    }
    versions_read = 0;
    assert_int_equal(count_by_scan(f->map), 100);
    assert_in_range(versions_read, 100, 500);
    for (uint64_t i = 0; i < COUNT_OF(snapshots); i++) {
        assert_int_equal(snapshot_number(snapshots[i], f->map, 1000), i);
        must(rkv_snapshot_end(snapshots[i]));
    }
}

static void a_dropped_map_keeps_only_what_a_snapshot_sees(void **state)
{
    struct fixture *f = without_timer(state);
    f->options.max_size = 16 * MIB;
    fixture_reopen(f);
    rkv_snapshot *of_nothing = begin_snapshot(f->store);
    for (int round = 0; round < 8; round++) {
        rkv_map *map = open_map(f->store, "passing", f->kind);
        put_range(map, 10, 1, 8);
        rkv_snapshot *of_ten = begin_snapshot(f->store);
        put_range(map, 2000, 2, MOST_FILLED);
        must(round % 2 == 0 ? rkv_map_drop(map) : rkv_map_clear(map));

        /* There is no room for both. */
        put_range(f->map, 2000, 3, MOST_FILLED);
        must(rkv_map_clear(f->map));
        for (uint64_t key = 0; key < 20; key++)
            assert_int_equal(snapshot_number(of_ten, map, key), key < 10 ? 1 : ABSENT);
        must(rkv_snapshot_end(of_ten));
    }
    assert_int_equal(snapshot_number(of_nothing, f->map, 0), ABSENT);
    must(rkv_snapshot_end(of_nothing));
}

static void looking_for_missing_maps_keeps_no_memory(void **state)
{
    struct fixture *f = *state;
    f->options.read_only = true;
    fixture_reopen(f);
    allocations = 0;
    for (unsigned i = 0; i < 1000; i++) {
        char name[16];
        rkv_map *map = NULL;
        (void)snprintf(name, sizeof name, "%u", i);
        expect(rkv_map_find(f->store, name, NULL, &map), RKV_NO_MAP);
        expect(rkv_map_open(f->store, name, RKV_HASH, &map), RKV_NO_MAP);
    }
    assert_int_equal(allocations, 0);
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        ON_SKIPLIST(a_queue_stays_cheap_beside_a_snapshot),
        ON_SKIPLIST(no_reader_checks_a_range_of_expired_records_or_graves),
        ON_SKIPLIST(a_brief_snapshot_does_not_step_over_the_graves_of_an_old_one),
        ON_SKIPLIST(also_after_a_range_delete),
        ON_SKIPLIST(and_beside_a_transaction),
        ON_BOTH(a_scan_follows_the_keys_that_are_left_while_two_generations_are_seen),
        ON_BOTH(a_dropped_map_keeps_only_what_a_snapshot_sees),
        ON_HASH(looking_for_missing_maps_keeps_no_memory),
    };
    return RUN_TESTS(tests, argv);
}
