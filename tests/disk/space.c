/* The quick open and the holes of a shrunk store, on ext4 and XFS. */
#include "disk/fixture.h"
#include "support/processes.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/utsname.h>
#include <unistd.h>

enum {
    RECORDS = 60000,
    VALUE_SIZE = 400,
};

static const struct disk *disk;
static rkv_store *store;
static rkv_map *map;

static rkv_stats open_store(void)
{
    rkv_stats stats = RKV_STATS_INIT;
    assert_ok(rkv_open(disk->store, NULL, &store));
    assert_ok(rkv_map_open(store, "map", RKV_HASH, &map));
    assert_ok(rkv_stat(store, &stats));
    return stats;
}

static rkv_status put(uint32_t key)
{
    const uint32_t value[VALUE_SIZE / sizeof key] = {key};
    return rkv_put(map, &key, sizeof key, value, sizeof value);
}

static void close_and_check(uint64_t records)
{
    rkv_report report = RKV_REPORT_INIT;
    assert_ok(rkv_close(store));
    assert_ok(rkv_check(disk->store, NULL, &report));
    assert_int_equal(report.records, records);
}

/* The quick open. */

static void kill_a_writer(void)
{
    (void)fflush(NULL);
    const pid_t writer = fork();
    if (writer == 0) {
        rkv_options options = RKV_OPTIONS_INIT;
        options.checkpoint_ms = 0;
        bool done = rkv_open(disk->store, &options, &store) == RKV_OK &&
                    rkv_map_open(store, "map", RKV_HASH, &map) == RKV_OK;
        for (uint32_t key = 0; done && key < RECORDS; key++)
            done = put(key) == RKV_OK;
        _exit(done ? raise(SIGKILL) : 1);
    }
    await_kill(writer);
}

static bool kernel_names_mounts(void)
{
    struct utsname names;
    assert_int_equal(uname(&names), 0);
    char *rest = NULL;
    const long major = strtol(names.release, &rest, 10);
    return major > 6 || (major == 6 && strtol(rest + 1, NULL, 10) >= 8);
}

static void only_the_same_mount_is_opened_quickly(void **state)
{
    disk = disk_mount(*(const enum file_system *)*state);
    kill_a_writer();
    assert_int_equal(open_store().quick_open, kernel_names_mounts());
    close_and_check(RECORDS);

    kill_a_writer();
    assert_no_failure(loop_remount(&disk->loop));
    const rkv_stats stats = open_store();
    assert_false(stats.quick_open);
    assert_int_equal(stats.recovery, RKV_RECOVERY_KEPT_ALL);
    close_and_check(RECORDS);
}

/* Holes. */

static uint64_t disk_space(void)
{
    struct stat status;
    assert_int_equal(stat(disk->store, &status), 0);
    return (uint64_t)status.st_blocks * 512;
}

/* Returns a file with no name, which gives the space back when it is closed. */
static int take_the_rest_of_the_disk(void)
{
    const int file = open(disk->loop.directory, O_TMPFILE | O_WRONLY, 0600);
    assert_true(file >= 0);
    for (off_t size = 0, step = 1 << 30; step >= 4096; step /= 2) {
        while (fallocate(file, 0, size, step) == 0)
            size += step;
    }
    return file;
}

/* From `key` on. Returns the first that did not fit. */
static uint32_t put_until_full(uint32_t key)
{
    rkv_status status = RKV_OK;
    while ((status = put(key)) == RKV_OK)
        key++;
    assert_int_equal(status, RKV_FULL);
    assert_non_null(strstr(rkv_error_message(), "the disk is full"));
    return key;
}

static void a_hole_on_a_full_disk_is_a_status_and_no_signal(void **state)
{
    disk = disk_mount(*(const enum file_system *)*state);
    (void)open_store();
    for (uint32_t key = 0; key < RECORDS; key++)
        assert_ok(put(key));
    for (uint32_t key = 0; key < RECORDS; key++) {
        if (key % 10 != 0)
            assert_ok(rkv_delete(map, &key, sizeof key));
    }

    /* The shrink itself needs no room either. */
    const uint64_t before = disk_space();
    const int first_filler = take_the_rest_of_the_disk();
    assert_ok(rkv_shrink(store));
    assert_true(disk_space() < before / 3);

    const int second_filler = take_the_rest_of_the_disk();
    uint32_t next = put_until_full(RECORDS);
    assert_true(next < RECORDS + RECORDS / 3);
    close_and_check(RECORDS / 10 + next - RECORDS);
    (void)open_store();
    next = put_until_full(next);

    assert_int_equal(close(first_filler), 0);
    assert_int_equal(close(second_filler), 0);
    const uint64_t length = file_size(disk->store);
    for (; next < RECORDS + RECORDS / 2; next++)
        assert_ok(put(next));
    assert_int_equal(file_size(disk->store), length);
    close_and_check(RECORDS / 10 + RECORDS / 2);
}

int main(void)
{
    static enum file_system ext4 = EXT4;
    static enum file_system xfs = XFS;
#define ON(system, test)                                                                           \
    {                                                                                              \
#test " (" #system ")", test, NULL, disk_unmount, &(system)                                \
    }
    const struct CMUnitTest tests[] = {
        ON(ext4, only_the_same_mount_is_opened_quickly),
        ON(xfs, only_the_same_mount_is_opened_quickly),
        ON(ext4, a_hole_on_a_full_disk_is_a_status_and_no_signal),
        ON(xfs, a_hole_on_a_full_disk_is_a_status_and_no_signal),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
