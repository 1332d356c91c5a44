/* rkv_increment(), and rkv_get_alloc(), which reads its text. */
#include "kv/rivals.h"

enum {
    RIVALS = 4
};

static void assert_text(rkv_map *map, const char *text)
{
    void *value = NULL;
    size_t size = 0;
    must(rkv_get_alloc(map, "n", 1, &value, &size));
    assert_int_equal(size, strlen(text));
    assert_string_equal(value, text);
    free(value);
}

static void it_adds_to_decimal_text_or_changes_nothing(void **state)
{
    static const struct {
        const char *before;
        int64_t delta;
        rkv_status status;
        const char *after;
    } cases[] = {
        {"9", 1, RKV_OK, "10"},
        {"+007", -8, RKV_OK, "-1"},
        {"-0", 0, RKV_OK, "0"},
        {"000000000000000000000000000001", 1, RKV_OK, "2"},
        {"9223372036854775806", 1, RKV_OK, "9223372036854775807"},
        {"0", INT64_MIN, RKV_OK, "-9223372036854775808"},
        {"-9223372036854775808", INT64_MAX, RKV_OK, "-1"},
        {"9223372036854775807", 1, RKV_TOO_BIG, NULL},
        {"-9223372036854775808", -1, RKV_TOO_BIG, NULL},
        {"9223372036854775808", -1, RKV_TOO_BIG, NULL},
        {"-9223372036854775809", 1, RKV_TOO_BIG, NULL},
        {"18446744073709551617", 0, RKV_TOO_BIG, NULL},
        {"99999999999999999999x", 1, RKV_INVALID, NULL},
        {"", 1, RKV_INVALID, NULL},
        {"-", 1, RKV_INVALID, NULL},
        {"--1", 1, RKV_INVALID, NULL},
        {" 1", 1, RKV_INVALID, NULL},
        {"1\n", 1, RKV_INVALID, NULL},
        {"1.0", 1, RKV_INVALID, NULL},
        {"0x1", 1, RKV_INVALID, NULL},
    };
    struct fixture *f = *state;
    must(rkv_increment(f->map, "n", 1, -12, NULL));
    assert_text(f->map, "-12");
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        int64_t sum = 0;
        const char *words = cases[i].status == RKV_OK        ? NULL
                            : cases[i].status == RKV_TOO_BIG ? "overflows"
                                                             : "not a decimal";
        must(rkv_put(f->map, "n", 1, cases[i].before, strlen(cases[i].before)));
        refused(rkv_increment(f->map, "n", 1, cases[i].delta, &sum), cases[i].status, words);
        assert_text(f->map, cases[i].after != NULL ? cases[i].after : cases[i].before);
        if (cases[i].after != NULL)
            assert_int_equal(sum, strtoll(cases[i].after, NULL, 10));
    }
}

static void a_get_allocates_any_size_or_nothing(void **state)
{
    struct fixture *f = *state;
    char *text = calloc(MIB + 1, 1);
    must(rkv_put(f->map, "n", 1, memset(text, 'x', MIB), MIB));
    assert_text(f->map, text);
    free(text);

    void *value = f;
    size_t size = 1;
    expect(rkv_get_alloc(f->map, "m", 1, &value, &size), RKV_NOT_FOUND);
    assert_true(value == NULL && size == 0);
    refused(rkv_get_alloc(f->map, "n", 1, NULL, &size), RKV_INVALID, "value");
    refused(rkv_get_alloc(f->map, "n", 1, &value, NULL), RKV_INVALID, "value_size");
}

static rkv_status add_in_a_transaction(rkv_txn *txn, void *map)
{
    char text[24] = "";
    size_t size = 0;
    const rkv_status status = rkv_txn_get(txn, map, "n", 1, text, sizeof text - 1, &size);
    require(status == RKV_OK || status == RKV_NOT_FOUND);
    size = (size_t)snprintf(text, sizeof text, "%lld", strtoll(text, NULL, 10) + 1);
    return rkv_txn_put(txn, map, "n", 1, text, size);
}

#define ROUNDS test_rounds(20000)

/* Now and then a transaction adds the one, or the record is written anew as it is. */
static void count(struct fixture *f, void *times_drawn, size_t index)
{
    for (size_t round = 0; round < ROUNDS; round++) {
        int64_t sum = 0;
        if (round % 16 == 1 + index) {
            must(rkv_txn_run(f->store, add_in_a_transaction, f->map));
            must(rkv_set_lifetime(f->map, "n", 1, UINT32_MAX));
            continue;
        }
        must(rkv_increment(f->map, "n", 1, 1, &sum));
        require(sum >= 1 && (size_t)sum <= RIVALS * ROUNDS);
        require(atomic_fetch_add((_Atomic uint8_t *)times_drawn + sum - 1, 1) == 0);
    }
}

static void rivals_each_draw_other_numbers_and_skip_none(void **state)
{
    struct fixture *f = *state;
    int64_t sum = 0;
    run_rivals(f, RIVALS, count, memory_for_children(RIVALS * ROUNDS));
    must(rkv_increment(f->map, "n", 1, 0, &sum));
    assert_int_equal(sum, RIVALS * ROUNDS);
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        ON_HASH(it_adds_to_decimal_text_or_changes_nothing),
        ON_HASH(a_get_allocates_any_size_or_nothing),
        ON_BOTH(rivals_each_draw_other_numbers_and_skip_none),
    };
    return RUN_TESTS(tests, argv);
}
