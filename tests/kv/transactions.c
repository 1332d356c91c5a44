/* What a transaction sees and conflicts with. Their races are in commits.c and linearizable.c. */
#include "kv/fixture.h"

static void writes_show_to_others_only_after_the_commit(void **state)
{
    struct fixture *f = *state;
    rkv_map *other = open_map(f->store, "other", other_kind(f->kind));
    put_number(other, 1, 10);
    for (int commit = 0; commit < 2; commit++) {
        rkv_txn *txn = begin_txn(f->store);
        txn_put_number(txn, f->map, 1, 11);
        txn_put_number(txn, other, 1, ABSENT);
        assert_int_equal(txn_get_number(txn, f->map, 1), 11);
        assert_int_equal(txn_get_number(txn, other, 1), ABSENT);
        assert_int_equal(get_number(f->map, 1), ABSENT);
        assert_int_equal(get_number(other, 1), 10);
        if (commit)
            must(rkv_txn_commit(txn));
        else
            rkv_txn_abort(txn);
        assert_int_equal(get_number(f->map, 1), commit ? 11 : ABSENT);
        assert_int_equal(get_number(other, 1), commit ? ABSENT : 10);
    }
}

/* Reads one key and writes another. */
static rkv_txn *begin_skewed(struct fixture *f, uint64_t read, uint64_t written)
{
    rkv_txn *txn = begin_txn(f->store);
    (void)txn_get_number(txn, f->map, read);
    txn_put_number(txn, f->map, written, 99);
    return txn;
}

static void write_skew_is_a_conflict_for_present_and_absent_keys(void **state)
{
    struct fixture *f = *state;
    put_range(f->map, 2, 0, 8);
    for (uint64_t key = 0; key < 4; key += 2) {
        rkv_txn *first = begin_skewed(f, key, key + 1);
        rkv_txn *second = begin_skewed(f, key + 1, key);
        must(rkv_txn_commit(first));
        expect(rkv_txn_commit(second), RKV_CONFLICT);
        assert_int_equal(get_number(f->map, key), key == 0 ? 0 : ABSENT);
        assert_int_equal(get_number(f->map, key + 1), 99);
    }
}

static void deleting_clearing_or_dropping_what_was_read_is_a_conflict(void **state)
{
    struct fixture *f = *state;
    f->options.checkpoint_ms = 0; /* so that a sync also reclaims */
    fixture_reopen(f);
    for (int way = 0; way < 3; way++) {
        put_number(f->map, 1, 1);
        rkv_txn *txn = begin_skewed(f, 1, 2);
        if (way == 0)
            assert_true(delete_number(f->map, 1));
        else
            must(way == 1 ? rkv_map_clear(f->map) : rkv_map_drop(f->map));
        f->map = open_map(f->store, "map", f->kind);
        must(rkv_sync(f->store));
        expect(rkv_txn_commit(txn), RKV_CONFLICT);
        assert_int_equal(count_by_scan(f->map), 0);
    }
}

static void reads_and_writes_of_other_keys_are_no_conflict(void **state)
{
    struct fixture *f = *state;
    put_number(f->map, 5000, 1);
    rkv_txn *present = begin_skewed(f, 5000, 5001);
    rkv_txn *absent = begin_skewed(f, 5002, 5003);
    put_range(f->map, 3000, 1, 8);
    assert_int_equal(get_number(f->map, 5001), ABSENT);
    assert_int_equal(count_by_scan(f->map), 3001);
    must(rkv_map_drop(open_map(f->store, "other", f->kind)));
    must(rkv_txn_commit(absent));
    must(rkv_txn_commit(present));
}

static void one_that_only_reads_or_only_writes_never_conflicts(void **state)
{
    struct fixture *f = *state;
    put_range(f->map, 2, 0, 8);
    rkv_txn *reader = begin_txn(f->store);
    rkv_txn *writer = begin_txn(f->store);
    assert_int_equal(txn_get_number(reader, f->map, 0), 0);
    txn_put_number(writer, f->map, 0, 2);
    must(rkv_map_clear(f->map));
    put_range(f->map, 2, 1, 8);
    assert_int_equal(txn_get_number(reader, f->map, 1), 0);
    must(rkv_txn_commit(reader));
    must(rkv_txn_commit(writer));
    assert_int_equal(get_number(f->map, 0), 2);
}

struct attempts {
    rkv_map *map;
    int count;
    rkv_status result;
};

static rkv_status lose_five_times(rkv_txn *txn, void *context)
{
    struct attempts *attempts = context;
    txn_put_number(txn, attempts->map, 1, txn_get_number(txn, attempts->map, 0));
    if (++attempts->count <= 5)
        put_number(attempts->map, 0, (uint64_t)attempts->count);
    return attempts->result;
}

static void the_helper_repeats_a_conflict_but_not_a_failure(void **state)
{
    struct fixture *f = *state;
    put_number(f->map, 0, 0);
    struct attempts attempts = {f->map, 0, RKV_CANCELLED};
    expect(rkv_txn_run(f->store, lose_five_times, &attempts), RKV_CANCELLED);
    assert_int_equal(attempts.count, 1);
    assert_int_equal(get_number(f->map, 1), ABSENT);

    attempts = (struct attempts){f->map, 0, RKV_OK};
    must(rkv_txn_run(f->store, lose_five_times, &attempts));
    assert_int_equal(attempts.count, 6);
    assert_int_equal(get_number(f->map, 1), 5);
}

static void a_million_writes_commit_as_one(void **state)
{
    struct fixture *f = *state;
    const uint64_t count = test_rounds(1000000);
    rkv_txn *txn = begin_txn(f->store);
    for (uint64_t key = count; key-- > 0;)
        txn_put_number(txn, f->map, key, 3 * key);
    rkv_snapshot *before = begin_snapshot(f->store);
    must(rkv_txn_commit(txn));
    assert_int_equal(map_stats_of(f->map).records, count);
    for (uint64_t key = 0; key < count; key += 97) {
        assert_int_equal(get_number(f->map, key), 3 * key);
        assert_int_equal(snapshot_number(before, f->map, key), ABSENT);
    }
    must(rkv_snapshot_end(before));
}

static void a_transaction_reads_a_map_that_was_dropped_after_it_began(void **state)
{
    struct fixture *f = *state;
    rkv_map *other = open_map(f->store, "other", f->kind);
    put_number(other, 1, 10);
    rkv_txn *txn = begin_txn(f->store);
    must(rkv_map_drop(other));
    assert_int_equal(txn_get_number(txn, other, 1), 10);
    txn_put_number(txn, f->map, 1, 10);
    expect(rkv_txn_commit(txn), RKV_CONFLICT);

    size_t size = 0;
    txn = begin_txn(f->store);
    expect(rkv_txn_get(txn, other, "k", 1, NULL, 0, &size), RKV_NO_MAP);
    txn_put_number(txn, f->map, 1, 11);
    must(rkv_txn_commit(txn));
    assert_int_equal(get_number(f->map, 1), 11);
}

/* Past a few hundred reads, one that a put follows is kept with that put. */
static void a_late_read_of_a_written_key_counts_whatever_becomes_of_the_write(void **state)
{
    enum {
        KEPT,
        REPLACED,
        DELETED,
        REPLACED_IN_A_CHILD,
        CLEARED,
        CLEARED_IN_A_CHILD,
        WAYS
    };
    struct fixture *f = *state;
    const uint64_t key = 1000;
    for (int round = 0; round < 4 * WAYS; round++) {
        const int way = round / 4;
        const bool was_present = round & 1, is_changed = round & 2;
        must(rkv_map_clear(f->map));
        if (was_present)
            put_number(f->map, key, 1);

        rkv_txn *txn = begin_txn(f->store), *inner = txn;
        for (uint64_t other = 0; other <= key; other++)
            (void)txn_get_number(txn, f->map, other);
        txn_put_number(txn, f->map, key, 2);
        if (way == REPLACED_IN_A_CHILD || way == CLEARED_IN_A_CHILD)
            must(rkv_txn_begin_nested(txn, &inner));
        if (way >= CLEARED)
            must(rkv_txn_map_clear(inner, f->map));
        else if (way != KEPT)
            txn_put_number(inner, f->map, key, way == DELETED ? ABSENT : 3);
        if (inner != txn)
            rkv_txn_abort(inner);

        if (is_changed)
            put_number(f->map, key, 4);
        expect(rkv_txn_commit(txn), is_changed ? RKV_CONFLICT : RKV_OK);
    }
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        ON_BOTH(a_transaction_reads_a_map_that_was_dropped_after_it_began),
        ON_BOTH(writes_show_to_others_only_after_the_commit),
        ON_BOTH(write_skew_is_a_conflict_for_present_and_absent_keys),
        ON_BOTH(deleting_clearing_or_dropping_what_was_read_is_a_conflict),
        ON_BOTH(reads_and_writes_of_other_keys_are_no_conflict),
        ON_BOTH(one_that_only_reads_or_only_writes_never_conflicts),
        ON_HASH(the_helper_repeats_a_conflict_but_not_a_failure),
        ON_BOTH(a_late_read_of_a_written_key_counts_whatever_becomes_of_the_write),
        ON_BOTH(a_million_writes_commit_as_one),
    };
    return RUN_TESTS(tests, argv);
}
