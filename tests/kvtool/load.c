/* What load and dump promise whatever the format. */
#include <rkv/rkv.h>

#include "kvtool/shell.h"

/* Text made of the pieces that formats stumble over. */
static size_t awkward_text(uint64_t *random, char *text)
{
    static const char *const pieces[] = {"a",
                                         "key",
                                         "value",
                                         "0",
                                         "1.5",
                                         " ",
                                         "\t",
                                         "\n",
                                         "\r",
                                         "\r\n",
                                         "\"",
                                         "'",
                                         ",",
                                         ";",
                                         "=",
                                         "-",
                                         "+",
                                         "@",
                                         "\\",
                                         "{",
                                         "sep=",
                                         "\x1b",
                                         "\xc3\xa9",
                                         "\xef\xbb\xbf",
                                         "\xef\xbc\x9d",
                                         "\xf0\x9f\x98\x80",
                                         ""};
    size_t size = 0;
    for (uint64_t count = random_below(random, 6); count > 0; count--) {
        const char *piece = pieces[random_below(random, COUNT_OF(pieces))];
        do /* So the empty piece gives a NUL. */
            text[size++] = *piece;
        while (*piece != '\0' && *++piece != '\0');
    }
    return size;
}

static void every_format_round_trips_exactly(void **state)
{
    (void)state;
    rkv_store *store = NULL;
    rkv_map *map = NULL;
    assert_int_equal(rkv_open("s", NULL, &store), RKV_OK);
    assert_int_equal(rkv_map_open(store, "default", RKV_SKIPLIST, &map), RKV_OK);
    uint64_t random = test_seed();
    for (size_t round = test_rounds(30000); round > 0; round--) {
        char key[32];
        char value[32];
        const size_t key_size = awkward_text(&random, key);
        const size_t value_size = awkward_text(&random, value);
        if (key_size + value_size > 0)
            assert_int_equal(rkv_put(map, key, key_size, value, value_size), RKV_OK);
    }
    assert_int_equal(rkv_close(store), RKV_OK);

    expect_output(
        "kvtool dump s --portable >wanted\n"
        "for format in dump csv tsv jsonl; do for guard in '' --no-guard; do\n"
        "  kvtool dump s --portable --format $format $guard | kvtool load t $guard 2>notes\n"
        "  kvtool dump t --portable | cmp - wanted; rm t\n"
        "done; done",
        "");
}

static void large_records_round_trip(void **state)
{
    (void)state;
    expect_output("key=$(printf =%065534d 0); seq -f '\"%.0f\",' 400000 >v; kvtool put s $key <v\n"
                  "for format in csv tsv jsonl; do\n"
                  "  kvtool dump s --format $format | kvtool load $format; kvtool get $format $key "
                  "| cmp - v\n"
                  "done; kvtool dump s --format csv | tail -n +2 | kvtool load bare --no-header\n"
                  "kvtool get bare $key | cmp - v",
                  "");
}

static void a_format_that_cannot_hold_a_record_writes_nothing(void **state)
{
    (void)state;
    expect_output("kvtool put s a text; kvtool put s z $'\\xff'; kvtool put t --hex c0af v; kvtool "
                  "put u '' ''",
                  "");
    expect_failure("kvtool dump s --format csv", 3,
                   "key 'z', as its value is not UTF-8; --format dump can");
    expect_failure("kvtool dump t --format jsonl", 3, "key '\\xc0\\xaf', as its key is not UTF-8");
    expect_failure("kvtool dump u --format tsv", 3, "empty row");
}

static void bad_input_leaves_the_store_as_it_was(void **state)
{
    (void)state;
    expect_output("kvtool put s 1 old; cp s before; { echo key,value; seq -f %.0f,new 100000; echo "
                  "oops; } >input",
                  "");
    expect_failure("kvtool load s input", 3, "input: line 100002:");
    expect_failure("kvtool load s missing", 3, "cannot open missing");
    expect_failure("kvtool load s .", 3, "Is a directory");
    expect_failure("kvtool load t s", 3, "s: line 1: this is a store");
    expect_output("cmp s before; ls -A", "before\ninput\ns\n");
}

static void an_endless_key_is_refused_without_reading_on(void **state)
{
    (void)state;
    expect_failure("kvtool load s < <(printf 'key,value\\na,b\\n'; tr '\\0' k </dev/zero)", 3,
                   "line 3: the key is longer");
    expect_failure("kvtool load s < <(printf 'key,value\\n\"'; yes)", 3,
                   "line 2: the key is longer");
    expect_failure("kvtool load s < <(printf '{\"key\":\"'; tr '\\0' k </dev/zero)", 3,
                   "line 1: the key is longer");
    expect_failure("kvtool load s < <(printf '{\"Key\":\"'; tr '\\0' k </dev/zero)", 3,
                   "line 1: the key is longer");
    expect_failure("kvtool load s < <(printf 'VERSION=3\\nHEADER=END\\n '; tr '\\0' 6 </dev/zero)",
                   3, "line 3: the key is longer");
    expect_failure("kvtool load s /dev/zero", 3, "not text");
    expect_failure("printf '%065536d,v\\n' 0 >input; kvtool load s input", 3,
                   "line 1: the key is longer");
}

static void repeats_are_counted_within_the_input_only(void **state)
{
    (void)state;
    expect_output(
        "kvtool put s a old; printf 'key,value\\na,new\\n' | kvtool load s; kvtool get s a", "new");
    /* Enough of one key to spill its partition several times. */
    expect_note("{ echo key,value; seq -f %.0f,first 5000; seq -f same,%.0f 9000; seq -f %.0f,last "
                "2 2 5000; } |\n"
                "kvtool load t; kvtool count t; kvtool get t same; kvtool get t 2",
                "5001\n9000last", "11499 repeated keys");
}

static void the_input_may_come_from_the_same_store(void **state)
{
    (void)state;
    expect_output("kvtool put s k v; kvtool dump s | kvtool load s --map copy; kvtool get s k | "
                  "kvtool put s j\n"
                  "kvtool maps s",
                  "copy\tskiplist\t1\ndefault\tskiplist\t2\n");
}

static void a_full_disk_is_reported_with_what_was_loaded(void **state)
{
    (void)state;
    expect_output("{ echo key,value; seq -f %06.0f,v 100000; } >input", "");
    expect_failure("ulimit -f 100; kvtool load s input", 3, "cannot write a temporary file");

    const struct result result =
        shell("ls s 2>/dev/null || true; ulimit -f 2500; kvtool load s input 2>said");
    assert_int_equal(result.status, 3);
    assert_string_equal(result.out, "");
    expect_output("grep -c \"the first $(kvtool count s) of 100000\" said; kvtool load s input; "
                  "kvtool count s",
                  "1\n100000\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SHELL_TEST(every_format_round_trips_exactly),
        SHELL_TEST(large_records_round_trip),
        SHELL_TEST(a_format_that_cannot_hold_a_record_writes_nothing),
        SHELL_TEST(bad_input_leaves_the_store_as_it_was),
        SHELL_TEST(an_endless_key_is_refused_without_reading_on),
        SHELL_TEST(repeats_are_counted_within_the_input_only),
        SHELL_TEST(the_input_may_come_from_the_same_store),
        SHELL_TEST(a_full_disk_is_reported_with_what_was_loaded),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
