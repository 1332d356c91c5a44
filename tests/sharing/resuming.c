/* An open after a kill is quick, unless anything casts doubt on the file. */
#include "sharing/holder.h"

#include "os/os.h"
#include "sharing/wrap.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

enum {
    KEYS = 2000
};

static enum {
    NOTHING,
    REBOOT,
    REMOUNT,
    CLOCK_SET_BACK,
    OLD_KERNEL,
    FAILED_WRITE_BACK,
} happened;

WRAP(int, ralloc_os_find_residence, (int file, ralloc_os_residence *residence))
{
    const int error = __real_ralloc_os_find_residence(file, residence);
    if (error == 0) {
        if (happened == REBOOT)
            residence->identity.boot[0]++;
        residence->identity.mount += happened == REMOUNT;
        residence->clock_offset_ns -= happened == CLOCK_SET_BACK ? 1000000000 : 0;
    }
    return happened == OLD_KERNEL ? EOPNOTSUPP : error;
}

WRAP(int, ralloc_os_sync_range, (void *start, size_t size))
{
    if (happened != FAILED_WRITE_BACK)
        return __real_ralloc_os_sync_range(start, size);
    happened = NOTHING; /* The kernel reports it once. */
    return EIO;
}

static uint64_t key_count;

/* Leaves the store closed. */
static struct fixture *prepare(void **state)
{
    struct fixture *f = *state;
    fixture_close(f);
    happened = NOTHING;
    key_count = KEYS;

    /* The file's times must move on from its last reading, as they do in any real life. */
    (void)usleep(20000);
    fixture_open(f);
    fixture_leave(f);
    ralloc_os_residence residence;
    const int file = open(f->path.text, O_RDONLY);
    const bool knows = ralloc_os_find_residence(file, &residence) == 0 && residence.read_ns != 0;
    close(file);
    if (!knows) {
        print_message("A quick open of a small store needs Linux 6.8, and access times.\n");
        skip();
    }
    return f;
}

static void write_keys(struct fixture *f)
{
    put_range(f->map, key_count, 1, 100);
}

static void crash(struct fixture *f)
{
    kill_child(holder_start(f, for_writing(), write_keys));
}

static void expect_open(struct fixture *f, bool quick)
{
    fixture_open(f);
    const rkv_stats stats = stats_of(f->store);
    assert_int_equal(stats.recovery, RKV_RECOVERY_KEPT_ALL);
    assert_int_equal(stats.quick_open, quick);
    assert_int_equal(stats.handles, 1);
    assert_int_equal(count_by_scan(f->map), key_count);
    fixture_leave(f);
}

static void write_and_exit(void *f)
{
    struct fixture own = fixture_join(f);
    write_keys(&own);
    _exit(0);
}

static void an_open_after_a_kill_or_an_exit_is_quick(void **state)
{
    struct fixture *f = prepare(state);
    crash(f);
    expect_open(f, true);
    assert_child_succeeds(start_process(write_and_exit, f));
    f->options = for_reading();
    expect_open(f, true);
}

static long page_faults(void)
{
    struct rusage usage;
    assert_int_equal(getrusage(RUSAGE_SELF, &usage), 0);
    return usage.ru_minflt + usage.ru_majflt;
}

/* The dead one leaves as many replaced records as live ones. A close of so large a store leaves it
 * to the next quick open. */
static void write_twice(struct fixture *f)
{
    put_range(f->map, key_count, 1, 400);
    must(rkv_sync(f->store));
    put_range(f->map, key_count, 2, 400);
}

static void it_touches_few_pages_of_a_large_store(void **state)
{
    struct fixture *f = prepare(state);
    key_count = 200000;
    kill_child(holder_start(f, for_writing(), write_twice));

    f->options.checkpoint_ms = 0;
    const long before = page_faults();
    fixture_open(f);
    assert_int_equal(get_number(f->map, 7), 2);
    put_number(f->map, 7, 3);
    print_message("%ld page faults\n", page_faults() - before);
    assert_in_range(page_faults() - before, 0, 600);
    assert_true(stats_of(f->store).quick_open);

    fixture_leave(f);
    fixture_open(f);
    assert_true(stats_of(f->store).quick_open || stats_of(f->store).recovery == RKV_RECOVERY_NONE);
    assert_int_equal(get_number(f->map, 7), 3);

    fixture_leave(f);
    f->options.full_recovery = true;
    fixture_open(f);
}

static void any_doubt_means_a_full_recovery(void **state)
{
    struct fixture *f = prepare(state);
    for (int event = REBOOT; event <= FAILED_WRITE_BACK; event++) {
        happened = NOTHING;
        crash(f);
        happened = event;
        expect_open(f, false);
    }
}

static void so_does_the_option(void **state)
{
    struct fixture *f = prepare(state);
    crash(f);
    f->options.full_recovery = true;
    expect_open(f, false);
}

static _Atomic uint64_t *rounds_written;

static void write_for_ever(void *f)
{
    struct fixture own = fixture_join(f);
    for (;; ++*rounds_written)
        write_keys(&own);
}

/* Whatever the torn copy comes to, only a recovery may judge it. */
static void expect_no_quick_open(const char *path)
{
    rkv_store *store = NULL;
    if (rkv_open(path, NULL, &store) != RKV_OK)
        return;
    assert_false(stats_of(store).quick_open);
    must(rkv_close(store));
}

static void a_copy_made_under_a_writer_is_never_taken_for_the_file(void **state)
{
    struct fixture *f = prepare(state);
    const struct test_path copy = test_path("copy");
    rounds_written = memory_for_children(sizeof *rounds_written);
    key_count = 20;
    for (size_t round = test_rounds(40); round > 0; round--) {
        *rounds_written = 0;
        const pid_t writer = start_process(write_for_ever, f);
        await(*rounds_written > 0);
        size_t size = 0;
        uint8_t *bytes = file_read(f->path.text, &size);
        kill_child(writer);

        /* At once, and over the same inode, with and without cutting it short. */
        const int file = open(f->path.text, O_WRONLY | (round % 2 == 0 ? O_TRUNC : 0));
        assert_int_equal(write(file, bytes, size), size);
        assert_int_equal(close(file), 0);
        expect_no_quick_open(f->path.text);

        file_write(copy.text, bytes, size);
        expect_no_quick_open(copy.text);
        free(bytes);
        assert_int_equal(unlink(f->path.text), 0);
        fixture_open(f);
        fixture_leave(f);
        (void)usleep(5000);
    }
}

/* A copy that passes over holes is made and put back sooner than the file's length suggests. */
static void holes_give_a_copy_no_time(void **state)
{
    struct fixture *f = prepare(state);
    const int file = open(f->path.text, O_RDWR);
    const uint64_t size = file_size(f->path.text);
    ralloc_os_residence residence;
    assert_int_equal(ftruncate(file, (off_t)(1000 * size)), 0);
    assert_int_equal(ralloc_os_find_residence(file, &residence), 0);
    assert_int_equal(close(file), 0);
    assert_in_range(residence.size, 1, 2 * size + 2 * MIB);
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        ON_BOTH(an_open_after_a_kill_or_an_exit_is_quick),
        ON_BOTH(it_touches_few_pages_of_a_large_store),
        ON_HASH(any_doubt_means_a_full_recovery),
        ON_HASH(so_does_the_option),
        ON_HASH(holes_give_a_copy_no_time),
        ON_HASH(a_copy_made_under_a_writer_is_never_taken_for_the_file),
    };
    return RUN_TESTS(tests, argv);
}
