/*
 * An idle store writes nothing. Even storing the value that a word already has would dirty its
 * page, so the test takes the right to write away from the mapping, and any store ends the program
 * with SIGSEGV.
 */
#include "kv/fixture.h"

#include <sys/mman.h>
#include <sys/resource.h>

enum {
    CHECKPOINT_MS = 2,
    TURNS = 50
};

/* Returns the number of mappings. */
static size_t protect_mappings_of(const char *path, int protection)
{
    char *real_path = realpath(path, NULL);
    FILE *mappings = fopen("/proc/self/maps", "r");
    require(real_path != NULL && mappings != NULL);
    size_t count = 0;
    for (char line[512]; fgets(line, sizeof line, mappings) != NULL;) {
        char *rest = NULL;
        const uintptr_t start = strtoull(line, &rest, 16);
        const uintptr_t end = strtoull(rest + 1, &rest, 16);
        if (strstr(rest, real_path) != NULL && rest[1] == 'r') {
            require(mprotect((void *)start, end - start, protection) == 0);
            count++;
        }
    }
    require(fclose(mappings) == 0);
    free(real_path);
    return count;
}

static long sleeps_of_other_threads(void)
{
    struct rusage process;
    struct rusage thread;
    require(getrusage(RUSAGE_SELF, &process) == 0 && getrusage(RUSAGE_THREAD, &thread) == 0);
    return process.ru_nvcsw - thread.ru_nvcsw;
}

/* Counting the timer's turns, and not time, is right on a busy machine too. */
static void let_the_timer_run(void)
{
    for (const long end = sleeps_of_other_threads() + TURNS; sleeps_of_other_threads() < end;)
        (void)usleep(10000);
}

static void assert_falls_quiet(const struct fixture *f)
{
    let_the_timer_run();
    assert_true(protect_mappings_of(f->path.text, PROT_READ) > 0);
    let_the_timer_run();
    (void)protect_mappings_of(f->path.text, PROT_READ | PROT_WRITE);
}

static void start_and_write(struct fixture *f)
{
    f->options.checkpoint_ms = CHECKPOINT_MS;
    fixture_reopen(f);
    put_range(f->map, 1000, 0, 100);
}

static void an_idle_store_writes_nothing(void **state)
{
    struct fixture *f = *state;
    start_and_write(f);
    put_range(f->map, 1000, 1, 100);
    for (uint64_t key = 0; key < 500; key++)
        assert_true(delete_number(f->map, key));
    assert_falls_quiet(f);
    assert_int_equal(stats_of(f->store).held_bytes, 0);
}

static void nor_does_one_with_a_forgotten_snapshot(void **state)
{
    struct fixture *f = *state;
    start_and_write(f);
    rkv_snapshot *snapshot = begin_snapshot(f->store);
    put_range(f->map, 500, 1, 100);
    must(rkv_map_drop(f->map));
    assert_falls_quiet(f);

    /* Its end is enough for what it held to be reclaimed. */
    must(rkv_snapshot_end(snapshot));
    assert_falls_quiet(f);
    assert_int_equal(stats_of(f->store).held_bytes, 0);
}

static void nor_one_whose_records_will_expire_or_have(void **state)
{
    struct fixture *f = *state;
    start_and_write(f);
    for (uint64_t key = 0; key < 1000; key++)
        must(rkv_set_lifetime(f->map, key_for(key).bytes, sizeof key, key % 2 * 3600000));
    assert_falls_quiet(f);
    assert_int_equal(stats_of(f->store).held_bytes, 0);
}

static void nor_one_that_has_buried_records(void **state)
{
    struct fixture *f = *state;
    start_and_write(f);
    rkv_snapshot *older = begin_snapshot(f->store);
    for (uint64_t key = 0; key < 1000; key++)
        assert_true(delete_number(f->map, key));
    rkv_snapshot *newer = begin_snapshot(f->store);
    assert_falls_quiet(f);
    must(rkv_snapshot_end(older));
    assert_falls_quiet(f);
    assert_int_equal(stats_of(f->store).held_bytes, 0);
    must(rkv_snapshot_end(newer));
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        ON_SKIPLIST(an_idle_store_writes_nothing),
        ON_HASH(nor_does_one_with_a_forgotten_snapshot),
        ON_HASH(nor_one_whose_records_will_expire_or_have),
        ON_SKIPLIST(nor_one_that_has_buried_records),
    };
    return RUN_TESTS(tests, argv);
}
