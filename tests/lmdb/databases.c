/* What random calls seldom reach, what is refused, and how the store looks to rkv's own calls. */
#include "lmdb/fixture.h"

#include <rkv/rkv.h>

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    MANY = 5000 /* duplicates of 4 bytes fill several pages */
};

struct scene {
    struct test_path directory;
    MDB_env *env;
    MDB_txn *txn;
    MDB_dbi dbi;
};

static struct scene begin_scene(const char *name, unsigned flags)
{
    struct scene scene = {.directory = new_directory("scene")};
    scene.env = open_env(&scene.directory, MDB_NOSYNC | MDB_NOTLS);
    scene.txn = begin(scene.env, 0);
    scene.dbi = open_database(scene.txn, name, flags | MDB_CREATE);
    return scene;
}

static void commit_and_begin(struct scene *scene, unsigned flags)
{
    assert_done(mdb->txn_commit(scene->txn));
    scene->txn = begin(scene->env, flags);
}

static void end_scene(const struct scene *scene)
{
    mdb->txn_abort(scene->txn);
    mdb->env_close(scene->env);
}

static MDB_cursor *open_cursor(const struct scene *scene)
{
    MDB_cursor *cursor = NULL;
    assert_done(mdb->cursor_open(scene->txn, scene->dbi, &cursor));
    return cursor;
}

static void put_many(const struct scene *scene, const char *name)
{
    static unsigned numbers[MANY];
    for (unsigned i = 0; i < MANY; i++)
        numbers[i] = i;
    MDB_cursor *cursor = open_cursor(scene);
    MDB_val key = text(name), values[2] = {{sizeof *numbers, numbers}, {MANY, NULL}};
    assert_done(mdb->cursor_put(cursor, &key, values, MDB_MULTIPLE));
    assert_int_equal(values[1].mv_size, MANY);
    mdb->cursor_close(cursor);
}

/* Gives how many numbers the page has. */
static unsigned expect_run(MDB_val page, unsigned first)
{
    const unsigned count = (unsigned)(page.mv_size / sizeof first);
    for (unsigned i = 0, number = first; i < count; i++, number++)
        assert_memory_equal((const char *)page.mv_data + i * sizeof number, &number, sizeof number);
    return count;
}

static void pages_of_duplicates_cover_them_both_ways(void **state)
{
    (void)state;
    struct scene scene = begin_scene("sets", MDB_DUPSORT | MDB_DUPFIXED | MDB_INTEGERDUP);
    put_many(&scene, "a");
    put_many(&scene, "b");
    commit_and_begin(&scene, MDB_RDONLY);
    MDB_cursor *cursor = open_cursor(&scene);
    MDB_val key = text("a"), page, first_page;
    assert_done(mdb->cursor_get(cursor, &key, &page, MDB_SET));
    assert_done(mdb->cursor_get(cursor, &key, &first_page, MDB_GET_MULTIPLE));
    unsigned seen = expect_run(first_page, 0), last_count = seen;
    while (mdb->cursor_get(cursor, &key, &page, MDB_NEXT_MULTIPLE) == MDB_SUCCESS)
        seen += last_count = expect_run(page, seen);
    assert_int_equal(seen, MANY);

    seen -= last_count;
    while (mdb->cursor_get(cursor, &key, &page, MDB_PREV_MULTIPLE) == MDB_SUCCESS) {
        seen -= (unsigned)(page.mv_size / sizeof seen);
        expect_run(page, seen);
    }
    assert_int_equal(seen, 0);
    mdb->cursor_close(cursor);
    assert_true(expect_run(first_page, 0) > 1);
    end_scene(&scene);
}

static void a_cursor_deletes_all_that_it_passes(void **state)
{
    (void)state;
    struct scene scene = begin_scene("sets", MDB_DUPSORT | MDB_DUPFIXED | MDB_INTEGERDUP);
    put_many(&scene, "a");
    commit_and_begin(&scene, 0);
    put_many(&scene, "b");
    MDB_cursor *cursor = open_cursor(&scene);
    MDB_val key, value;
    for (unsigned i = 0; i < 2 * MANY; i++) {
        assert_done(mdb->cursor_get(cursor, &key, &value, MDB_NEXT));
        expect_run(value, i % MANY);
        assert_done(mdb->cursor_del(cursor, 0));
    }
    assert_code(mdb->cursor_get(cursor, &key, &value, MDB_NEXT), MDB_NOTFOUND);
    assert_int_equal(entries(scene.txn, scene.dbi), 0);
    end_scene(&scene);
}

static void a_reserved_value_may_be_filled_after_reads(void **state)
{
    (void)state;
    struct scene scene = begin_scene("fruit", MDB_REVERSEKEY);
    MDB_val key = text("pear"), room = {4, NULL}, other = text("plum");
    assert_done(mdb->put(scene.txn, scene.dbi, &key, &room, MDB_RESERVE));
    assert_value(scene.txn, scene.dbi, "plum", NULL);
    memcpy(room.mv_data, "hard", 4);
    assert_value(scene.txn, scene.dbi, "pear", "hard");
    memcpy(room.mv_data, "ripe", 4);
    assert_done(mdb->put(scene.txn, scene.dbi, &other, &room, 0));
    commit_and_begin(&scene, MDB_RDONLY);
    assert_value(scene.txn, scene.dbi, "pear", "ripe");
    assert_value(scene.txn, scene.dbi, "plum", "ripe");
    end_scene(&scene);
}

static void a_readers_pointers_outlast_its_cursor_and_later_commits(void **state)
{
    (void)state;
    struct scene scene = begin_scene("fruit", MDB_REVERSEKEY | MDB_DUPSORT | MDB_REVERSEDUP);
    assert_done(put(scene.txn, scene.dbi, "pear", "ripe"));
    assert_done(put(scene.txn, scene.dbi, "kiwis", "green"));
    commit_and_begin(&scene, MDB_RDONLY);
    MDB_cursor *cursor = open_cursor(&scene);
    MDB_val key, value, other_key, other_value;
    assert_done(mdb->cursor_get(cursor, &key, &value, MDB_FIRST));
    assert_done(mdb->cursor_get(cursor, &other_key, &other_value, MDB_NEXT));
    mdb->cursor_close(cursor);

    for (unsigned round = 0; round < 300; round++) {
        MDB_txn *writer = begin(scene.env, 0);
        assert_done(mdb->drop(writer, scene.dbi, false));
        assert_done(put(writer, scene.dbi, "lime", "sour"));
        assert_done(mdb->txn_commit(writer));
    }
    assert_memory_equal(key.mv_data, "pear", 4);
    assert_memory_equal(value.mv_data, "ripe", 4);
    assert_int_equal(entries(scene.txn, scene.dbi), 2);
    end_scene(&scene);
}

static void a_handle_notices_what_another_has_done(void **state)
{
    (void)state;
    struct scene scene = begin_scene("fruit", 0);
    assert_done(put(scene.txn, scene.dbi, "pear", "ripe"));
    assert_done(mdb->txn_commit(scene.txn));

    MDB_env *other = open_env(&scene.directory, MDB_NOSYNC | MDB_NOTLS);
    MDB_txn *txn = begin(other, 0);
    assert_done(mdb->drop(txn, open_database(txn, "fruit", 0), true));
    assert_done(mdb->txn_commit(txn));
    scene.txn = begin(scene.env, MDB_RDONLY);
    assert_value(scene.txn, scene.dbi, "pear", NULL);

    txn = begin(other, 0);
    assert_done(put(txn, open_database(txn, "fruit", MDB_CREATE | MDB_DUPSORT), "pear", "green"));
    assert_done(mdb->txn_commit(txn));
    commit_and_begin(&scene, MDB_RDONLY);
    MDB_val key = text("pear"), value;
    assert_code(mdb->get(scene.txn, scene.dbi, &key, &value), MDB_INCOMPATIBLE);
    mdb->env_close(other);
    end_scene(&scene);
}

static void an_empty_duplicate_must_be_the_first(void **state)
{
    (void)state;
    struct scene scene = begin_scene("sets", MDB_DUPSORT);
    assert_done(put(scene.txn, scene.dbi, "plum", ""));
    assert_value(scene.txn, scene.dbi, "plum", "");
    assert_done(put(scene.txn, scene.dbi, "pear", "ripe"));
    assert_done(put(scene.txn, scene.dbi, "pear", "green"));
    assert_code(put(scene.txn, scene.dbi, "pear", ""), MDB_BAD_VALSIZE);
    MDB_val key = text("pear"), value = text("");
    assert_code(mdb->cursor_get(open_cursor(&scene), &key, &value, MDB_GET_BOTH_RANGE),
                MDB_BAD_VALSIZE);
    assert_int_equal(entries(scene.txn, scene.dbi), 3);
    end_scene(&scene);
}

static void a_cursor_keeps_its_place_through_a_reset(void **state)
{
    (void)state;
    struct scene scene = begin_scene("fruit", 0);
    assert_done(put(scene.txn, scene.dbi, "pear", "ripe"));
    assert_done(put(scene.txn, scene.dbi, "plum", "blue"));
    commit_and_begin(&scene, MDB_RDONLY);
    MDB_cursor *cursor = open_cursor(&scene);
    MDB_val key, value;
    assert_done(mdb->cursor_get(cursor, &key, &value, MDB_FIRST));
    mdb->txn_reset(scene.txn);
    assert_code(mdb->cursor_get(cursor, &key, &value, MDB_NEXT), MDB_BAD_TXN);
    assert_done(mdb->txn_renew(scene.txn));
    assert_done(mdb->cursor_get(cursor, &key, &value, MDB_NEXT));
    assert_memory_equal(key.mv_data, "plum", 4);
    mdb->cursor_close(cursor);
    end_scene(&scene);
}

static void a_closed_handle_cannot_commit(void **state)
{
    (void)state;
    struct scene scene = begin_scene("fruit", 0);
    commit_and_begin(&scene, 0);
    assert_done(put(scene.txn, scene.dbi, "pear", "ripe"));
    mdb->dbi_close(scene.env, scene.dbi);
    assert_code(mdb->txn_commit(scene.txn), MDB_BAD_DBI);
    scene.txn = begin(scene.env, MDB_RDONLY);
    assert_code(put(scene.txn, scene.dbi, "pear", "ripe"), EINVAL);
    assert_value(scene.txn, open_database(scene.txn, "fruit", 0), "pear", NULL);
    end_scene(&scene);
}

/* ---- What only our library does ---- */

static int compare_sizes(const MDB_val *a, const MDB_val *b)
{
    return (a->mv_size > b->mv_size) - (a->mv_size < b->mv_size);
}

static void a_comparator_is_refused_even_if_that_is_ignored(void **state)
{
    (void)state;
    struct scene scene = begin_scene("fruit", 0);
    assert_done(mdb_set_dupsort(scene.txn, scene.dbi, compare_sizes)); /* It has no effect. */
    assert_code(mdb_set_compare(scene.txn, scene.dbi, compare_sizes), ENOTSUP);
    assert_non_null(strstr(mdb_strerror(ENOTSUP), "comparators"));
    assert_code(put(scene.txn, scene.dbi, "pear", "ripe"), ENOTSUP);

    const MDB_dbi sets = open_database(scene.txn, "sets", MDB_CREATE | MDB_DUPSORT);
    assert_code(mdb_set_dupsort(scene.txn, sets, compare_sizes), ENOTSUP);
    commit_and_begin(&scene, MDB_RDONLY);
    MDB_cursor *cursor = NULL;
    assert_code(mdb_cursor_open(scene.txn, sets, &cursor), ENOTSUP);
    end_scene(&scene);
}

static void the_main_database_keeps_its_order(void **state)
{
    (void)state;
    struct scene scene = begin_scene(NULL, 0);
    assert_done(put(scene.txn, scene.dbi, "pear", "ripe"));
    assert_code(mdb_dbi_open(scene.txn, NULL, MDB_REVERSEKEY, &scene.dbi), ENOTSUP);
    assert_value(scene.txn, scene.dbi, "pear", "ripe");
    end_scene(&scene);
}

static rkv_map *open_map(rkv_store *store, const char *name, rkv_kind kind)
{
    rkv_map *map = NULL;
    assert_int_equal(rkv_map_open(store, name, kind, &map), RKV_OK);
    return map;
}

static void expect_record(rkv_store *store, const char *name, const char *key, const char *value)
{
    void *found = NULL;
    size_t size = 0;
    assert_int_equal(
        rkv_get_alloc(open_map(store, name, RKV_SKIPLIST), key, strlen(key), &found, &size),
        RKV_OK);
    assert_string_equal(found, value);
    free(found);
}

static void both_interfaces_share_the_store(void **state)
{
    (void)state;
    struct scene scene = begin_scene("fruit", 0);
    assert_done(put(scene.txn, scene.dbi, "pear", "ripe"));
    assert_done(put(scene.txn, open_database(scene.txn, NULL, 0), "where", "main"));
    assert_done(put(scene.txn, open_database(scene.txn, "default", MDB_CREATE), "where", "named"));
    assert_done(mdb_txn_commit(scene.txn));

    rkv_store *store = NULL;
    assert_int_equal(rkv_open(path_in(&scene.directory, "data.mdb").text, NULL, &store), RKV_OK);
    expect_record(store, "fruit", "pear", "ripe");
    expect_record(store, "default", "where", "main");
    expect_record(store, "lmdb::default", "where", "named");
    rkv_map *fruit = open_map(store, "fruit", RKV_SKIPLIST);
    assert_int_equal(rkv_put(fruit, "plum", 4, "blue", 4), RKV_OK);
    assert_int_equal(rkv_put(open_map(store, "nuts", RKV_SKIPLIST), "a", 1, "b", 1), RKV_OK);
    open_map(store, "hashed", RKV_HASH);

    scene.txn = begin(scene.env, MDB_RDONLY);
    MDB_dbi dbi = open_database(scene.txn, "nuts", 0);
    assert_value(scene.txn, dbi, "a", "b");
    assert_int_equal(entries(scene.txn, dbi), 1);
    assert_int_equal(entries(scene.txn, scene.dbi), 2);
    assert_code(mdb_dbi_open(scene.txn, "hashed", 0, &dbi), ENOTSUP);

    /* A writer corrects the counts. */
    commit_and_begin(&scene, 0);
    assert_done(put(scene.txn, scene.dbi, "lime", "sour"));
    assert_int_equal(entries(scene.txn, scene.dbi), 3);

    /* rkv's writers do not take the lock, but no update is lost. */
    assert_value(scene.txn, scene.dbi, "plum", "blue");
    assert_int_equal(rkv_put(fruit, "plum", 4, "gone", 4), RKV_OK);
    assert_code(mdb_txn_commit(scene.txn), EBUSY);
    assert_int_equal(rkv_close(store), RKV_OK);
    mdb_env_close(scene.env);
}

static void damage_is_reported(void **state)
{
    (void)state;
    struct scene scene = begin_scene(NULL, 0);
    assert_done(put(scene.txn, scene.dbi, "pear", "a value to be damaged"));
    commit_and_begin(&scene, MDB_RDONLY);
    end_scene(&scene);

    size_t size = 0;
    const struct test_path path = path_in(&scene.directory, "data.mdb");
    uint8_t *bytes = file_read(path.text, &size);
    for (uint8_t *at = bytes; (at = memmem(at, size - (size_t)(at - bytes), "damaged", 7)) != NULL;)
        *at = 'D';
    file_write(path.text, bytes, size);
    free(bytes);

    scene.env = open_env(&scene.directory, 0);
    scene.txn = begin(scene.env, MDB_RDONLY);
    MDB_val key = text("pear"), value;
    assert_code(mdb_get(scene.txn, scene.dbi, &key, &value), MDB_CORRUPTED);
    assert_non_null(strstr(mdb_strerror(MDB_CORRUPTED), "data.mdb"));
    end_scene(&scene);
}

static MDB_txn *begin_child(const struct scene *scene)
{
    MDB_txn *child = NULL;
    assert_done(mdb->txn_begin(scene->env, scene->txn, 0, &child));
    return child;
}

static MDB_val first_page(const struct scene *scene)
{
    MDB_cursor *cursor = open_cursor(scene);
    MDB_val key, page;
    assert_done(mdb->cursor_get(cursor, &key, &page, MDB_FIRST));
    assert_done(mdb->cursor_get(cursor, &key, &page, MDB_GET_MULTIPLE));
    mdb->cursor_close(cursor);
    return page;
}

static void a_page_follows_a_childs_updates_and_outlasts_those_of_other_databases(void **state)
{
    (void)state;
    struct scene scene = begin_scene("fixed", MDB_DUPSORT | MDB_DUPFIXED);
    const MDB_dbi other = open_database(scene.txn, "other", MDB_CREATE);
    assert_done(put(scene.txn, scene.dbi, "k", "aa"));
    assert_done(put(scene.txn, scene.dbi, "k", "cc"));
    commit_and_begin(&scene, 0);
    const MDB_val page = first_page(&scene);
    assert_done(put(scene.txn, other, "k", "v"));
    assert_memory_equal(page.mv_data, "aacc", 4);

    MDB_txn *child = begin_child(&scene);
    assert_done(put(child, scene.dbi, "k", "bb"));
    assert_done(mdb->txn_commit(child));
    assert_memory_equal(first_page(&scene).mv_data, "aabb", 4);
    end_scene(&scene);
}

static void a_reserved_value_outlasts_a_child_that_changes_nothing(void **state)
{
    (void)state;
    struct scene scene = begin_scene(NULL, 0);
    MDB_val key = text("k"), value = {4, NULL};
    assert_done(mdb->put(scene.txn, scene.dbi, &key, &value, MDB_RESERVE));
    mdb->txn_abort(begin_child(&scene));
    memcpy(value.mv_data, "late", 4);
    assert_value(scene.txn, scene.dbi, "k", "late");

    MDB_txn *child = begin_child(&scene);
    assert_done(put(child, scene.dbi, "k", "last"));
    assert_done(mdb->txn_commit(child));
    commit_and_begin(&scene, MDB_RDONLY);
    assert_value(scene.txn, scene.dbi, "k", "last");
    end_scene(&scene);
}

static void integer_keys_fill_the_map_no_sooner(void **state)
{
    (void)state;
    const struct test_path directory = new_directory("small");
    MDB_env *env = open_env(&directory, MDB_NOSYNC);
    assert_done(mdb->env_set_mapsize(env, (size_t)1 << 20));
    MDB_txn *txn = begin(env, 0);
    const MDB_dbi dbi = open_database(txn, "numbers", MDB_CREATE | MDB_INTEGERKEY);
    for (size_t number = 0; number < 37000; number++) {
        MDB_val key = {sizeof number, &number}, value = key;
        assert_done(mdb->put(txn, dbi, &key, &value, MDB_APPEND));
    }
    mdb->txn_abort(txn);
    mdb->env_close(env);
}

static void the_main_database_has_the_order_that_a_reader_gave_it(void **state)
{
    (void)state;
    struct scene scene = begin_scene(NULL, 0);
    commit_and_begin(&scene, MDB_RDONLY);
    open_database(scene.txn, NULL, MDB_REVERSEKEY);
    commit_and_begin(&scene, 0);
    assert_done(put(scene.txn, scene.dbi, "ab", "second"));
    assert_done(put(scene.txn, scene.dbi, "ba", "first"));
    MDB_val key, value;
    assert_done(mdb->cursor_get(open_cursor(&scene), &key, &value, MDB_FIRST));
    assert_memory_equal(key.mv_data, "ba", 2);
    end_scene(&scene);
}

static void a_copy_to_a_closed_pipe_raises_no_signal(void **state)
{
    (void)state;
    struct scene scene = begin_scene(NULL, 0);
    commit_and_begin(&scene, MDB_RDONLY);
    int ends[2];
    assert_true(pipe(ends) == 0 && close(ends[0]) == 0);
    assert_code(mdb->env_copyfd2(scene.env, ends[1], MDB_CP_COMPACT), EPIPE);
    assert_int_equal(close(ends[1]), 0);
    end_scene(&scene);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ON_BOTH(pages_of_duplicates_cover_them_both_ways),
        ON_BOTH(a_cursor_deletes_all_that_it_passes),
        ON_BOTH(a_reserved_value_may_be_filled_after_reads),
        ON_BOTH(a_readers_pointers_outlast_its_cursor_and_later_commits),
        ON_BOTH(a_handle_notices_what_another_has_done),
        ON_BOTH(an_empty_duplicate_must_be_the_first),
        ON_BOTH(a_cursor_keeps_its_place_through_a_reset),
        ON_BOTH(a_closed_handle_cannot_commit),
        ON_BOTH(a_page_follows_a_childs_updates_and_outlasts_those_of_other_databases),
        ON_BOTH(a_reserved_value_outlasts_a_child_that_changes_nothing),
        ON_BOTH(integer_keys_fill_the_map_no_sooner),
        ON_BOTH(the_main_database_has_the_order_that_a_reader_gave_it),
        ON_BOTH(a_copy_to_a_closed_pipe_raises_no_signal),
        ON_OURS(a_comparator_is_refused_even_if_that_is_ignored),
        ON_OURS(the_main_database_keeps_its_order),
        ON_OURS(both_interfaces_share_the_store),
        ON_OURS(damage_is_reported),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
