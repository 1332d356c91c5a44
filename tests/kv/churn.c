/*
 * Skiplists that are large enough for a tower index, while their towers come and go.
 *
 * Ranges of keys move between two maps. So a tower that one map frees soon serves the other, and a
 * search that still reached it would end in the wrong map.
 */
#include "kv/rivals.h"

enum {
    MAPS = 2,
    MOVERS = 3,
    READERS = 2,
    RANGES = 80 * MOVERS,
    RANGE_KEYS = 200, /* several leaves; the first key of each range stays in both maps */
    LONG_PREFIX = 20,
};

struct churn {
    rkv_map *maps[MAPS];
    size_t prefix; /* bytes that all keys share */
    uint64_t seed;
    uint8_t homes[RANGES]; /* the map that each range is in */
    atomic_uint movers;
};

struct record {
    uint8_t key[LONG_PREFIX + sizeof(struct key)];
    size_t key_size;
    uint64_t value;
};

static struct record record_for(const struct churn *churn, size_t map, size_t range, size_t at)
{
    const uint64_t number = range * RANGE_KEYS + at;
    struct record record = {{0}, churn->prefix + sizeof(struct key), number * MAPS + map};
    memset(record.key, 'p', churn->prefix);
    memcpy(record.key + churn->prefix, key_for(number).bytes, sizeof(struct key));
    return record;
}

static void put_record(const struct churn *churn, size_t map, size_t range, size_t at)
{
    const struct record record = record_for(churn, map, range, at);
    must(rkv_put(churn->maps[map], record.key, record.key_size, &record.value, sizeof(uint64_t)));
}

static void check_record(const struct churn *churn, size_t map, size_t range, size_t at)
{
    const struct record record = record_for(churn, map, range, at);
    uint64_t value = ABSENT;
    size_t size = 0;
    must(rkv_get(churn->maps[map], record.key, record.key_size, &value, sizeof value, &size));
    require(value == record.value);
}

static void move_range(struct churn *churn, size_t range)
{
    const size_t from = churn->homes[range];
    for (size_t at = 1; at < RANGE_KEYS; at++) {
        const struct record record = record_for(churn, from, range, at);
        must(rkv_delete(churn->maps[from], record.key, record.key_size));
        put_record(churn, !from, range, at);
    }
    churn->homes[range] = !from;
}

/* Neighbouring ranges belong to different movers. */
static void move_or_read(void *context, size_t index)
{
    struct churn *churn = context;
    uint64_t random = churn->seed + index;
    if (index < MOVERS) {
        for (size_t moves = test_rounds(100); moves > 0; moves--)
            move_range(churn, random_below(&random, RANGES / MOVERS) * MOVERS + index);
        atomic_fetch_sub(&churn->movers, 1);
        return;
    }
    while (atomic_load(&churn->movers) != 0)
        check_record(churn, random_below(&random, MAPS), random_below(&random, RANGES), 0);
}

static void open_maps(struct fixture *f, struct churn *churn)
{
    churn->maps[0] = f->map;
    churn->maps[1] = open_map(f->store, "other", RKV_SKIPLIST);
}

static void churn_and_check(struct fixture *f, struct churn *churn)
{
    churn->seed = random_next(&f->random);
    atomic_store(&churn->movers, MOVERS);
    run_jostled(MOVERS + READERS, move_or_read, churn);

    for (size_t range = 0; range < RANGES; range++)
        for (size_t at = 0; at < RANGE_KEYS; at++)
            check_record(churn, churn->homes[range], range, at);
    assert_int_equal(count_by_scan(churn->maps[0]) + count_by_scan(churn->maps[1]),
                     RANGES * (RANGE_KEYS + 1));
}

static void churn_across_a_reopen(struct fixture *f, size_t prefix)
{
    struct churn churn = {.prefix = prefix};
    open_maps(f, &churn);
    for (size_t range = 0; range < RANGES; range++) {
        churn.homes[range] = (uint8_t)random_below(&f->random, MAPS);
        put_record(&churn, !churn.homes[range], range, 0);
        for (size_t at = 0; at < RANGE_KEYS; at++)
            put_record(&churn, churn.homes[range], range, at);
    }
    churn_and_check(f, &churn);

    fixture_reopen(f); /* The tower indexes are now an earlier open's (G3). */
    open_maps(f, &churn);
    churn_and_check(f, &churn);
}

static void keys_stay_while_ranges_come_and_go(void **state)
{
    churn_across_a_reopen(*state, 0);
}

static void keys_with_a_long_common_prefix_stay_too(void **state)
{
    churn_across_a_reopen(*state, LONG_PREFIX);
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        ON_SKIPLIST(keys_stay_while_ranges_come_and_go),
        ON_SKIPLIST(keys_with_a_long_common_prefix_stay_too),
    };
    return RUN_TESTS(tests, argv);
}
