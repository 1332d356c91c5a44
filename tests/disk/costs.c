/* What small jobs cost the disk. These tests count what reaches a loop device, and time nothing. */
#include "disk/fixture.h"
#include "support/processes.h"

#include "disk/page_cache.h"
#include "disk/traffic.h"

#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#define KIB UINT64_C(1024)
#define MIB (KIB * KIB)

enum {
    VALUE_SIZE = 100,
    SMALL_MAPS = 500
};

/* A scan that faults page by page reads 4 KiB a request. */
#define LARGE_REQUEST (32 * KIB)

static const rkv_options defaults = RKV_OPTIONS_INIT;

static const struct disk *disk;
static rkv_kind kind;
static rkv_store *store; /* or NULL */
static rkv_map *map;

/* ---- The store ---- */

/* The records of a large store. With fewer, the small reads that start a scan would show. */
static uint64_t large_count(void)
{
    return 200000 + test_rounds(100000);
}

struct key {
    uint64_t words[2];
};

static struct key key_of(uint64_t number)
{
    const uint64_t first = random_next(&number);
    return (struct key){{first, random_next(&number)}};
}

static void put_record(rkv_map *into, uint64_t number)
{
    const struct key key = key_of(number);
    const uint8_t value[VALUE_SIZE] = {1};
    assert_ok(rkv_put(into, &key, sizeof key, value, sizeof value));
}

static void open_store(const rkv_options *options)
{
    assert_ok(rkv_open(disk->store, options, &store));
    assert_ok(rkv_map_open(store, "default", kind, &map));
}

static void open_for_reading(void)
{
    rkv_options options = defaults;
    options.read_only = true;
    open_store(&options);
}

static void close_store(void)
{
    assert_ok(rkv_close(store));
    store = NULL;
}

/* `*state` points to the kind of map. */
static void create_store(void **state, uint64_t records)
{
    disk = disk_mount(EXT4);
    kind = *(const rkv_kind *)*state;
    open_store(&defaults);
    for (uint64_t number = 0; number < records; number++)
        put_record(map, number);
    close_store();
}

static int clean_up(void **state)
{
    if (store != NULL)
        (void)rkv_close(store);
    store = NULL;
    return disk_unmount(state);
}

/* ---- Counting ---- */

static struct traffic start_counting(void)
{
    struct traffic start;
    assert_true(sync_file_system(disk->loop.directory));
    assert_true(traffic_since(disk->loop.directory, NULL, &start));
    return start;
}

/* Pages that were only made dirty count too, as the kernel would write them before long. */
static struct traffic stop_counting(struct traffic start)
{
    struct traffic traffic;
    assert_true(sync_file_system(disk->loop.directory));
    assert_true(traffic_since(disk->loop.directory, &start, &traffic));
    return traffic;
}

static void assert_between(const char *what, uint64_t figure, uint64_t least, uint64_t most)
{
    print_message("%s: %" PRIu64 "\n", what, figure);
    assert_in_range(figure, least, most);
}

/* ---- A put ---- */

/* Does what `kvtool put` does, to an old key and then to a new one. */
static void expect_cheap_puts(void **state, cache_action *prepare)
{
    create_store(state, large_count());
    for (uint64_t number = large_count() - 1; number <= large_count(); number++) {
        assert_true(prepare == NULL || prepare(disk->store));
        const struct traffic start = start_counting();
        open_store(&defaults);
        put_record(map, number);
        close_store();
        assert_between("bytes written", stop_counting(start).bytes_written, 1, 160 * KIB);
    }
}

static void put_writes_little_after_a_load(void **state)
{
    expect_cheap_puts(state, NULL);
}

static void put_writes_little_when_cold(void **state)
{
    expect_cheap_puts(state, cache_evict);
}

static void put_writes_little_after_cp(void **state)
{
    expect_cheap_puts(state, cache_by_cp);
}

static void put_writes_little_after_cat(void **state)
{
    expect_cheap_puts(state, cache_by_cat);
}

/* ---- Reading a cold file ---- */

static void cold_get_reads_little(void **state)
{
    create_store(state, large_count());
    assert_true(cache_evict(disk->store));

    const struct traffic start = start_counting();
    const struct key key = key_of(large_count() / 2);
    uint8_t value[VALUE_SIZE];
    size_t size = 0;
    open_for_reading();
    assert_ok(rkv_get(map, &key, sizeof key, value, sizeof value, &size));
    close_store();
    assert_between("bytes read", stop_counting(start).bytes_read, 1, 256 * KIB - 1);
}

static void expect_large_reads(struct traffic traffic)
{
    assert_between("bytes read", traffic.bytes_read, large_count() * VALUE_SIZE,
                   2 * file_size(disk->store));
    assert_between("bytes a request", traffic.bytes_read / traffic.read_requests, LARGE_REQUEST,
                   UINT64_MAX);
}

static bool count_record(void *count, const void *key, size_t key_size, const void *value,
                         size_t value_size)
{
    (void)key, (void)key_size, (void)value, (void)value_size;
    ++*(uint64_t *)count;
    return true;
}

static void cold_scan_reads_ahead(void **state)
{
    create_store(state, large_count());
    assert_true(cache_evict(disk->store));

    const struct traffic start = start_counting();
    uint64_t records = 0;
    open_for_reading();
    assert_ok(rkv_scan(map, NULL, 0, NULL, 0, count_record, &records));
    close_store();
    assert_int_equal(records, large_count());
    expect_large_reads(stop_counting(start));
}

static void cold_recovery_reads_ahead(void **state)
{
    create_store(state, large_count());
    const pid_t child = fork();
    assert_true(child >= 0);
    if (child == 0) {
        if (rkv_open(disk->store, NULL, &store) == RKV_OK &&
            rkv_map_open(store, "other", kind, &map) == RKV_OK)
            (void)raise(SIGKILL);
        _exit(EXIT_FAILURE);
    }
    await_kill(child);
    assert_no_failure(loop_remount(&disk->loop));

    const struct traffic start = start_counting();
    open_store(&defaults);
    expect_large_reads(stop_counting(start));
}

/* ---- Doing nothing, or next to nothing ---- */

static void idle_store_writes_nothing(void **state)
{
    rkv_options options = defaults;
    options.checkpoint_ms = 5;
    const useconds_t many_periods_us = 40 * 1000 * options.checkpoint_ms;

    create_store(state, 1000);
    open_store(&options);
    put_record(map, 0);
    assert_ok(rkv_sync(store));
    (void)usleep(many_periods_us); /* The timer may still have the old record to free. */

    const struct traffic start = start_counting();
    (void)usleep(many_periods_us);
    assert_between("bytes written", stop_counting(start).bytes_written, 0, 0);
}

static void store_of_one_key_is_small(void **state)
{
    create_store(state, 1);
    struct stat status;
    assert_int_equal(stat(disk->store, &status), 0);
    assert_between("bytes long", (uint64_t)status.st_size, 1, MIB - 1);
    assert_between("bytes allocated", (uint64_t)status.st_blocks * 512, 1, MIB - 1);
}

/* The timer is off, so every sync is one that the calls forced. Growing the file may need a few. */
static void expect_no_syncs(void **state, rkv_status (*remove_records)(rkv_map *))
{
    rkv_options options = defaults;
    options.checkpoint_ms = 0;
    create_store(state, 0);
    open_store(&options);

    rkv_map *maps[SMALL_MAPS];
    for (size_t i = 0; i < SMALL_MAPS; i++) {
        char name[16];
        (void)snprintf(name, sizeof name, "map %zu", i);
        assert_ok(rkv_map_open(store, name, kind, &maps[i]));
        for (uint64_t number = 0; number < 10; number++)
            put_record(maps[i], number);
    }
    assert_ok(rkv_sync(store));

    rkv_snapshot *snapshot = NULL;
    assert_ok(rkv_snapshot_begin(store, &snapshot));
    const struct traffic start = start_counting();
    for (size_t i = 0; i < SMALL_MAPS; i++)
        assert_ok(remove_records(maps[i]));
    assert_ok(rkv_snapshot_end(snapshot));
    assert_ok(rkv_sync(store));

    const struct traffic traffic = stop_counting(start);
    assert_between("flushes", traffic.flushes, 1, 20);
    assert_between("bytes written", traffic.bytes_written, 1, 8 * MIB);
}

static void drops_force_no_sync(void **state)
{
    expect_no_syncs(state, rkv_map_drop);
}

static void clears_force_no_sync(void **state)
{
    expect_no_syncs(state, rkv_map_clear);
}

/* ---- The page cache ---- */

static uint64_t cached_pages(void)
{
    const size_t size = file_size(disk->store), page = (size_t)sysconf(_SC_PAGESIZE);
    const size_t pages = (size + page - 1) / page;
    const int file = open(disk->store, O_RDONLY | O_CLOEXEC);
    void *mapping = mmap(NULL, size, PROT_READ, MAP_SHARED, file, 0);
    unsigned char *resident = malloc(pages);
    assert_true(mapping != MAP_FAILED);
    assert_non_null(resident);
    assert_int_equal(mincore(mapping, size, resident), 0);

    uint64_t count = 0;
    for (size_t i = 0; i < pages; i++)
        count += resident[i] & 1;
    free(resident);
    assert_int_equal(munmap(mapping, size), 0);
    assert_int_equal(close(file), 0);
    return count;
}

/* Evicting the file and reading it back would keep it cached too, so the reads are counted. */
static void synced_open_keeps_the_file_cached(void **state)
{
    rkv_options options = defaults;
    options.durability = RKV_SYNC;
    create_store(state, large_count());
    assert_true(cache_by_cat(disk->store));
    const uint64_t before = cached_pages();

    const struct traffic start = start_counting();
    open_store(&options);
    put_record(map, 0);
    assert_between("percent still cached", 100 * cached_pages() / before, 95, UINT64_MAX);
    assert_between("bytes read", stop_counting(start).bytes_read, 0, file_size(disk->store) / 20);
}

static rkv_kind hash = RKV_HASH, skiplist = RKV_SKIPLIST;

/* clang-format off */
#define ON(kind, test) {#test " (" #kind ")", test, NULL, clean_up, &(kind)}
/* clang-format on */
#define ON_BOTH_KINDS(test) ON(hash, test), ON(skiplist, test)

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        ON_BOTH_KINDS(put_writes_little_after_a_load),
        ON_BOTH_KINDS(put_writes_little_when_cold),
        ON_BOTH_KINDS(put_writes_little_after_cp),
        ON_BOTH_KINDS(put_writes_little_after_cat),
        ON_BOTH_KINDS(cold_get_reads_little),
        ON_BOTH_KINDS(cold_scan_reads_ahead),
        ON_BOTH_KINDS(cold_recovery_reads_ahead),
        ON(skiplist, idle_store_writes_nothing),
        ON_BOTH_KINDS(store_of_one_key_is_small),
        ON_BOTH_KINDS(drops_force_no_sync),
        ON_BOTH_KINDS(clears_force_no_sync),
        ON(skiplist, synced_open_keeps_the_file_cached),
    };
    if (argc > 1)
        cmocka_set_test_filter(argv[1]);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
