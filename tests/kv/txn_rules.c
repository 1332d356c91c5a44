/* What a transaction conflicts with, what it refuses, and what it costs. One thread. */
#include "kv/fixture.h"
#include "sharing/wrap.h"

#include <malloc.h>
#include <signal.h>

static rkv_cursor *open_cursor(rkv_txn *txn, rkv_map *map)
{
    rkv_cursor *cursor = NULL;
    must(rkv_txn_cursor_open(txn, map, &cursor));
    return cursor;
}

static void delete_numbers(rkv_map *map, uint64_t from, uint64_t to)
{
    must(rkv_delete_range(map, key_for(from).bytes, sizeof from, key_for(to).bytes, sizeof to));
}

/* Conflicts. */

enum change {
    PUT,
    DELETE,
    BURY, /* a delete whose tombstone has left the index */
};

static void change(struct fixture *f, enum change how, uint64_t key)
{
    if (how == PUT)
        put_number(f->map, key, 2);
    else
        assert_true(delete_number(f->map, key));
    rkv_map *churned = open_map(f->store, "churned", RKV_HASH);
    for (int i = 0; how == BURY && i < 500; i++)
        put_number(churned, 0, 0);
}

/* The map has the even keys. The cursor passes those from 100 to `last`, one way or the other. */
static rkv_status commit_after(struct fixture *f, uint64_t last, bool forward, enum change how,
                               uint64_t key)
{
    rkv_txn *txn = begin_txn(f->store);
    rkv_cursor *cursor = open_cursor(txn, f->map);
    must(rkv_cursor_seek(cursor, key_for(forward ? 100 : last).bytes, sizeof key, NULL, NULL));
    for (uint64_t at = 100; at < last; at += 2)
        must((forward ? rkv_cursor_next : rkv_cursor_previous)(cursor, NULL, NULL));
    rkv_cursor_close(cursor);
    txn_put_number(txn, f->map, 5001, 1);

    change(f, how, key);
    const rkv_status status = rkv_txn_commit(txn);
    if (key % 2 == 0)
        put_number(f->map, key, 1);
    else
        assert_true(delete_number(f->map, key));
    return status;
}

static void only_what_a_cursor_has_passed_conflicts(void **state)
{
    struct fixture *f = *state;
    for (uint64_t key = 0; key < 1200; key += 2)
        put_number(f->map, key, 1);

    for (unsigned sort = 0; sort < 4; sort++) {
        const uint64_t last = sort < 2 ? 110 : 1000; /* which takes a guard */
        const uint64_t keys[] = {98, 99, 100, 101, 104, last - 1, last, last + 1, last + 2};
        for (size_t i = 0; i < COUNT_OF(keys); i++) {
            for (enum change how = PUT; how <= (keys[i] % 2 == 0 ? BURY : PUT); how++)
                expect(commit_after(f, last, sort % 2, how, keys[i]),
                       keys[i] >= 100 && keys[i] <= last ? RKV_CONFLICT : RKV_OK);
        }
    }
}

static void a_cursor_on_a_hash_map_reads_only_as_far_as_it_came(void **state)
{
    struct fixture *f = *state;
    uint64_t order[600];
    put_range(f->map, COUNT_OF(order), 1, 8);
    for (size_t trial = 0; trial < 24; trial++) {
        const size_t passed = trial < 12 ? 10 : 400;
        rkv_txn *txn = begin_txn(f->store);
        rkv_txn *looker = begin_txn(f->store);
        rkv_cursor *cursors[] = {open_cursor(txn, f->map), open_cursor(looker, f->map)};
        for (size_t i = 0; i < COUNT_OF(order); i++) {
            rkv_bytes key;
            must(i < passed ? rkv_cursor_next(cursors[0], NULL, NULL) : RKV_OK);
            must(rkv_cursor_next(cursors[1], &key, NULL));
            order[i] = key_number(key.data, key.size);
        }
        rkv_txn_abort(looker);

        const size_t changed = passed - 2 + trial % 4;
        txn_put_number(txn, open_map(f->store, "other", RKV_HASH), 0, 1);
        change(f, trial % 3, order[changed]);
        expect(rkv_txn_commit(txn), changed < passed ? RKV_CONFLICT : RKV_OK);
        put_number(f->map, order[changed], 1);
        rkv_cursor_close(cursors[0]);
        rkv_cursor_close(cursors[1]);
    }
}

static void what_an_aborted_child_has_read_still_conflicts(void **state)
{
    struct fixture *f = *state;
    rkv_txn *txn = begin_txn(f->store);
    rkv_txn *child = NULL;
    must(rkv_txn_begin_nested(txn, &child));
    assert_int_equal(txn_get_number(child, f->map, 1), ABSENT);
    rkv_txn_abort(child);
    txn_put_number(txn, f->map, 2, 1);
    put_number(f->map, 1, 1);
    expect(rkv_txn_commit(txn), RKV_CONFLICT);
}

/* Otherwise it would go on at a later snapshot, where a shrink could hide the other write. */
static void a_commit_that_finds_the_store_full_checks_its_folded_reads(void **state)
{
    struct fixture *f = *state;
    static const uint8_t large[3 * MIB];
    f->options.max_size = 2 * MIB;
    fixture_reopen(f);
    put_range(f->map, 1000, 1, 8);
    rkv_txn *txn = begin_txn(f->store);
    for (uint64_t key = 0; key < 1000; key++)
        assert_int_equal(txn_get_number(txn, f->map, key), 1);
    txn_put_number(txn, f->map, 999, 2);
    must(rkv_txn_put(txn, f->map, "", 0, large, sizeof large));
    put_number(f->map, 999, 5);
    expect(rkv_txn_commit(txn), RKV_CONFLICT);
}

static void a_map_comes_with_its_records_or_not_at_all(void **state)
{
    struct fixture *f = *state;
    rkv_txn *txns[] = {begin_txn(f->store), begin_txn(f->store), begin_txn(f->store)};
    rkv_map *made = NULL;
    rkv_map *found = NULL;
    for (size_t i = 0; i < 2; i++) {
        must(rkv_txn_map_open(txns[i], "made", f->kind, &made));
        txn_put_number(txns[i], made, i, 1);
    }
    expect(rkv_map_find(f->store, "made", NULL, &found), RKV_NO_MAP);
    must(rkv_txn_commit(txns[0]));
    expect(rkv_txn_commit(txns[1]), RKV_CONFLICT);
    assert_int_equal(count_by_scan(made), 1);

    refused(rkv_txn_map_find(txns[2], "made", NULL, &found), RKV_NO_MAP, "made");
    txn_put_number(txns[2], f->map, 0, 1);
    expect(rkv_txn_commit(txns[2]), RKV_CONFLICT);
}

static void a_map_that_is_opened_meanwhile_is_no_conflict(void **state)
{
    struct fixture *f = *state;
    rkv_txn *txn = begin_txn(f->store);
    rkv_map *made = open_map(f->store, "made", f->kind);
    rkv_cursor *cursor = open_cursor(txn, made);
    expect(rkv_cursor_first(cursor, NULL, NULL), RKV_NOT_FOUND);
    rkv_cursor_close(cursor);
    assert_int_equal(txn_get_number(txn, made, 1), ABSENT);
    txn_put_number(txn, made, 1, 1);
    must(rkv_txn_commit(txn));
    assert_int_equal(get_number(made, 1), 1);
}

/* Large transactions. */

enum {
    RECORDS = 4000,
    RECORD_SIZE = 2000,
};

static void put_large(rkv_txn *txn, rkv_map *map, uint64_t count)
{
    for (uint64_t key = 0; key < count; key++) {
        uint64_t value[RECORD_SIZE / sizeof key];
        for (size_t i = 0; i < COUNT_OF(value); i++)
            value[i] = key;
        must(rkv_txn_put(txn, map, key_for(key).bytes, sizeof key, value, sizeof value));
    }
}

static void require_large(rkv_map *map)
{
    for (uint64_t key = 0; key < RECORDS; key++)
        assert_int_equal(get_number(map, key), key);
}

static void a_large_transaction_waits_in_the_file(void **state)
{
#if HAS_GLIBC
    struct fixture *f = *state;
    skip_if_memory_is_distorted();
    const size_t before = mallinfo2().uordblks;
    rkv_txn *txn = begin_txn(f->store);
    put_large(txn, f->map, RECORDS);
    assert_in_range(mallinfo2().uordblks - before, MIB, 2 * MIB);
    must(rkv_txn_commit(txn));
    require_large(f->map);
#else
    (void)state;
    skip();
#endif
}

/* With a second handle, shrinking collects too. */
static void drafts_outlast_shrinking(void **state)
{
    struct fixture *f = *state;
    struct fixture other = fixture_join(f);
    rkv_map *filler = open_map(other.store, "filler", RKV_HASH);
    put_range(filler, RECORDS, 1, RECORD_SIZE);
    must(rkv_map_clear(filler));
    rkv_txn *txn = begin_txn(f->store);
    put_large(txn, f->map, RECORDS);

    must(rkv_shrink(other.store));
    put_range(filler, RECORDS, 1, RECORD_SIZE);
    must(rkv_txn_commit(txn));
    require_large(f->map);
    must(rkv_close(other.store));
}

static void die_with_drafts(void *fixture)
{
    const struct fixture own = fixture_join(fixture);
    put_large(begin_txn(own.store), own.map, RECORDS);
    (void)raise(SIGKILL);
}

static void the_drafts_of_the_dead_are_no_records_and_take_no_room(void **state)
{
    struct fixture *f = *state;
    f->options.max_size = 14 * MIB;
    f->options.checkpoint_ms = 0;
    fixture_close(f);
    await_kill(start_process(die_with_drafts, f));
    const struct test_path salvaged = test_path("salvaged");
    must(rkv_salvage(f->path.text, salvaged.text, NULL, NULL));
    assert_int_equal(check_file(salvaged.text), 0);

    fixture_open(f);
    await_kill(start_process(die_with_drafts, f));
    rkv_txn *txn = begin_txn(f->store);
    put_large(txn, f->map, RECORDS);
    must(rkv_txn_commit(txn));
    require_large(f->map);
}

static void a_transaction_that_does_not_fit_leaves_nothing(void **state)
{
    struct fixture *f = *state;
    f->options.max_size = 14 * MIB;
    fixture_reopen(f);
    rkv_txn *txn = begin_txn(f->store);
    put_large(txn, f->map, (uint64_t)2 * RECORDS);
    refused(rkv_txn_commit(txn), RKV_FULL, "max_size");
    assert_int_equal(count_by_scan(f->map), 0);

    txn = begin_txn(f->store);
    put_large(txn, f->map, RECORDS);
    must(rkv_txn_commit(txn));
}

static void end_in_a_child(void *outermost)
{
    rkv_txn *child = NULL;
    refused(rkv_txn_begin_nested(outermost, &child), RKV_INVALID, "forked");
    rkv_txn_abort(outermost);
}

static void a_forked_child_leaves_its_parents_drafts_alone(void **state)
{
    struct fixture *f = *state;
    rkv_txn *txn = begin_txn(f->store);
    rkv_txn *nested = NULL;
    must(rkv_txn_begin_nested(txn, &nested));
    put_large(nested, f->map, RECORDS);
    assert_child_succeeds(start_process(end_in_a_child, txn));
    must(rkv_txn_commit(nested));
    must(rkv_txn_commit(txn));
    require_large(f->map);
}

/* Room. */

static void an_idle_transaction_keeps_no_key_that_came_and_went(void **state)
{
    struct fixture *f = *state;
    f->options.max_size = 4 * MIB;
    fixture_reopen(f);
    rkv_txn *txn = begin_txn(f->store);
    assert_int_equal(txn_get_number(txn, f->map, ABSENT), ABSENT);
    for (uint64_t key = 0; key < 80000; key++) {
        put_number(f->map, key, 1);
        assert_true(delete_number(f->map, key));
    }
    txn_put_number(txn, f->map, 0, 1);
    must(rkv_txn_commit(txn));
}

static uint8_t bytes[16 * KIB];

/* Returns how many records it took. Their keys count from 0. */
static uint64_t fill_up(struct fixture *f)
{
    f->options.max_size = 4 * MIB;
    fixture_reopen(f);
    uint64_t records = 0;
    for (size_t size = sizeof bytes; size >= 8; size -= size / 6) {
        while (rkv_put(f->map, key_for(records).bytes, sizeof records, bytes, size) == RKV_OK)
            records++;
    }
    return records;
}

static void absent_keys_do_not_keep_deletes_out_of_a_full_store(void **state)
{
    struct fixture *f = *state;
    uint64_t records = fill_up(f);
    for (uint64_t round = 0; round < 6; round++) {
        rkv_txn *txn = begin_txn(f->store);
        txn_put_number(txn, f->map, --records, ABSENT);
        for (uint64_t key = 0; key < 99; key++) {
            memcpy(bytes, key_for(records + 1 + key).bytes, sizeof key);
            must(rkv_txn_delete(txn, f->map, bytes, round % 2 == 0 ? sizeof key : 1000));
        }
        must(rkv_txn_commit(txn));
    }
    assert_int_equal(count_by_scan(f->map), records);
}

static void a_full_store_is_emptied_a_thousand_keys_at_a_time(void **state)
{
    struct fixture *f = *state;
    rkv_map *small = open_map(f->store, "small", RKV_SKIPLIST);
    put_range(small, 10000, 1, 8);
    (void)fill_up(f);
    small = open_map(f->store, "small", RKV_SKIPLIST);
    for (uint64_t key = 0; key < 10000; key += 1000)
        delete_numbers(small, key, key + 1000);
    assert_int_equal(count_by_scan(small), 0);
}

static void a_range_stays_for_older_snapshots_and_transactions(void **state)
{
    struct fixture *f = *state;
    put_range(f->map, 3000, 1, 8);
    rkv_snapshot *snapshot = begin_snapshot(f->store);
    rkv_txn *txns[] = {begin_txn(f->store), begin_txn(f->store)};
    delete_numbers(f->map, 1000, 2000);
    assert_int_equal(count_by_scan(f->map), 2000);
    for (uint64_t key = 0; key < 3000; key++)
        assert_int_equal(snapshot_number(snapshot, f->map, key), 1);
    must(rkv_snapshot_end(snapshot));

    for (uint64_t i = 0; i < 2; i++) {
        txn_put_number(txns[i], f->map, 0, txn_get_number(txns[i], f->map, 1999 + i));
        expect(rkv_txn_commit(txns[i]), i == 0 ? RKV_CONFLICT : RKV_OK);
    }
}

static _Thread_local size_t bytes_asked_for;

/* Memory runs out at the nth call from now, once this is set. */
static _Thread_local size_t fatal_call;

WRAP(void *, malloc, (size_t size))
{
    bytes_asked_for += size;
    return fatal_call != 0 && --fatal_call == 0 ? NULL : __real_malloc(size);
}

static void deleting_a_range_takes_no_memory_for_its_keys(void **state)
{
    struct fixture *f = *state;
    put_range(f->map, 50001, 1, 8);
    bytes_asked_for = 0;
    delete_numbers(f->map, 0, 50000);
    assert_in_range(bytes_asked_for, 1, 32 * KIB);
    assert_int_equal(count_by_scan(f->map), 1);
}

/* Gives how many of its puts are in the transaction. A call that fails must leave that as it was.
 */
static uint64_t work_while_memory_runs_out(struct fixture *f, rkv_txn *txn)
{
    static uint8_t key[600];
    uint64_t count = 0;
    rkv_txn *child = NULL;
    rkv_cursor *cursor = NULL;
    while (rkv_txn_begin_nested(txn, &child) != RKV_OK)
        continue;
    while (rkv_txn_cursor_open(child, f->map, &cursor) != RKV_OK)
        continue;
    for (uint64_t number = 0; number < 500; number++) {
        memcpy(key, key_for(number * 7919 % 500).bytes, sizeof number);
        const rkv_status status = rkv_txn_put_if_absent(child, f->map, key, sizeof key, "", 0);
        assert_true(status == RKV_OK || status == RKV_NO_MEMORY);
        count += status == RKV_OK;
        (void)rkv_cursor_next(cursor, NULL, NULL);
    }
    rkv_cursor_close(cursor);
    must(rkv_txn_commit(child));
    return count;
}

static void memory_may_run_out_anywhere(void **state)
{
    struct fixture *f = *state;
    for (size_t call = 1, unused = 0; unused == 0; call++) {
        rkv_txn *txn = begin_txn(f->store);
        fatal_call = call;
        const uint64_t count = work_while_memory_runs_out(f, txn);
        const rkv_status status = rkv_txn_commit(txn);
        unused = fatal_call;
        fatal_call = 0;
        assert_true(status == RKV_OK || status == RKV_NO_MEMORY);
        assert_int_equal(count_by_scan(f->map), status == RKV_OK ? count : 0);
        must(rkv_map_clear(f->map));
    }
}

/* Misuse. */

static void a_parent_waits_for_its_child_and_a_cursor_ends_with_its_level(void **state)
{
    struct fixture *f = *state;
    rkv_txn *txn = begin_txn(f->store);
    rkv_txn *child = txn;
    rkv_cursor *cursor = open_cursor(txn, f->map);
    for (int depth = 0; depth < 100000; depth++)
        must(rkv_txn_begin_nested(child, &child));
    txn_put_number(child, f->map, 1, 1);
    rkv_cursor *inner = open_cursor(child, f->map);

    refused(rkv_cursor_next(cursor, NULL, NULL), RKV_BUSY, "child");
    refused(rkv_txn_put(txn, f->map, "", 0, "", 0), RKV_BUSY, "child");
    refused(rkv_txn_map_drop(txn, f->map), RKV_BUSY, "child");
    refused(rkv_txn_commit(txn), RKV_BUSY, "child");
    expect(rkv_close(f->store), RKV_BUSY);
    rkv_txn_abort(txn);
    refused(rkv_cursor_next(inner, NULL, NULL), RKV_INVALID, "ended");
    assert_int_equal(count_by_scan(f->map), 0);

    fixture_close(f);
    rkv_cursor_close(inner);
    rkv_cursor_close(cursor);
}

static void a_reader_changes_no_map(void **state)
{
    struct fixture *f = *state;
    struct fixture reader = *f;
    rkv_map *map = NULL;
    reader.options.read_only = true;
    fixture_open(&reader);
    rkv_txn *txn = begin_txn(reader.store);
    refused(rkv_txn_map_open(txn, "made", RKV_HASH, &map), RKV_NO_MAP, "made");
    must(rkv_txn_map_open(txn, "map", f->kind, &map));
    expect(rkv_txn_map_clear(txn, map), RKV_READ_ONLY);
    expect(rkv_txn_map_drop(txn, map), RKV_READ_ONLY);
    expect(rkv_delete_range(map, "a", 1, "b", 1), RKV_READ_ONLY);
    refused(rkv_txn_map_clear(txn, f->map), RKV_INVALID, "another store");
    must(rkv_txn_commit(txn));
    must(rkv_close(reader.store));
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        ON_SKIPLIST(only_what_a_cursor_has_passed_conflicts),
        ON_HASH(a_cursor_on_a_hash_map_reads_only_as_far_as_it_came),
        ON_HASH(what_an_aborted_child_has_read_still_conflicts),
        ON_HASH(a_commit_that_finds_the_store_full_checks_its_folded_reads),
        ON_BOTH(a_map_comes_with_its_records_or_not_at_all),
        ON_BOTH(a_map_that_is_opened_meanwhile_is_no_conflict),
        ON_BOTH(a_large_transaction_waits_in_the_file),
        ON_SKIPLIST(drafts_outlast_shrinking),
        ON_HASH(the_drafts_of_the_dead_are_no_records_and_take_no_room),
        ON_BOTH(a_transaction_that_does_not_fit_leaves_nothing),
        ON_HASH(a_forked_child_leaves_its_parents_drafts_alone),
        ON_BOTH(an_idle_transaction_keeps_no_key_that_came_and_went),
        ON_BOTH(absent_keys_do_not_keep_deletes_out_of_a_full_store),
        ON_HASH(a_full_store_is_emptied_a_thousand_keys_at_a_time),
        ON_SKIPLIST(a_range_stays_for_older_snapshots_and_transactions),
        ON_SKIPLIST(deleting_a_range_takes_no_memory_for_its_keys),
        ON_BOTH(memory_may_run_out_anywhere),
        ON_HASH(a_parent_waits_for_its_child_and_a_cursor_ends_with_its_level),
        ON_SKIPLIST(a_reader_changes_no_map),
    };
    return RUN_TESTS(tests, argv);
}
