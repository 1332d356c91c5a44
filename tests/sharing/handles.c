/* Handles on one file, by any path and in any process, see one store. */
#include "sharing/holder.h"

static void handles_by_any_path_see_one_store(void **state)
{
    struct fixture *f = *state;
    struct fixture others[] = {*f, *f, *f};
    others[1].path = test_path("hard link");
    others[2].path = test_path("symbolic link");
    assert_int_equal(link(f->path.text, others[1].path.text), 0);
    assert_int_equal(symlink(f->path.text, others[2].path.text), 0);
    for (size_t i = 0; i < COUNT_OF(others); i++) {
        fixture_open(&others[i]);
        assert_int_equal(stats_of(f->store).handles, 2 + i);
    }
    for (size_t i = 0; i < COUNT_OF(others); i++) {
        put_number(others[i].map, 0, i);
        assert_int_equal(get_number(f->map, 0), i);
        assert_int_equal(get_number(others[COUNT_OF(others) - 1].map, 0), i);
        fixture_leave(&others[i]);

        /* A classic POSIX lock would be lost with any close in its process. */
        refused(rkv_compact(others[i].path.text, NULL), RKV_BUSY, "alone");
    }
    assert_int_equal(stats_of(f->store).handles, 1);
}

static void the_first_handle_need_not_be_the_last(void **state)
{
    struct fixture *f = *state;
    for (uint64_t turn = 0; turn < 20; turn++) {
        put_range(f->map, 100 * (turn + 1), turn, 100);
        const struct fixture next = fixture_join(f);
        fixture_leave(f);
        *f = next;
        assert_int_equal(get_number(f->map, 100 * turn), turn);
    }
    assert_int_equal(stats_of(f->store).leaked_bytes, 0);
}

static void overwrite_and_drop(struct fixture *f)
{
    for (uint64_t value = 1; value <= 20; value++) {
        put_range(f->map, 500, value, 1000);
        must(rkv_sync(f->store));
    }
    must(rkv_map_drop(f->map));
    must(rkv_sync(f->store));
    put_range(open_map(f->store, "new", f->kind), 2000, 99, 1000);
}

static void a_snapshot_holds_against_another_process(void **state)
{
    struct fixture *f = *state;
    put_range(f->map, 500, 0, 1000);
    rkv_snapshot *snapshot = begin_snapshot(f->store);
    holder_close(holder_start(f, for_writing(), overwrite_and_drop));
    for (uint64_t key = 0; key < 500; key++)
        assert_int_equal(snapshot_number(snapshot, f->map, key), 0);
    must(rkv_snapshot_end(snapshot));

    rkv_map *made = NULL;
    expect(rkv_put(f->map, "k", 1, "v", 1), RKV_NO_MAP);
    must(rkv_map_find(f->store, "new", NULL, &made));
    assert_int_equal(count_by_scan(made), 2000);
}

static void a_reader_leaves_a_closed_file_byte_for_byte(void **state)
{
    struct fixture *f = *state;
    put_range(f->map, 1000, 7, 100);
    fixture_close(f);
    const uint64_t digest = file_digest(f->path.text);
    f->options = for_reading();
    for (int others = 0; others < 3; others++) {
        fixture_open(f);
        const pid_t other = others > 0 ? holder_start(f, for_reading(), NULL) : 0;
        assert_int_equal(count_by_scan(f->map), 1000);
        must(rkv_sync(f->store));
        if (others == 1)
            holder_close(other);
        if (others == 2)
            kill_child(other);
        fixture_close(f);
        assert_int_equal(file_digest(f->path.text), digest);
    }
}

static void write_twice(struct fixture *f)
{
    put_range(f->map, 1000, 1, 100);
    put_range(f->map, 1000, 2, 100);
}

static void a_reader_that_is_last_out_closes_the_file(void **state)
{
    struct fixture *f = *state;
    f->options = for_reading();
    fixture_reopen(f);
    const pid_t writer = holder_start(f, for_writing(), write_twice);

    /* So the writer has to leave old records behind. */
    rkv_snapshot *snapshot = begin_snapshot(f->store);
    holder_close(holder_start(f, for_writing(), write_twice));
    holder_close(writer);
    assert_true(stats_of(f->store).held_bytes > 0);
    must(rkv_snapshot_end(snapshot));
    assert_int_equal(get_number(f->map, 999), 2);
    fixture_close(f);
}

static void a_sync_covers_the_writes_of_every_handle(void **state)
{
    struct fixture *f = *state;
    f->options.checkpoint_ms = 0;
    put_range(f->map, 1000, 0, 100);
    fixture_reopen(f);
    const pid_t writer = holder_start(f, for_writing(), write_twice);

    /* What a checkpoint sees is held until the next one. */
    assert_true(stats_of(f->store).held_bytes > 0);
    await(rkv_sync(f->store) == RKV_OK && stats_of(f->store).held_bytes == 0);
    holder_close(writer);
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        ON_HASH(handles_by_any_path_see_one_store),
        ON_BOTH(the_first_handle_need_not_be_the_last),
        ON_BOTH(a_snapshot_holds_against_another_process),
        ON_BOTH(a_reader_leaves_a_closed_file_byte_for_byte),
        ON_BOTH(a_reader_that_is_last_out_closes_the_file),
        ON_HASH(a_sync_covers_the_writes_of_every_handle),
    };
    return RUN_TESTS(tests, argv);
}
