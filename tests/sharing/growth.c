/* The file grows for all of its handles, and is full for all of them. */
#include "sharing/holder.h"

enum {
    PAST_A_TABLE = 72 * MIB / MOST_FILLED, /* records: the first descriptor table ends at 64 MiB */
    LIMIT = 4 * MIB,
};

static void grow_past_a_table(struct fixture *f)
{
    put_range(f->map, PAST_A_TABLE, 7, MOST_FILLED - 100);
}

static void one_process_sees_how_another_has_grown_the_file(void **state)
{
    struct fixture *f = *state;
    struct fixture reader = *f;
    reader.options = for_reading();
    fixture_open(&reader);
    holder_close(holder_start(f, for_writing(), grow_past_a_table));
    assert_true(file_size(f->path.text) > 64 * MIB);
    assert_int_equal(stats_of(reader.store).file_bytes, file_size(f->path.text));
    for (uint64_t key = PAST_A_TABLE; key-- > 0;) {
        assert_int_equal(get_number(reader.map, key), 7);
        if (key % 8 == 0)
            put_filled(f->map, key, 8, 2000);
    }
    fixture_leave(&reader);
}

/* Adds keys from `*next` on until the file is longer than `size`, or full. */
static rkv_status fill_to(const struct fixture *f, uint64_t size, uint64_t *next)
{
    static const uint8_t value[1000];
    for (; *next % 64 != 0 || file_size(f->path.text) <= size; ++*next) {
        const rkv_status status = rkv_put(f->map, next, sizeof *next, value, sizeof value);
        if (status != RKV_OK)
            return status;
    }
    return RKV_OK;
}

static pid_t start_limited(const struct fixture *f, rkv_options options, uint64_t max_size)
{
    options.max_size = max_size;
    return holder_start(f, options, NULL);
}

static void the_tightest_limit_holds_until_its_handle_closes_or_dies(void **state)
{
    struct fixture *f = *state;
    uint64_t next = 0;
    const pid_t looser = start_limited(f, for_reading(), 2 * LIMIT);
    const pid_t tighter = start_limited(f, for_writing(), LIMIT);
    refused(fill_to(f, LIMIT, &next), RKV_FULL, "another handle's max_size");
    assert_in_range(file_size(f->path.text), LIMIT - MIB, LIMIT);

    holder_close(tighter);
    refused(fill_to(f, 2 * LIMIT, &next), RKV_FULL, "another handle's max_size");
    assert_in_range(file_size(f->path.text), 2 * LIMIT - MIB, 2 * LIMIT);

    kill_child(looser);
    must(fill_to(f, 3 * LIMIT, &next));
    assert_int_equal(count_by_scan(f->map), next);
}

static void a_joiner_whose_limit_is_passed_reads_all_and_stops_growth(void **state)
{
    struct fixture *f = *state;
    uint64_t next = 0;
    must(fill_to(f, LIMIT, &next));
    struct fixture joiner = *f;
    joiner.options.max_size = MIB;
    fixture_open(&joiner);
    const uint64_t size = file_size(f->path.text);
    expect(fill_to(f, size, &next), RKV_FULL);
    assert_int_equal(count_by_scan(joiner.map), next);
    fixture_leave(&joiner);
}

static void every_handle_of_a_full_store_can_delete(void **state)
{
    struct fixture *f = *state;
    f->options.max_size = LIMIT;
    fixture_reopen(f);
    struct fixture handles[6];
    uint64_t next = 0;
    for (size_t i = 0; i < COUNT_OF(handles); i++) {
        /* Half of them come when it is full. */
        handles[i] = fixture_join(f);
        if (i == COUNT_OF(handles) / 2 - 1)
            for (size_t filler = 0; filler <= i; filler++)
                expect(fill_to(&handles[filler], LIMIT, &next), RKV_FULL);
    }
    for (uint64_t key = 0; key < next; key++)
        must(rkv_delete(handles[key % COUNT_OF(handles)].map, &key, sizeof key));

    uint64_t again = 0;
    expect(fill_to(f, LIMIT, &again), RKV_FULL);
    assert_true(again > next / 2);
    for (size_t i = 0; i < COUNT_OF(handles); i++)
        fixture_leave(&handles[i]);
}

static struct {
    _Atomic uint64_t stored; /* values whose puts have returned */
} * progress;

/* It rises with each kill, or on a busy machine no put would ever end. */
static uint64_t longest_life_ns;

/* The value is so large that most puts grow the file. */
static void grow_until_killed(void *context)
{
    static const uint8_t value[8 * MIB];
    struct fixture own = fixture_join(context);
    die_after(1 + random_below(&own.random, 1 + random_below(&own.random, longest_life_ns)));
    for (;; progress->stored++)
        must(rkv_put(own.map, key_for(progress->stored).bytes, sizeof(struct key), value,
                     sizeof value));
}

static void a_growth_that_is_cut_short_stops_no_later_one(void **state)
{
    struct fixture *f = *state;
    size_t cut_short = 0;
    progress = memory_for_children(sizeof *progress);
    for (size_t round = test_rounds(1); round > 0; round--) {
        fixture_leave(f);
        f->path = test_path("store");
        fixture_open(f);
        progress->stored = 0;
        rkv_map *other = open_map(f->store, "other", f->kind);
        for (longest_life_ns = 3000000; stats_of(f->store).file_bytes < 70 * MIB;
             longest_life_ns += 100000) {
            (void)random_next(&f->random);
            await_kill(start_process(grow_until_killed, f));
            cut_short += file_size(f->path.text) != stats_of(f->store).file_bytes;
            put_range(other, 10, round, MOST_FILLED);
        }
        must(rkv_sync(f->store));
        fixture_leave(f);
        fixture_open(f);
        assert_int_not_equal(stats_of(f->store).recovery, RKV_RECOVERY_CHECKPOINT);
        assert_in_range(count_by_scan(f->map), progress->stored, progress->stored + 1);
        fixture_reopen(f);
    }
    print_message("%zu kills left a growth half done\n", cut_short);
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        ON_HASH(one_process_sees_how_another_has_grown_the_file),
        ON_HASH(a_joiner_whose_limit_is_passed_reads_all_and_stops_growth),
        ON_BOTH(every_handle_of_a_full_store_can_delete),
        ON_HASH(the_tightest_limit_holds_until_its_handle_closes_or_dies),
        ON_HASH(a_growth_that_is_cut_short_stops_no_later_one),
    };
    return RUN_TESTS(tests, argv);
}
