/* What the dead leak comes back while the store is open, and the counts stay exact. */
#include "sharing/holder.h"

#include "base/store.h" /* for the heap, which knows what is really allocated */

#include <inttypes.h>
#include <unistd.h>

enum {
    KILLS = 300,
    SETTLING_KILLS = 200,
    WORKERS = 400,
    MOST_PUTS = 2000, /* of a victim */
};

struct load {
    uint64_t keys;
    size_t least; /* bytes in a value */
    size_t most;
    size_t threads; /* of a victim */
};

static struct {
    struct load load;
    _Atomic int64_t allowance; /* bytes that the steady writer may still put */
    atomic_bool done;
    uint64_t quick_opens;
} * world;

static size_t put_any(const struct fixture *f, uint64_t *random)
{
    static const uint8_t value[MIB];
    const struct load *load = &world->load;
    const struct key key = key_for(random_below(random, load->keys));
    const size_t size = load->least + random_below(random, load->most - load->least + 1);
    if (random_below(random, 4) == 0)
        (void)rkv_delete(f->map, &key, sizeof key);
    else
        must(rkv_put(f->map, &key, sizeof key, value, size));
    return size;
}

/* Nothing is reclaimed while a victim waits for a processor. Without the allowance the file's size
 * would tell how busy the machine is. */
static void write_steadily(void *f)
{
    struct fixture own = fixture_join(f);
    while (!world->done) {
        world->allowance -= (int64_t)put_any(&own, &own.random);
        await(world->allowance > 0 || world->done);
    }
    fixture_leave(&own);
}

/* Nothing is reclaimed while the steady writer waits for a processor either, so a victim that gets
 * far dies sooner. */
static void write_on(void *context, size_t index)
{
    const struct fixture *f = context;
    for (uint64_t random = f->random + index, puts = 1;; puts++) {
        (void)put_any(f, &random);
        if (index == 0 && puts == MOST_PUTS)
            die_after(1 + random_below(&random, 50000));
    }
}

static void write_until_killed(void *f)
{
    struct fixture own = fixture_join(f);
    die_after(1 + random_below(&own.random, 5000000));
    run_threads(world->load.threads, write_on, &own);
}

static uint64_t allocated_bytes(const struct fixture *f)
{
    return statistics_of(f->store->heap).allocated_bytes;
}

static bool add_size(void *bytes, const void *key, size_t key_size, const void *value, size_t size)
{
    (void)key, (void)value;
    *(uint64_t *)bytes += key_size + size;
    return true;
}

static void assert_exact_counts(rkv_map *map)
{
    uint64_t bytes = 0;
    must(rkv_scan(map, NULL, 0, NULL, 0, add_size, &bytes));
    assert_int_equal(map_stats_of(map).records, count_by_scan(map));
    assert_int_equal(map_stats_of(map).bytes, bytes);
}

/* Whatever is still allocated after a live collection, a recovery must find in use too. */
static void assert_all_comes_back(struct fixture *f)
{
    f->options = for_writing();
    f->options.checkpoint_ms = 0;
    struct fixture collector = fixture_join(f);
    await(rkv_sync(collector.store) == RKV_OK && stats_of(f->store).leaked_bytes == 0);
    must(rkv_shrink(collector.store));
    assert_int_equal(stats_of(f->store).held_bytes, 0);
    fixture_leave(&collector);
    assert_exact_counts(f->map);

    const uint64_t allocated = allocated_bytes(f);
    f->options = for_reading();
    fixture_reopen(f);
    assert_in_range(allocated, 0, allocated_bytes(f) + 4 * KIB); /* A tower index may differ. */
}

static void kill_beside_a_steady_writer(struct fixture *f, struct load load)
{
    world = memory_for_children(sizeof *world);
    world->load = load;
    f->options = for_reading(); /* so this handle has no caches, and keeps the file from recovery */
    fixture_reopen(f);
    f->options = for_writing();
    const pid_t steady = start_process(write_steadily, f);
    const size_t rounds = load.least < MIB ? test_rounds(KILLS) : test_rounds(KILLS / 3);
    uint64_t early_size = 0;
    for (size_t kills = 0; kills < rounds; kills++) {
        if (kills <= SETTLING_KILLS)
            early_size = file_size(f->path.text);
        (void)random_next(&f->random);
        world->allowance = (int64_t)(load.keys * (load.least + load.most) / 8);
        await_kill(start_process(write_until_killed, f));
        await(world->allowance <= 0);
    }
    world->done = true;
    assert_child_succeeds(steady);

    const rkv_stats stats = stats_of(f->store);
    print_message("the file has %" PRIu64 " KiB, of which %" PRIu64 " are live and %" PRIu64
                  " leaked; it had %" PRIu64 " early on\n",
                  stats.file_bytes / KIB, stats.live_bytes / KIB, stats.leaked_bytes / KIB,
                  early_size / KIB);
    assert_in_range(stats.file_bytes, 0, early_size + early_size / 2); /* A late peak may come. */
    assert_true(stats.leaked_bytes < stats.file_bytes / 2 + MIB);
    assert_exact_counts(f->map);
    assert_all_comes_back(f);
}

static bool workers_close;

static void write_a_few_keys(void *f)
{
    struct fixture own = fixture_join(f);
    for (int i = 0; i < 5; i++)
        put_filled(own.map, random_next(&own.random), 1, 100);
    if (workers_close)
        fixture_leave(&own);
    _exit(0);
}

static uint64_t size_after_workers(struct fixture *f, bool closing, bool beside_a_handle)
{
    fixture_close(f);
    assert_int_equal(unlink(f->path.text), 0);
    fixture_open(f);
    if (!beside_a_handle)
        fixture_leave(f);
    workers_close = closing;
    for (int worker = 0; worker < WORKERS; worker++) {
        f->random = random_next(&f->random);
        assert_child_succeeds(start_process(write_a_few_keys, f));
    }

    if (!beside_a_handle)
        fixture_open(f);
    assert_int_equal(count_by_scan(f->map), 5 * WORKERS);
    assert_exact_counts(f->map);
    return file_size(f->path.text);
}

static void workers_that_never_close_do_not_grow_the_file(void **state)
{
    struct fixture *f = *state;
    f->options.checkpoint_ms = 0;
    const uint64_t tidy = size_after_workers(f, true, true);
    const uint64_t beside = size_after_workers(f, false, true);
    const uint64_t alone = size_after_workers(f, false, false);
    print_message("%" PRIu64 " KiB if they close; else %" PRIu64 " beside a handle, %" PRIu64
                  " alone\n",
                  tidy / KIB, beside / KIB, alone / KIB);
    assert_in_range(beside, 0, 4 * tidy);
    assert_in_range(alone, 0, 4 * tidy);
}

/* A close may leave the file to the next quick open, and the teardown wants it closed. */
static void reopen_with_a_recovery(struct fixture *f)
{
    fixture_leave(f);
    f->options.full_recovery = true;
    fixture_open(f);
}

static void write_a_while_and_die(void *f)
{
    struct fixture own = fixture_join(f);
    world->quick_opens += stats_of(own.store).quick_open;
    die_after(1 + random_below(&own.random, 3000000));
    write_on(&own, 0);
}

/* Too large a file for each open to collect it, and too short lives for a timer. */
static void kills_and_quick_opens_do_not_grow_the_file(void **state)
{
    struct fixture *f = *state;
    world = memory_for_children(sizeof *world);
    world->load = (struct load){8000, 0, 2000, 1};
    for (int i = 0; i < 40000; i++)
        (void)put_any(f, &f->random);
    fixture_leave(f);

    const uint64_t first_size = file_size(f->path.text);
    uint64_t early_size = 0;
    const size_t rounds = test_rounds(KILLS);
    for (size_t kills = 0; kills < rounds; kills++) {
        if (kills <= SETTLING_KILLS)
            early_size = file_size(f->path.text);
        f->random = random_next(&f->random);
        await_kill(start_process(write_a_while_and_die, f));
    }
    print_message("%" PRIu64 " KiB early on, and %" PRIu64 " after %zu kills and %" PRIu64
                  " quick opens\n",
                  early_size / KIB, file_size(f->path.text) / KIB, rounds, world->quick_opens);
    assert_in_range(file_size(f->path.text), 0, early_size + early_size / 4);

    /* With no flush, each record's first version is held beside its newest. */
    assert_in_range(file_size(f->path.text), 0, 3 * first_size);
    fixture_open(f);
    assert_exact_counts(f->map);
    reopen_with_a_recovery(f);
}

static void die_collecting(void *f)
{
    ralloc_live_begin(fixture_join(f).store->heap);
    _exit(0);
}

static void a_writer_with_no_timer_outlives_a_collector(void **state)
{
    struct fixture *f = *state;
    f->options.checkpoint_ms = 0;
    fixture_reopen(f);
    assert_child_succeeds(start_process(die_collecting, f));
    for (uint64_t round = 0; round < 200; round++)
        put_range(f->map, 1000, round, 1000);
    assert_in_range(file_size(f->path.text), 0, 100 * MIB);
    reopen_with_a_recovery(f);
}

static void churn_one_large_value(void *f)
{
    static const uint8_t value[12000];
    struct fixture own = fixture_join(f);
    for (die_after(1 + random_below(&own.random, 500000));;) {
        must(rkv_put(own.map, "large", 5, value, sizeof value));
        must(rkv_delete(own.map, "large", 5));
    }
}

static void counts_stay_exact_through_any_number_of_kills(void **state)
{
    struct fixture *f = *state;
    put_range(f->map, 5000, 1, 8);
    for (size_t round = test_rounds(200); round > 0; round--) {
        f->random = random_next(&f->random);
        await_kill(start_process(churn_one_large_value, f));
        await(stats_of(f->store).handles == 1); /* The timer may be reaping. */
        assert_exact_counts(f->map);
    }
}

static void kills_leak_little_among_small_values(void **state)
{
    kill_beside_a_steady_writer(*state, (struct load){4000, 100, 100, 1});
}

static void kills_leak_little_among_values_of_many_sizes(void **state)
{
    kill_beside_a_steady_writer(*state, (struct load){4000, 0, 4000, 2});
}

static void kills_leak_little_among_large_values(void **state)
{
    kill_beside_a_steady_writer(*state, (struct load){16, MIB, MIB, 1});
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        ON_SKIPLIST(kills_leak_little_among_small_values),
        ON_HASH(kills_leak_little_among_values_of_many_sizes),
        ON_HASH(kills_leak_little_among_large_values),
        ON_HASH(workers_that_never_close_do_not_grow_the_file),
        ON_HASH(kills_and_quick_opens_do_not_grow_the_file),
        ON_HASH(a_writer_with_no_timer_outlives_a_collector),
        ON_BOTH(counts_stay_exact_through_any_number_of_kills),
    };
    return RUN_TESTS(tests, argv);
}
