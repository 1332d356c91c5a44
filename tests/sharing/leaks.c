/* What the dead leak is bounded, is about what the statistics say, and goes at a first open. */
#include "sharing/holder.h"

#include "base/store.h" /* for the heap, which knows what is really allocated */

#include <inttypes.h>

enum {
    KILLS = 100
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
} * world;

static size_t put_any(const struct fixture *f, uint64_t *random)
{
    static const uint8_t value[MIB];
    const struct load *load = &world->load;
    const struct key key = key_for(random_below(random, load->keys));
    const size_t size = load->least + random_below(random, load->most - load->least + 1);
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

static void write_on(void *context, size_t index)
{
    const struct fixture *f = context;
    for (uint64_t random = f->random + index;;)
        (void)put_any(f, &random);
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

static void kill_beside_a_steady_writer(struct fixture *f, struct load load)
{
    world = memory_for_children(sizeof *world);
    world->load = load;
    f->options = for_reading(); /* so this handle has no caches, and keeps the file from recovery */
    fixture_reopen(f);
    f->options = for_writing();
    const pid_t steady = start_process(write_steadily, f);
    for (int kills = 0; kills < KILLS; kills++) {
        (void)random_next(&f->random);
        world->allowance = (int64_t)(load.keys * (load.least + load.most) / 8);
        await_kill(start_process(write_until_killed, f));
        await(world->allowance <= 0);
    }
    world->done = true;
    assert_child_succeeds(steady);

    const rkv_stats stats = stats_of(f->store);
    const uint64_t allocated = allocated_bytes(f) - stats.held_bytes;
    fixture_leave(f);
    fixture_open(f);
    const uint64_t needed = allocated_bytes(f);
    const uint64_t collected = allocated > needed ? allocated - needed : 0;
    print_message("the file has %" PRIu64 " KiB, of which %" PRIu64 " are live; %" PRIu64
                  " were said to have leaked, and %" PRIu64 " had\n",
                  stats.file_bytes / KIB, stats.live_bytes / KIB, stats.leaked_bytes / KIB,
                  collected / KIB);
    assert_true(stats.file_bytes < 256000000);
    assert_in_range(stats.leaked_bytes, 1, 2 * collected + 8 * MIB);
    assert_true(collected <= 2 * stats.leaked_bytes + 32 * MIB);
    assert_int_equal(stats_of(f->store).recovery, RKV_RECOVERY_KEPT_ALL);
    assert_int_equal(stats_of(f->store).leaked_bytes, 0);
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
    };
    return RUN_TESTS(tests, argv);
}
