/* A full recovery of a map that is large enough for threads to share. */
#include "kv/fixture.h"

#include <pthread.h>
#include <signal.h>
#include <stdlib.h>

enum {
    RECORDS = 70000,
    VALUE_SIZE = 24,
};

static uint64_t value_for(uint64_t key)
{
    return key + UINT64_C(0x5eed0000000000);
}

static void load_and_die(void *context)
{
    struct fixture *f = context;
    fixture_open(f);
    for (uint64_t key = 0; key < RECORDS; key++)
        put_filled(f->map, key, value_for(key), VALUE_SIZE);
    (void)raise(SIGKILL);
}

static struct fixture *crashed(void **state)
{
    struct fixture *f = *state;
    fixture_close(f);
    f->options.checkpoint_ms = 0;
    f->options.full_recovery = true;
    await_kill(start_process(load_and_die, f));
    return f;
}

struct watcher {
    pthread_t thread;
    unsigned reports_left;
};

static bool watch(void *context, const char *task, uint64_t done, uint64_t total)
{
    (void)task, (void)done, (void)total;
    struct watcher *watcher = context;
    require(pthread_equal(pthread_self(), watcher->thread));
    return --watcher->reports_left != 0;
}

static void it_can_be_cancelled_and_then_keeps_every_record(void **state)
{
    struct fixture *f = crashed(state);
    const uint64_t before = file_digest(f->path.text);
    rkv_options options = f->options;
    options.progress = watch;
    options.progress_context = &(struct watcher){pthread_self(), 1};
    expect(rkv_open(f->path.text, &options, &f->store), RKV_CANCELLED);
    assert_int_equal(file_digest(f->path.text), before);

    fixture_open(f);
    assert_int_equal(stats_of(f->store).recovery, RKV_RECOVERY_KEPT_ALL);
    assert_int_equal(map_stats_of(f->map).records, RECORDS);
    for (uint64_t key = 0; key < RECORDS; key++)
        assert_int_equal(get_number(f->map, key), value_for(key));
}

/* The only checkpoint is from before the load. */
static void any_damaged_record_sends_it_back_to_the_checkpoint(void **state)
{
    struct fixture *f = crashed(state);
    size_t size = 0;
    uint8_t *bytes = file_read(f->path.text, &size);
    for (size_t round = 0; round < test_rounds(6); round++) {
        const uint64_t value = value_for(random_below(&f->random, RECORDS));
        const uint64_t pattern[] = {value, value, value};
        uint8_t *found = memmem(bytes, size, pattern, sizeof pattern);
        assert_non_null(found);
        found[VALUE_SIZE - 1] ^= 1;
        file_write(f->path.text, bytes, size);
        found[VALUE_SIZE - 1] ^= 1;

        fixture_open(f);
        assert_int_equal(stats_of(f->store).recovery, RKV_RECOVERY_CHECKPOINT);
        assert_int_equal(count_by_scan(f->map), 0);
        fixture_close(f);
    }
    free(bytes);
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        ON_BOTH(it_can_be_cancelled_and_then_keeps_every_record),
        ON_BOTH(any_damaged_record_sends_it_back_to_the_checkpoint),
    };
    return RUN_TESTS(tests, argv);
}
