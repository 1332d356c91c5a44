/* put, get, del, incr, scan, count, maps, drop and stat. */
#include "kvtool/shell.h"

static void a_record_is_stored_replaced_and_deleted(void **state)
{
    (void)state;
    expect_output("kvtool put s pear green; kvtool put s pear ripe; kvtool get s pear", "ripe");
    expect_output("kvtool del s pear; kvtool count s", "0\n");
    expect_failure("kvtool get s pear", 1, "no key 'pear'");
    expect_failure("kvtool del s pear", 1, "no key 'pear'");
}

static void a_value_keeps_its_exact_bytes(void **state)
{
    (void)state;
    expect_output("head -c 3000000 /dev/urandom >v; kvtool put s k <v; kvtool get s k | cmp - v",
                  "");
    expect_output("kvtool put s '' ''; kvtool get s ''; kvtool put s k </dev/null; kvtool get s k",
                  "");
}

static void binary_keys_are_given_and_shown_in_hex(void **state)
{
    (void)state;
    expect_output("kvtool put s --hex 00Ff a; kvtool put s b c; kvtool get s --hex 0x00ff", "a");
    expect_output("kvtool scan s --hex", "00ff\ta\n62\tc\n");
    expect_output("kvtool del s --hex 00ff; kvtool scan s", "b\tc\n");
    expect_failure("kvtool get s --hex abc", 2, "pairs of hex digits");
    expect_failure("kvtool scan s --hex --from zz", 2, "pairs of hex digits");
}

static void scan_gives_each_record_one_line(void **state)
{
    (void)state;
    expect_output("kvtool put s $'a\\tb' $'1\\n2\\r3\\\\n\\e'; kvtool scan s",
                  "a\\tb\t1\\n2\\r3\\\\n\033\n");
}

static void scan_options_choose_a_range(void **state)
{
    (void)state;
    expect_output("for k in a b ba bb c; do kvtool put s $k $k$k; done", "");
    expect_output("kvtool scan s --prefix b", "b\tbb\nba\tbaba\nbb\tbbbb\n");
    expect_output("kvtool scan s --keys --from ba --to c", "ba\nbb\n");
    expect_output("kvtool scan s --keys --reverse", "c\nbb\nba\nb\na\n");
    expect_output("kvtool scan s --keys --reverse --prefix b --limit 2", "bb\nba\n");
    expect_output("kvtool scan s --keys --reverse --from b --to bb", "ba\nb\n");
    expect_output("kvtool scan s --keys --reverse --from bb --to z", "c\nbb\n");
    expect_output("kvtool scan s --keys --prefix b --from b0 --to bb", "ba\n");
    expect_output(
        "kvtool scan s --limit 0; kvtool scan s --from c --to a; kvtool scan s --to '' --reverse",
        "");
    expect_output("kvtool count s --prefix b; kvtool count s --prefix ''", "3\n5\n");
}

static void a_prefix_may_end_in_the_highest_byte(void **state)
{
    (void)state;
    expect_output("for k in 01 01ff 01ff00 02 ff ffff; do kvtool put s --hex $k v; done", "");
    expect_output("kvtool scan s --hex --keys --prefix 01ff", "01ff\n01ff00\n");
    expect_output("kvtool scan s --hex --keys --prefix ff --reverse", "ffff\nff\n");
}

static void a_hash_map_has_ranges_but_no_order(void **state)
{
    (void)state;
    expect_output("for k in a ba bb c; do kvtool put s --map h --kind hash $k v; done", "");
    expect_output("kvtool scan s --map h --keys --prefix b | sort", "ba\nbb\n");
    expect_failure("kvtool scan s --map h --reverse", 3, "no order");
}

static void del_takes_a_range_of_either_kind_of_map(void **state)
{
    (void)state;
    expect_output("for kind in skiplist hash; do\n"
                  "  for k in a b ba bb c d e; do kvtool put $kind $k v --kind $kind; done\n"
                  "  for range in '--from c --to a' '--prefix z' '--prefix b' '--from c --to d' "
                  "'--hex --from 65' '--to b'; do\n"
                  "    kvtool del $kind $range; kvtool scan $kind --keys | sort | paste -s -d ''\n"
                  "  done >$kind.left\n"
                  "done; cmp skiplist.left hash.left; cat hash.left",
                  "abbabbcde\nabbabbcde\nacde\nade\nad\nd\n");
}

static void del_never_takes_everything_by_accident(void **state)
{
    (void)state;
    expect_failure("kvtool put s k v; kvtool del s", 2, "too few arguments");
    expect_failure("kvtool del s --prefix ''", 2, "every record");
    expect_failure("kvtool del s --from ''", 2, "every record");
    expect_failure("kvtool del s --prefix '' --to z", 2, "every record");
    expect_failure("kvtool del s --from '' --to z", 2, "every record");
    expect_failure("kvtool del s k --prefix k", 2, "not both");
    expect_failure("kvtool del s --prefix k --map typo", 3, "no map");
    expect_failure("kvtool del t --prefix k", 3, "No such file");
    expect_output("kvtool del s --to ''; kvtool count s", "1\n");
}

static void incr_prints_the_sum(void **state)
{
    (void)state;
    expect_output("kvtool incr s n; kvtool incr s n +10; kvtool incr s n -15; kvtool get s n",
                  "1\n11\n-4\n-4");
    expect_output("kvtool incr s --map h --kind hash --hex 00 -9223372036854775808",
                  "-9223372036854775808\n");
    expect_output("for i in 1 2 3 4 5 6; do kvtool incr new n & done | sort | paste -s -d ''",
                  "123456\n");
}

static void incr_changes_nothing_that_it_cannot_add_to(void **state)
{
    (void)state;
    expect_failure("kvtool incr s n 1.5", 2, "whole number");
    expect_failure("kvtool incr s n ''", 2, "whole number");
    expect_failure("kvtool incr s n +-1", 2, "whole number");
    expect_failure("kvtool incr s n 9223372036854775808", 2, "64 bits");
    expect_output("ls; kvtool put s k ripe; kvtool incr s n 9223372036854775807",
                  "9223372036854775807\n");
    expect_failure("kvtool incr s k", 3, "not a decimal number");
    expect_failure("kvtool incr s n", 3, "overflows");
    expect_output("kvtool scan s", "k\tripe\nn\t9223372036854775807\n");
}

static void scan_prints_any_format(void **state)
{
    (void)state;
    expect_output(
        "kvtool put s a =1; kvtool put s b 2,3; kvtool put s --hex ff v; kvtool put s --map m k v",
        "");
    expect_output("kvtool scan s --format csv --to c --reverse", "key,value\nb,\"2,3\"\na,'=1\n");
    expect_output("kvtool scan s --format tsv --limit 1 --no-guard", "key\tvalue\na\t=1\n");
    expect_output("kvtool scan s --format csv --keys --hex", "key\n61\n62\nff\n");
    expect_output("kvtool scan s --format jsonl --hex --from ff; kvtool scan s --format jsonl "
                  "--keys --limit 1",
                  "{\"key\":\"ff\",\"value\":\"v\"}\n{\"key\":\"a\"}\n");
    expect_output("kvtool scan s --format dump --prefix b | kvtool load t; kvtool scan t",
                  "b\t2,3\n");
    expect_failure("kvtool scan s --format jsonl", 3, "not UTF-8");
    expect_failure("kvtool scan s --format dump --keys", 2, "cannot leave out the values");
    expect_failure("kvtool scan s --format xml", 2, "dump, csv, tsv or jsonl");
    expect_failure("kvtool scan s --deadlines", 2, "only with --format");
}

static void dump_takes_bounds(void **state)
{
    (void)state;
    expect_output("for k in a b c $'\\xff'; do kvtool put s $k v; kvtool put s --map h --kind hash "
                  "$k w; done",
                  "");
    expect_output("kvtool dump s --map h --format csv --hex --from 62 --to 63", "key,value\nb,w\n");
    expect_output(
        "kvtool dump s --all --prefix c | kvtool load t; kvtool scan t; kvtool scan t --map h",
        "c\tv\nc\tw\n");
    expect_output("kvtool dump s --map h --prefix z | kvtool load u; kvtool maps u",
                  "h\thash\t0\n");
    expect_failure("kvtool dump s --hex --to z", 2, "hex digits");
}

static void maps_are_listed_and_dropped(void **state)
{
    (void)state;
    expect_output(
        "kvtool put s --map h --kind hash k 1; kvtool put s --map h j 2; kvtool put s k 3", "");
    expect_output("kvtool maps s; kvtool get s k --map h", "default\tskiplist\t1\nh\thash\t2\n1");
    expect_failure("kvtool put s --map h --kind skiplist k 4", 3, "of the kind hash");
    expect_failure("kvtool drop s", 2, "name one map");
    expect_output("kvtool drop s h; kvtool maps s; kvtool drop s --map default; kvtool maps s",
                  "default\tskiplist\t1\n");
    expect_failure("kvtool drop s h", 3, "no map 'h'");
}

static void only_the_default_map_may_be_missing(void **state)
{
    (void)state;
    expect_output("kvtool put s --map m k v; kvtool scan s; kvtool count s", "0\n");
    expect_failure("kvtool get s k", 1, "no key");
    expect_failure("kvtool del s k", 1, "no key");
    expect_failure("kvtool count s --map typo", 3, "no map 'typo'");
    expect_output("kvtool maps s", "m\tskiplist\t1\n");
}

static void stat_gives_the_stores_figures(void **state)
{
    (void)state;
    expect_output("kvtool put s key value; kvtool put s --map 'a\"b' --kind hash k v", "");
    expect_output("kvtool stat s | grep -E '^(records|live_bytes|maps|recovery) ' | tr -s ' '",
                  "records 2\nlive_bytes 10\nrecovery none\nmaps 2\n");
    expect_output("kvtool stat s --json | grep -c \"^{.file_bytes.:$(stat -c %s s),\"", "1\n");
    expect_output("kvtool stat s --json | grep -o '.maps.*'",
                  "\"maps\":[{\"name\":\"a\\\"b\",\"kind\":\"hash\",\"records\":1,\"bytes\":2},"
                  "{\"name\":\"default\",\"kind\":\"skiplist\",\"records\":1,\"bytes\":8}]}\n");
}

static void what_is_past_a_limit_makes_no_file(void **state)
{
    (void)state;
    expect_failure("kvtool put s $(printf %065536d 0) v", 3, "limit of 65535 bytes");
    expect_failure("kvtool put s k v --map $(printf %01024d 0)", 3, "limit of 1023 bytes");
    /* A file is refused by its size, and so stays at its start. */
    expect_failure("truncate -s 2G huge; exec <huge; rm huge; kvtool put s k || status=$?\n"
                   "grep -q '^pos:.0$' /proc/self/fdinfo/0; exit $status",
                   3, "limit of 2147483647 bytes");
    expect_output("ls; kvtool put s $(printf %065535d 0) v; kvtool count s", "1\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SHELL_TEST(a_record_is_stored_replaced_and_deleted),
        SHELL_TEST(a_value_keeps_its_exact_bytes),
        SHELL_TEST(binary_keys_are_given_and_shown_in_hex),
        SHELL_TEST(scan_gives_each_record_one_line),
        SHELL_TEST(scan_options_choose_a_range),
        SHELL_TEST(a_prefix_may_end_in_the_highest_byte),
        SHELL_TEST(a_hash_map_has_ranges_but_no_order),
        SHELL_TEST(del_takes_a_range_of_either_kind_of_map),
        SHELL_TEST(del_never_takes_everything_by_accident),
        SHELL_TEST(incr_prints_the_sum),
        SHELL_TEST(incr_changes_nothing_that_it_cannot_add_to),
        SHELL_TEST(scan_prints_any_format),
        SHELL_TEST(dump_takes_bounds),
        SHELL_TEST(maps_are_listed_and_dropped),
        SHELL_TEST(only_the_default_map_may_be_missing),
        SHELL_TEST(stat_gives_the_stores_figures),
        SHELL_TEST(what_is_past_a_limit_makes_no_file),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
