/* A wrong call gets a status and a message that names the cause, and changes nothing. */
#include "kv/fixture.h"

#include "base/store.h"

#define INVALID(call, words) refused(call, RKV_INVALID, words)
#define TOO_BIG(call, words) refused(call, RKV_TOO_BIG, words)

/* One handle of each sort, on a map with one record. */
struct handles {
    rkv_store *store;
    rkv_map *map;
    rkv_snapshot *snapshot;
    rkv_cursor *cursor;
    rkv_txn *txn;
    const char *path;
};

static char text[RKV_MAX_KEY_SIZE + 1];
static size_t size;
static rkv_bytes bytes;

/* Any call notes the time in the header, for the quick open. */
static uint64_t digest_without_time(const struct handles *h)
{
    atomic_store(h->store->view->stored_at, 0);
    return file_digest(h->path);
}

/* The handles must still work afterwards, and the transaction must have nothing to write. */
static void assert_changes_nothing(struct fixture *f, void (*misuse)(const struct handles *))
{
    put_number(f->map, 1, 1);
    f->options.checkpoint_ms = 0;
    fixture_reopen(f);
    struct handles h = {f->store,    f->map, begin_snapshot(f->store), NULL, begin_txn(f->store),
                        f->path.text};
    must(rkv_cursor_open(h.snapshot, h.map, &h.cursor));
    const uint64_t before = digest_without_time(&h);
    misuse(&h);
    assert_int_equal(digest_without_time(&h), before);

    must(rkv_cursor_next(h.cursor, NULL, NULL));
    rkv_cursor_close(h.cursor);
    must(rkv_snapshot_end(h.snapshot));
    must(rkv_txn_commit(h.txn));
    assert_int_equal(stats_of(f->store).records, 1);
    assert_int_equal(get_number(f->map, 1), 1);
}

static bool never_visit(void *context, const void *key, size_t key_size, const void *value,
                        size_t value_size)
{
    (void)context, (void)key, (void)key_size, (void)value, (void)value_size;
    fail();
    return false;
}

static void pass_null_handles(const struct handles *h)
{
    rkv_map *map = NULL;
    rkv_snapshot *snapshot = NULL;
    rkv_cursor *cursor = NULL;
    rkv_txn *txn = NULL;
    INVALID(rkv_close(NULL), "store is NULL");
    INVALID(rkv_sync(NULL), "store is NULL");
    INVALID(rkv_stat(NULL, &(rkv_stats)RKV_STATS_INIT), "store is NULL");
    INVALID(rkv_backup(NULL, h->path, NULL), "store is NULL");
    INVALID(rkv_map_open(NULL, "map", RKV_HASH, &map), "store is NULL");
    INVALID(rkv_map_find(NULL, "map", NULL, &map), "store is NULL");
    INVALID(rkv_map_list(NULL, NULL, NULL), "is NULL");
    INVALID(rkv_snapshot_begin(NULL, &snapshot), "store is NULL");
    INVALID(rkv_txn_begin(NULL, &txn), "store is NULL");

    INVALID(rkv_map_clear(NULL), "map is NULL");
    INVALID(rkv_map_drop(NULL), "map is NULL");
    INVALID(rkv_map_stat(NULL, &(rkv_map_stats)RKV_MAP_STATS_INIT), "map is NULL");
    INVALID(rkv_get(NULL, "k", 1, text, 1, &size), "map is NULL");
    INVALID(rkv_get_many(NULL, NULL, 0), "map is NULL");
    INVALID(rkv_put(NULL, "k", 1, "v", 1), "map is NULL");
    INVALID(rkv_delete(NULL, "k", 1), "map is NULL");
    INVALID(rkv_put_if_absent(NULL, "k", 1, "v", 1), "map is NULL");
    INVALID(rkv_compare_and_swap(NULL, "k", 1, "v", 1, "w", 1), "map is NULL");
    INVALID(rkv_compare_and_delete(NULL, "k", 1, "v", 1), "map is NULL");
    INVALID(rkv_scan(NULL, NULL, 0, NULL, 0, never_visit, NULL), "map is NULL");
    INVALID(rkv_snapshot_get(h->snapshot, NULL, "k", 1, &bytes), "map is NULL");
    INVALID(rkv_cursor_open(h->snapshot, NULL, &cursor), "map is NULL");
    INVALID(rkv_txn_get(h->txn, NULL, "k", 1, text, 1, &size), "map is NULL");
    INVALID(rkv_txn_put(h->txn, NULL, "k", 1, "v", 1), "map is NULL");
    INVALID(rkv_txn_delete(h->txn, NULL, "k", 1), "map is NULL");

    INVALID(rkv_snapshot_end(NULL), "snapshot is NULL");
    INVALID(rkv_snapshot_get(NULL, h->map, "k", 1, &bytes), "snapshot is NULL");
    INVALID(rkv_snapshot_maps(NULL, NULL, NULL), "is NULL");
    INVALID(rkv_cursor_open(NULL, h->map, &cursor), "snapshot is NULL");
    INVALID(rkv_cursor_prefix(NULL, "k", 1), "cursor is NULL");
    INVALID(rkv_cursor_first(NULL, NULL, NULL), "cursor is NULL");
    INVALID(rkv_cursor_last(NULL, NULL, NULL), "cursor is NULL");
    INVALID(rkv_cursor_next(NULL, NULL, NULL), "cursor is NULL");
    INVALID(rkv_cursor_previous(NULL, NULL, NULL), "cursor is NULL");
    INVALID(rkv_cursor_seek(NULL, "k", 1, NULL, NULL), "cursor is NULL");
    INVALID(rkv_txn_get(NULL, h->map, "k", 1, text, 1, &size), "txn is NULL");
    INVALID(rkv_txn_put(NULL, h->map, "k", 1, "v", 1), "txn is NULL");
    INVALID(rkv_txn_delete(NULL, h->map, "k", 1), "txn is NULL");
    INVALID(rkv_txn_commit(NULL), "txn is NULL");
    rkv_cursor_close(NULL);
    rkv_txn_abort(NULL);
}

static void pass_null_arguments(const struct handles *h)
{
    rkv_map *map = NULL;
    INVALID(rkv_map_open(h->store, NULL, RKV_HASH, &map), "name is NULL");
    INVALID(rkv_map_open(h->store, "new", RKV_HASH, NULL), "map is NULL");
    INVALID(rkv_map_find(h->store, NULL, NULL, &map), "name is NULL");
    INVALID(rkv_map_find(h->store, "map", NULL, NULL), "map is NULL");
    INVALID(rkv_map_list(h->store, NULL, NULL), "visit is NULL");
    INVALID(rkv_snapshot_maps(h->snapshot, NULL, NULL), "visit is NULL");
    INVALID(rkv_scan(h->map, NULL, 0, NULL, 0, NULL, NULL), "visit is NULL");
    INVALID(rkv_stat(h->store, NULL), "RKV_STATS_INIT");
    INVALID(rkv_stat(h->store, &(rkv_stats){0}), "RKV_STATS_INIT");
    INVALID(rkv_map_stat(h->map, NULL), "RKV_MAP_STATS_INIT");
    INVALID(rkv_check(h->path, NULL, &(rkv_report){0}), "RKV_REPORT_INIT");
    INVALID(rkv_check(NULL, NULL, NULL), "path is NULL");
    INVALID(rkv_compact(NULL, NULL), "path is NULL");
    INVALID(rkv_backup(h->store, NULL, NULL), "new_path is NULL");
    INVALID(rkv_snapshot_begin(h->store, NULL), "snapshot is NULL");
    INVALID(rkv_cursor_open(h->snapshot, h->map, NULL), "cursor is NULL");
    INVALID(rkv_txn_begin(h->store, NULL), "txn is NULL");
    INVALID(rkv_txn_run(h->store, NULL, NULL), "body is NULL");

    INVALID(rkv_get(h->map, NULL, 1, text, 1, &size), "key is NULL");
    INVALID(rkv_get(h->map, "k", 1, NULL, 1, &size), "buffer is NULL");
    INVALID(rkv_get(h->map, "k", 1, text, 1, NULL), "value_size is NULL");
    INVALID(rkv_get_many(h->map, NULL, 1), "lookups is NULL");
    INVALID(rkv_get_many(h->map, &(rkv_lookup){.key_size = 1}, 1), "key is NULL");
    INVALID(rkv_put(h->map, NULL, 1, "v", 1), "key is NULL");
    INVALID(rkv_put(h->map, "k", 1, NULL, 1), "value is NULL");
    INVALID(rkv_delete(h->map, NULL, 1), "key is NULL");
    INVALID(rkv_compare_and_delete(h->map, "k", 1, NULL, 1), "expected value is NULL");
    INVALID(rkv_snapshot_get(h->snapshot, h->map, NULL, 1, &bytes), "key is NULL");
    INVALID(rkv_snapshot_get(h->snapshot, h->map, "k", 1, NULL), "value is NULL");
    INVALID(rkv_cursor_prefix(h->cursor, NULL, 1), "prefix is NULL");
    INVALID(rkv_cursor_seek(h->cursor, NULL, 1, NULL, NULL), "target is NULL");
    INVALID(rkv_txn_get(h->txn, h->map, "k", 1, NULL, 1, &size), "buffer is NULL");
    INVALID(rkv_txn_put(h->txn, h->map, NULL, 1, "v", 1), "key is NULL");
    INVALID(rkv_txn_put(h->txn, h->map, "k", 1, NULL, 1), "value is NULL");
}

static void null_is_invalid(void **state)
{
    assert_changes_nothing(*state, pass_null_handles);
    assert_changes_nothing(*state, pass_null_arguments);
}

/* A value that is too big is refused without being read. */
static void pass_the_limits(const struct handles *h)
{
    const size_t past = (size_t)RKV_MAX_VALUE_SIZE + 1;
    TOO_BIG(rkv_put(h->map, text, sizeof text, "v", 1), "key has 65536 bytes");
    TOO_BIG(rkv_get(h->map, text, sizeof text, text, 1, &size), "limit is 65535");
    TOO_BIG(rkv_delete(h->map, text, sizeof text), h->path);
    TOO_BIG(rkv_put_if_absent(h->map, text, SIZE_MAX, "v", 1), "key");
    TOO_BIG(rkv_snapshot_get(h->snapshot, h->map, text, sizeof text, &bytes), "key");
    TOO_BIG(rkv_txn_get(h->txn, h->map, text, sizeof text, text, 1, &size), "key");
    TOO_BIG(rkv_txn_put(h->txn, h->map, text, sizeof text, "v", 1), "key");
    TOO_BIG(rkv_txn_delete(h->txn, h->map, text, sizeof text), "key");
    TOO_BIG(rkv_put(h->map, "k", 1, text, past), "value has 2147483648 bytes");
    TOO_BIG(rkv_put(h->map, "k", 1, text, SIZE_MAX), "value");
    TOO_BIG(rkv_compare_and_swap(h->map, "k", 1, "v", 1, text, past), "value");
    TOO_BIG(rkv_txn_put(h->txn, h->map, "k", 1, text, past), "value");
}

static void past_a_limit_is_too_big(void **state)
{
    struct fixture *f = *state;
    assert_changes_nothing(f, pass_the_limits);

    rkv_map *map = NULL;
    char name[RKV_MAX_NAME_SIZE + 2] = "";
    memset(name, 'n', RKV_MAX_NAME_SIZE + 1);
    TOO_BIG(rkv_map_open(f->store, name, f->kind, &map), "name has 1024 bytes");
    must(rkv_map_open(f->store, name + 1, f->kind, &map));
    assert_int_equal(stats_of(f->store).maps, 2);
}

static void ask_a_hash_map_for_order(const struct handles *h)
{
    refused(rkv_cursor_last(h->cursor, NULL, NULL), RKV_WRONG_KIND, "no order");
    refused(rkv_cursor_previous(h->cursor, NULL, NULL), RKV_WRONG_KIND, "no order");
    refused(rkv_cursor_seek(h->cursor, "k", 1, NULL, NULL), RKV_WRONG_KIND, "no order");
    refused(rkv_cursor_prefix(h->cursor, "k", 1), RKV_WRONG_KIND, "no order");
}

static void a_hash_map_has_no_order(void **state)
{
    struct fixture *f = *state;
    assert_changes_nothing(f, ask_a_hash_map_for_order);
    refused(rkv_scan(f->map, "", 0, NULL, 0, never_visit, NULL), RKV_WRONG_KIND, "no order");
    refused(rkv_scan(f->map, NULL, 0, "k", 1, never_visit, NULL), RKV_WRONG_KIND, "no order");
}

static void open_as_another_kind(const struct handles *h)
{
    rkv_map *map = h->map;
    const rkv_kind kind = map_stats_of(map).kind;
    refused(rkv_map_open(h->store, "map", other_kind(kind), &map), RKV_WRONG_KIND,
            kind == RKV_HASH ? "\"map\" is a hash map" : "\"map\" is a skiplist");
    assert_null(map);
    INVALID(rkv_map_open(h->store, "new", (rkv_kind)9, &map), "kind of map 9");
}

static void a_map_keeps_its_kind(void **state)
{
    assert_changes_nothing(*state, open_as_another_kind);
}

static void use_a_foreign_map(const struct handles *h)
{
    rkv_store *other = NULL;
    rkv_cursor *cursor = NULL;
    must(rkv_open(test_path("other").text, NULL, &other));
    rkv_map *map = open_map(other, "map", RKV_HASH);
    INVALID(rkv_snapshot_get(h->snapshot, map, "k", 1, &bytes), "another store");
    INVALID(rkv_cursor_open(h->snapshot, map, &cursor), "another store");
    INVALID(rkv_txn_get(h->txn, map, "k", 1, text, 1, &size), "another store");
    INVALID(rkv_txn_put(h->txn, map, "k", 1, "v", 1), "another store");
    INVALID(rkv_txn_delete(h->txn, map, "k", 1), "another store");
    must(rkv_close(other));
}

static void a_map_of_another_store_is_invalid(void **state)
{
    assert_changes_nothing(*state, use_a_foreign_map);
}

static void end_too_early(const struct handles *h)
{
    refused(rkv_snapshot_end(h->snapshot), RKV_BUSY, "cursor");
    refused(rkv_close(h->store), RKV_BUSY, h->path);
}

static bool close_in_a_visitor(void *store, const void *key, size_t key_size, const void *value,
                               size_t value_size)
{
    (void)key, (void)key_size, (void)value, (void)value_size;
    refused(rkv_close(store), RKV_BUSY, "scan");
    return true;
}

static void what_is_in_use_cannot_be_ended(void **state)
{
    struct fixture *f = *state;
    assert_changes_nothing(f, end_too_early);
    must(rkv_scan(f->map, NULL, 0, NULL, 0, close_in_a_visitor, f->store));

    rkv_snapshot *snapshot = begin_snapshot(f->store);
    refused(rkv_close(f->store), RKV_BUSY, "snapshot");
    must(rkv_snapshot_end(snapshot));
    rkv_txn *txn = begin_txn(f->store);
    txn_put_number(txn, f->map, 2, 2);
    refused(rkv_close(f->store), RKV_BUSY, "transaction");
    must(rkv_txn_commit(txn));
    assert_int_equal(get_number(f->map, 2), 2);
}

static void a_dropped_map_is_no_map(void **state)
{
    struct fixture *f = *state;
    rkv_map *other = open_map(f->store, "other", f->kind);
    rkv_txn *txn = begin_txn(f->store);
    txn_put_number(txn, other, 1, 1);
    txn_put_number(txn, f->map, 1, 1);
    must(rkv_map_drop(f->map));
    refused(rkv_txn_commit(txn), RKV_NO_MAP, "\"map\"");
    assert_int_equal(count_by_scan(other), 0);

    refused(rkv_get(f->map, "k", 1, text, 1, &size), RKV_NO_MAP, "\"map\"");
    refused(rkv_get_many(f->map, &(rkv_lookup){0}, 1), RKV_NO_MAP, "\"map\"");
    refused(rkv_put(f->map, "k", 1, "v", 1), RKV_NO_MAP, f->path.text);
    expect(rkv_delete(f->map, "k", 1), RKV_NO_MAP);
    expect(rkv_scan(f->map, NULL, 0, NULL, 0, never_visit, NULL), RKV_NO_MAP);
    expect(rkv_map_stat(f->map, &(rkv_map_stats)RKV_MAP_STATS_INIT), RKV_NO_MAP);
    expect(rkv_map_clear(f->map), RKV_NO_MAP);
    expect(rkv_map_drop(f->map), RKV_NO_MAP);
    txn = begin_txn(f->store);
    expect(rkv_txn_get(txn, f->map, "k", 1, text, 1, &size), RKV_NO_MAP);
    expect(rkv_txn_put(txn, f->map, "k", 1, "v", 1), RKV_NO_MAP);
    must(rkv_txn_commit(txn));
}

static void fail_elsewhere(void *context, size_t index)
{
    (void)context, (void)index;
    require(strstr(rkv_error_message(), "NULL") == NULL);
    INVALID(rkv_txn_commit(NULL), "txn is NULL");
}

static void a_message_belongs_to_its_thread(void **state)
{
    (void)state;
    const rkv_status status = rkv_sync(NULL);
    run_threads(1, fail_elsewhere, NULL);
    INVALID(status, "store is NULL");
    assert_int_equal(rkv_error_number(), 0);
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        ON_SKIPLIST(null_is_invalid),
        ON_BOTH(past_a_limit_is_too_big),
        ON_HASH(a_hash_map_has_no_order),
        ON_BOTH(a_map_keeps_its_kind),
        ON_HASH(a_map_of_another_store_is_invalid),
        ON_HASH(what_is_in_use_cannot_be_ended),
        ON_BOTH(a_dropped_map_is_no_map),
        ON_HASH(a_message_belongs_to_its_thread),
    };
    return RUN_TESTS(tests, argv);
}
