/* A disk fails to write, and is mended. What was acknowledged before or after survives a power cut.
 */
#include "system/page_cache.h"

#include <sys/wait.h>

enum {
    BATCH = 600, /* records; the second batch takes the file into a third chunk */
    VALUE_SIZE = 4000,
    BEFORE = 0,
    DURING = BATCH,
    AFTER = 2 * BATCH,
};

static struct disk_orders *disk;

static void put_batch(const struct fixture *f, uint64_t first)
{
    for (uint64_t key = first; key < first + BATCH; key++)
        put_filled(f->map, key, key, VALUE_SIZE);
}

static void start_on_a_disk(struct fixture *f)
{
    if (f->store != NULL)
        fixture_close(f);
    f->path = test_path("store");
    f->options.checkpoint_ms = 0;
    fixture_open(f);
    put_batch(f, BEFORE);
    fixture_close(f);
    disk = disk_start(f->path.text);
}

static void fail_a_sync(void *fixture)
{
    struct fixture *f = fixture;
    fixture_open(f);
    put_batch(f, DURING);
    disk->failing = true;
    expect(rkv_sync(f->store), RKV_IO);
}

static void fail_and_close(struct fixture *f)
{
    fail_a_sync(f);
    expect(rkv_close(f->store), RKV_IO);
    f->store = NULL;
}

static void write_more_and_cut_the_power(struct fixture *f)
{
    disk->failing = false;
    fixture_open(f);
    put_batch(f, AFTER);
    const uint64_t records = count_by_scan(f->map);
    fixture_close(f);

    disk_cut_power();
    disk->evictions = 0;
    fixture_open(f);
    assert_int_equal(disk->evictions, 0); /* Once is enough. */
    assert_int_equal(count_by_scan(f->map), records);
    for (uint64_t key = 0; key < BATCH; key++) {
        assert_int_equal(get_number(f->map, BEFORE + key), BEFORE + key);
        assert_int_equal(get_number(f->map, AFTER + key), AFTER + key);
    }
}

static void the_mark_in_the_header_is_enough(void **state)
{
    struct fixture *f = *state;
    start_on_a_disk(f);
    disk->no_attributes = disk->no_extent_map = true;
    fail_and_close(f);
    write_more_and_cut_the_power(f);
    assert_int_equal(count_by_scan(f->map), 3 * BATCH);
}

static void the_mark_outlasts_the_headers_page(void **state)
{
    struct fixture *f = *state;
    for (uint64_t dropped = 4 * KIB; dropped < 8 * MIB; dropped *= 32) {
        start_on_a_disk(f);
        disk->no_extent_map = true;
        fail_and_close(f);
        disk_write_back();
        disk_drop(0, dropped);
        write_more_and_cut_the_power(f);
    }
}

static void a_live_handle_remembers_what_the_header_forgot(void **state)
{
    struct fixture *f = *state;
    start_on_a_disk(f);
    fail_a_sync(f);
    disk_write_back();
    disk_drop(0, SUPERBLOCK);
    disk->failing = false;
    refused(rkv_put(f->map, "a", 1, "b", 1), RKV_IO, "a sync failed");
    refused(rkv_sync(f->store), RKV_IO, "a sync failed");
    refused(rkv_close(f->store), RKV_IO, "a sync failed");
    f->store = NULL;
    write_more_and_cut_the_power(f);
}

/* The header that comes back from the disk shows no write that is still to be synced. */
static void a_handle_that_did_not_see_the_failure_learns_it_from_the_inode(void **state)
{
    struct fixture *f = *state;
    start_on_a_disk(f);
    fixture_open(f);
    disk_write_back();
    const struct fixture other = fixture_join(f);
    put_number(f->map, DURING, DURING);
    disk->failing = true;
    expect(rkv_close(other.store), RKV_IO);
    disk_write_back();
    disk_drop(0, SUPERBLOCK);

    disk->failing = false;
    refused(rkv_sync(f->store), RKV_IO, "a sync failed");
    refused(rkv_close(f->store), RKV_IO, "a sync failed");
    f->store = NULL;
    write_more_and_cut_the_power(f);
}

static void a_failure_that_nobody_lived_to_mark_is_found(void **state)
{
    struct fixture *f = *state;
    start_on_a_disk(f);
    disk->killed_by_failure = true;
    await_kill(start_process(fail_a_sync, f));
    write_more_and_cut_the_power(f);
}

static void open_and_exit(void *fixture)
{
    fixture_open(fixture);
}

static void a_kill_alone_costs_no_rewrite(void **state)
{
    struct fixture *f = *state;
    start_on_a_disk(f);
    assert_child_succeeds(start_process(open_and_exit, f));
    fixture_open(f);
    assert_int_equal(disk->evictions, 0);
}

static void an_open_on_a_disk_that_still_fails_loses_nothing(void **state)
{
    struct fixture *f = *state;
    start_on_a_disk(f);
    fail_and_close(f);
    expect(rkv_open(f->path.text, &f->options, &f->store), RKV_IO);
    write_more_and_cut_the_power(f);
    assert_int_equal(count_by_scan(f->map), 3 * BATCH);
}

static void the_rewrite_may_be_killed_at_any_step(void **state)
{
    struct fixture *f = *state;
    for (int attributes = 0; attributes < 2; attributes++) {
        uint64_t steps = 0;
        for (bool killed = true; killed;) {
            start_on_a_disk(f);
            disk->no_attributes = !attributes;
            disk->no_extent_map = true;
            fail_and_close(f);
            disk_write_back();
            disk->failing = false;
            disk->steps_to_live = ++steps;
            require(waitpid(start_process(open_and_exit, f), NULL, 0) > 0);
            killed = disk->steps_to_live == 0;
            disk->steps_to_live = 0;
            write_more_and_cut_the_power(f);
        }
        print_message("killed at each of %ju steps\n", (uintmax_t)steps - 1);
    }
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        ON_HASH(the_mark_in_the_header_is_enough),
        ON_HASH(the_mark_outlasts_the_headers_page),
        ON_HASH(a_live_handle_remembers_what_the_header_forgot),
        ON_HASH(a_handle_that_did_not_see_the_failure_learns_it_from_the_inode),
        ON_HASH(a_failure_that_nobody_lived_to_mark_is_found),
        ON_HASH(a_kill_alone_costs_no_rewrite),
        ON_HASH(an_open_on_a_disk_that_still_fails_loses_nothing),
        ON_HASH(the_rewrite_may_be_killed_at_any_step),
    };
    return RUN_TESTS(tests, argv);
}
