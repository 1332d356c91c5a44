/* The file system stops under an open store. A read then gives an answer or a status, not SIGBUS.
 */
#include "disk/fixture.h"
#include "sharing/wrap.h"

#include <fcntl.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum {
    KEYS = 1000,
    LARGE = 100000,
};

static uint8_t value[LARGE];

struct reader {
    rkv_store *store;
    rkv_map *map;
    rkv_snapshot *snapshot;
    rkv_cursor *cursor;
    rkv_txn *txn;
};

static struct reader open_store(const char *path, rkv_options options, rkv_kind kind)
{
    struct reader reader = {0};
    assert_ok(rkv_open(path, &options, &reader.store));
    assert_ok(rkv_map_open(reader.store, "map", kind, &reader.map));
    return reader;
}

static void put_all(rkv_map *map)
{
    for (uint32_t key = 0; key < KEYS; key++)
        assert_ok(rkv_put(map, &key, sizeof key, &key, sizeof key));
    assert_ok(rkv_put(map, "large", 5, value, sizeof value));
}

static void get_all(rkv_map *map)
{
    for (uint32_t key = 0; key < 2 * KEYS; key++) {
        uint32_t found = key;
        size_t size = 0;
        assert_int_equal(rkv_get(map, &key, sizeof key, &found, sizeof found, &size),
                         key < KEYS ? RKV_OK : RKV_NOT_FOUND);
        assert_int_equal(found, key);
    }
}

static bool go_on(void *context, const void *key, size_t key_size, const void *bytes, size_t size)
{
    (void)context, (void)key, (void)key_size, (void)bytes, (void)size;
    return true;
}

static bool go_on_listing(void *context, const char *name, rkv_kind kind, rkv_map *map)
{
    (void)context, (void)name, (void)kind, (void)map;
    return true;
}

#define answers_or_says_why(call) check_answer(call, #call)

static void check_answer(rkv_status status, const char *call)
{
    if (status != RKV_OK && (status != RKV_IO || !strstr(rkv_error_message(), "no more writes")))
        fail_msg("%s: %s: %s", call, rkv_strerror(status), rkv_error_message());
}

static void read_in_other_ways(const struct reader *r)
{
    size_t size = 0;
    rkv_bytes bytes;
    rkv_map *map = NULL;
    rkv_lookup lookup = {"large", 5, value, sizeof value, 0, RKV_OK};
    answers_or_says_why(rkv_get(r->map, "large", 5, value, sizeof value, &size));
    answers_or_says_why(rkv_get_many(r->map, &lookup, 1));
    answers_or_says_why(rkv_scan(r->map, NULL, 0, NULL, 0, go_on, NULL));
    answers_or_says_why(rkv_stat(r->store, &(rkv_stats)RKV_STATS_INIT));
    answers_or_says_why(rkv_map_stat(r->map, &(rkv_map_stats)RKV_MAP_STATS_INIT));
    answers_or_says_why(rkv_map_find(r->store, "map", NULL, &map));
    answers_or_says_why(rkv_map_wait(r->map, &(uint64_t){0}, 0));
    answers_or_says_why(rkv_get_lifetime(r->map, "large", 5, &(uint64_t){0}));
    answers_or_says_why(rkv_map_list(r->store, go_on_listing, NULL));
    answers_or_says_why(rkv_snapshot_get(r->snapshot, r->map, "large", 5, &bytes));
    answers_or_says_why(rkv_snapshot_maps(r->snapshot, go_on_listing, NULL));
    answers_or_says_why(rkv_cursor_first(r->cursor, &bytes, &bytes));
    answers_or_says_why(rkv_txn_get(r->txn, r->map, "large", 5, value, sizeof value, &size));
}

/* Leaves every page clean, and lets the coarse clock tick. */
static void shut_down(const struct disk *disk)
{
    const int file = open(disk->store, O_RDONLY);
    assert_int_equal(fsync(file), 0);
    assert_int_equal(close(file), 0);
    assert_no_failure(loop_cut_power(&disk->loop));
    assert_int_equal(nanosleep(&(struct timespec){0, 30000000}, NULL), 0);
}

static void read_through_a_shutdown(rkv_options options, rkv_kind kind)
{
    const struct disk *disk = disk_mount(XFS);
    struct reader r = open_store(disk->store, (rkv_options)RKV_OPTIONS_INIT, kind);
    put_all(r.map);
    assert_ok(rkv_close(r.store));

    r = open_store(disk->store, options, kind);
    if (!options.read_only)
        put_all(r.map);
    assert_ok(rkv_snapshot_begin(r.store, &r.snapshot));
    assert_ok(rkv_cursor_open(r.snapshot, r.map, &r.cursor));
    assert_ok(rkv_txn_begin(r.store, &r.txn));
    get_all(r.map);
    read_in_other_ways(&r);
    shut_down(disk);

    get_all(r.map);
    read_in_other_ways(&r);
    rkv_snapshot *snapshot = NULL;
    assert_int_equal(rkv_snapshot_begin(r.store, &snapshot), RKV_IO);
    assert_int_equal(rkv_sync(r.store), RKV_IO);
    answers_or_says_why(rkv_txn_commit(r.txn));
    rkv_cursor_close(r.cursor);
    assert_ok(rkv_snapshot_end(r.snapshot));
    assert_int_equal(rkv_close(r.store), options.read_only ? RKV_OK : RKV_IO);

    assert_no_failure(loop_remount(&disk->loop));
    r = open_store(disk->store, options, kind);
    get_all(r.map);
    assert_ok(rkv_close(r.store));
}

static void a_reader_outlives_its_file_system(void **state)
{
    (void)state;
    rkv_options options = RKV_OPTIONS_INIT;
    options.read_only = true;
    read_through_a_shutdown(options, RKV_HASH);
}

/* Its timer wakes after the shutdown, and finds writes to flush. */
static void so_does_a_writer_that_only_reads_from_then_on(void **state)
{
    (void)state;
    rkv_options options = RKV_OPTIONS_INIT;
    options.checkpoint_ms = 25;
    read_through_a_shutdown(options, RKV_SKIPLIST);
}

static const struct disk *doomed; /* It stops in the middle of the next sync. */

static void stop_if_doomed(void)
{
    if (doomed != NULL)
        shut_down(doomed);
    doomed = NULL;
}

WRAP(int, ralloc_os_sync_file, (int file))
{
    stop_if_doomed();
    return __real_ralloc_os_sync_file(file);
}

WRAP(int, ralloc_os_sync_range, (void *start, size_t size))
{
    stop_if_doomed();
    return __real_ralloc_os_sync_range(start, size);
}

static void stop_in_a_flush(rkv_status (*flush)(rkv_store *store))
{
    const struct disk *disk = disk_mount(XFS);
    rkv_options options = RKV_OPTIONS_INIT;
    options.checkpoint_ms = 0;
    const struct reader r = open_store(disk->store, options, RKV_HASH);
    put_all(r.map);
    for (int round = 0; round < 2; round++) {
        assert_ok(rkv_sync(r.store));
        assert_ok(rkv_put(r.map, "", 0, NULL, 0));
    }

    doomed = disk;
    assert_int_equal(flush(r.store), RKV_IO);
    if (flush != rkv_close) {
        get_all(r.map);
        assert_int_equal(rkv_put(r.map, "", 0, NULL, 0), RKV_IO);
        assert_int_equal(rkv_close(r.store), RKV_IO);
    }
}

static void a_sync_in_which_it_stops_fails(void **state)
{
    (void)state;
    stop_in_a_flush(rkv_sync);
}

static void so_does_a_close(void **state)
{
    (void)state;
    stop_in_a_flush(rkv_close);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_teardown(a_reader_outlives_its_file_system, disk_unmount),
        cmocka_unit_test_teardown(so_does_a_writer_that_only_reads_from_then_on, disk_unmount),
        cmocka_unit_test_teardown(a_sync_in_which_it_stops_fails, disk_unmount),
        cmocka_unit_test_teardown(so_does_a_close, disk_unmount),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
