/* A shrink and its live collections beside the threads of one handle, which a sanitizer can follow.
 */
#include "kv/fixture.h"

enum {
    WRITERS = 2,
    KEYS = 12000, /* Each writer has those of its own remainder. */
};

static uint64_t values[KEYS];
static atomic_bool done;

static void write_until_done(struct fixture *f, size_t writer)
{
    uint64_t random = f->random + writer;
    while (!done) {
        const uint64_t key = random_below(&random, KEYS / WRITERS) * WRITERS + writer;
        require(get_number(f->map, key) == values[key]);
        if (random_below(&random, 8) == 0)
            put_filled(f->map, key, values[key] = random_below(&random, KEYS), 8 + key % 600);
        else if (delete_number(f->map, key))
            values[key] = ABSENT;
    }
}

static void write_or_shrink(void *f, size_t thread)
{
    if (thread < WRITERS) {
        write_until_done(f, thread);
        return;
    }
    for (size_t round = test_rounds(SANITIZED ? 1 : 6); round > 0; round--)
        must(rkv_shrink(((struct fixture *)f)->store));
    done = true;
}

static void no_write_is_lost_to_a_move_or_a_collection(void **state)
{
    struct fixture *f = *state;
    done = false;
    for (uint64_t key = 0; key < KEYS; key++)
        put_filled(f->map, key, values[key] = key, 8 + key % 600);

    /* Beside another handle, even an idle one, a shrink collects. */
    struct fixture idle = *f;
    idle.options.read_only = true;
    fixture_open(&idle);
    run_threads(WRITERS + 1, write_or_shrink, f);
    must(rkv_close(idle.store));

    for (uint64_t key = 0; key < KEYS; key++)
        assert_int_equal(get_number(f->map, key), values[key]);
    assert_int_equal(map_stats_of(f->map).records, count_by_scan(f->map));
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        ON_BOTH(no_write_is_lost_to_a_move_or_a_collection),
    };
    return RUN_TESTS(tests, argv);
}
