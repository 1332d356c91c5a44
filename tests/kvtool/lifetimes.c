/* Lifetimes, and deadlines on their way through dump and load. */
#include "kvtool/shell.h"

/* `hours FILE KEY` prints a lifetime to the nearest hour. */
#define HOURS                                                                                      \
    "hours() { t=$(kvtool lifetime \"$@\"); [[ $t == *ms ]] && t=$(((${t%ms} + 1800000) / "        \
    "3600000)); echo $t; }\n"
#define MIXED "kvtool put s a 1 --lifetime 2h; kvtool put s b 2; kvtool put s c 3 --lifetime 1d\n"

static void a_lifetime_is_given_read_changed_and_cleared(void **state)
{
    (void)state;
    expect_output(HOURS "for t in 7200000ms 7200s 120m 2h 2d forever; do\n"
                        "  kvtool put s k v --lifetime $t; hours s k\n"
                        "done",
                  "2\n2\n2\n2\n48\nforever\n");
    expect_output(HOURS "kvtool lifetime s k 3h; hours s k; kvtool get s k", "3\nv");
    expect_output(HOURS "kvtool put s j w --lifetime $(kvtool lifetime s k); hours s --hex 6a",
                  "3\n");
    expect_output(HOURS "kvtool lifetime s k forever; hours s k; kvtool put s j w; hours s j",
                  "forever\nforever\n");
    expect_output(HOURS "kvtool put s n 1 --lifetime 1h; kvtool incr s n; hours s n", "2\n1\n");
}

static void an_expired_record_is_absent(void **state)
{
    (void)state;
    expect_output("kvtool put s k v --lifetime 1ms; kvtool put s j v; kvtool lifetime s j 1ms\n"
                  "sleep 0.01; kvtool count s; kvtool dump s --format jsonl",
                  "0\n");
    expect_failure("kvtool get s k", 1, "no key");
    expect_failure("kvtool lifetime s k", 1, "no key");
    expect_failure("kvtool lifetime s j forever", 1, "no key");
}

static void a_bad_lifetime_makes_no_file(void **state)
{
    (void)state;
    expect_output(
        "for t in 30 -5s 1.5h s '' ' 5s' 5sec 5M 213503982335d 99999999999999999999ms; do\n"
        "  kvtool put s k v --lifetime \"$t\" 2>&1 || echo exit $?\n"
        "done | grep -c -e 'and a unit' -e 'exit 2'",
        "20\n");
    expect_failure("kvtool put s k v --lifetime 0", 2, "forever keeps a record");
    expect_failure("kvtool load s --lifetime 0s", 2, "cannot be 0");
    expect_failure("kvtool lifetime s k soon", 2, "lifetime takes a whole number and a unit");
    expect_failure("kvtool lifetime s k 1h", 3, "No such file");
    expect_failure("kvtool put s k v --ttl 5s", 2, "did you mean --lifetime?");
    expect_output("ls", "");
}

static void a_dump_says_when_it_drops_deadlines(void **state)
{
    (void)state;
    expect_output(
        MIXED "for k in a c; do kvtool get s $k | kvtool put plain $k; done; kvtool put plain b 2",
        "");
    expect_output("for f in dump csv tsv jsonl; do\n"
                  "  kvtool dump s --format $f 2>>said | cmp - <(kvtool dump plain --format $f)\n"
                  "done; grep -c '2 expiring records would live forever.*--deadlines' said",
                  "4\n");
    expect_note("kvtool dump s --all --portable >text", "", "2 expiring records");
    expect_note("kvtool scan s --format csv --limit 1", "key,value\na,1\n", "1 expiring record ");
    expect_output("kvtool dump s --prefix b >text; kvtool scan s --format csv --keys >text", "");
    expect_failure("kvtool dump s --portable --deadlines", 2, "not both");
}

static void deadlines_come_back_from_every_format(void **state)
{
    (void)state;
    expect_output(HOURS MIXED "for f in dump csv tsv jsonl; do\n"
                              "  kvtool dump s --deadlines --format $f | kvtool load $f\n"
                              "  echo $(kvtool scan $f; for k in a b c; do hours $f $k; done)\n"
                              "done | uniq -c | tr -s ' '",
                  " 4 a 1 b 2 c 3 2 forever 24\n");
    expect_output(
        HOURS "kvtool put s --map h --kind hash k v --lifetime 5h\n"
              "kvtool dump s --all --deadlines | kvtool load t; kvtool maps t; hours t k --map h\n"
              "kvtool dump s --deadlines --map default | kvtool load t --map n; hours t c --map n",
        "default\tskiplist\t3\nh\thash\t1\n5\n24\n");
    expect_note(
        "kvtool put q k $'1\\t\\nb\\t2'; kvtool dump q --deadlines --format tsv | kvtool load r\n"
        "kvtool get r k",
        "1\t\nb\t2", "");
}

static void a_deadline_is_milliseconds_since_1970(void **state)
{
    (void)state;
    expect_output("kvtool put s k v --lifetime 1h\n"
                  "at=$(kvtool dump s --deadlines --format csv | sed -n 's/^k,v,//p')\n"
                  "echo $(((at / 1000 - $(date +%s) + 1800) / 3600))",
                  "1\n");
}

static void lmdb_loads_a_dump_with_deadlines(void **state)
{
    (void)state;
    skip_unless("command -v mdb_load", "lmdb-utils");
    expect_note(MIXED "mkdir one; kvtool dump s --deadlines | mdb_load one\n"
                      "mdb_dump one | kvtool load t; kvtool scan t",
                "a\t1\nb\t2\nc\t3\n", "rkv_deadline_ms");
    expect_note("mkdir all; kvtool dump s --all --deadlines | mdb_load all\n"
                "mdb_dump -a all | kvtool load u; kvtool scan u",
                "a\t1\nb\t2\nc\t3\n", "rkv_deadline_ms");
}

static void a_passed_deadline_deletes_nothing(void **state)
{
    (void)state;
    expect_note("printf 'key,value,rkv_deadline_ms\\na,old,1000\\nb,2,\\n' >in\n"
                "kvtool put s a new; kvtool load s in; kvtool scan s",
                "a\tnew\nb\t2\n", "left out 1 record whose deadline had passed");
    expect_output(HOURS "kvtool load s in --lifetime 3h; hours s a; hours s b\n"
                        "kvtool load s in --lifetime forever; hours s a; kvtool get s a",
                  "3\n3\nforever\nold");
}

static void a_bad_deadline_is_refused_with_its_line(void **state)
{
    (void)state;
#define TABLE  "key,value,rkv_deadline_ms\n"
#define OBJECT "{\"key\":\"a\",\"value\":\"1\",\"rkv_deadline_ms\":"
    static const struct load_case cases[] = {
        {"a", "", TABLE "a,1,\nb,2,1.79E+12\n", NULL, "line 3: rkv_deadline_ms is the milli"},
        {"b", "", TABLE "a,1,0\n", NULL, "not '0'"},
        {"c", "", TABLE "a,1,999999999999999999999\n", NULL, "line 2"},
        {"d", "", TABLE "a,1, 9999999999999.0\n", "a\t1\n", NULL},
        {"e", "", "key,value,rkv_deadline_ms,rkv_deadline_ms\na,1,,\n", NULL, "several columns"},
        {"f", "", "key,value,deadline_ms\na,1,5\n", "a\t1\n", "were left out"},
        {"g", "", OBJECT "null}\n", "a\t1\n", NULL},
        {"h", "", OBJECT "-1}\n", NULL, "line 1: rkv_deadline_ms"},
        {"i", "", OBJECT "1,\"rkv_deadline_ms\":2}\n", NULL, "two members"},
        {"j", "", "VERSION=3\nrkv_deadline_ms=soon\nHEADER=END\nDATA=END\n", NULL, "line 2"},
    };
    expect_loads(cases, COUNT_OF(cases));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SHELL_TEST(a_lifetime_is_given_read_changed_and_cleared),
        SHELL_TEST(an_expired_record_is_absent),
        SHELL_TEST(a_bad_lifetime_makes_no_file),
        SHELL_TEST(a_dump_says_when_it_drops_deadlines),
        SHELL_TEST(deadlines_come_back_from_every_format),
        SHELL_TEST(a_deadline_is_milliseconds_since_1970),
        SHELL_TEST(lmdb_loads_a_dump_with_deadlines),
        SHELL_TEST(a_passed_deadline_deletes_nothing),
        SHELL_TEST(a_bad_deadline_is_refused_with_its_line),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
