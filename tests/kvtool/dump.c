/* The dump format, and LMDB's own tools at either end of it. */
#include <stdio.h>

#include "kvtool/shell.h"

#define HEX   "VERSION=3\nformat=bytevalue\nHEADER=END\n"
#define PRINT "VERSION=3\nformat=print\nHEADER=END\n"

/* `named NAME [LINE]` prints the name of the map that a dump with those header lines makes. */
#define NAMED                                                                                      \
    "named() { rm -f s; printf 'VERSION=3\\ndatabase=%s\\n%s\\nHEADER=END\\nDATA=END\\n' \"$1\" "  \
    "\"$2\" |"                                                                                     \
    " kvtool load s; kvtool maps s | cut -f1; }\n"

static void a_dump_is_lmdbs_text(void **state)
{
    (void)state;
    expect_output(
        "kvtool put s a 12; kvtool put s b ''; kvtool dump s --portable",
        "VERSION=3\nformat=bytevalue\ntype=btree\nHEADER=END\n 61\n 3132\n 62\n \nDATA=END\n");
    expect_output("kvtool dump s | grep -c ^mapsize=", "1\n");
}

static void dumps_load_as_their_writers_vary(void **state)
{
    (void)state;
    static const struct load_case cases[] = {
        {"a", "", HEX " 61\n 4A4b\n \n \nDATA=END\n", "\t\na\tJK\n", NULL},
        {"b", "", PRINT " a\\\\b\n \\0a\\5c caf\xe9\nDATA=END", "a\\\\b\t\\n\\\\ caf\xe9\n", NULL},
        {"c", "", "\xef\xbb\xbfVERSION=3\r\nHEADER=END\r\n 61\r\n 62\r\nDATA=END\r\n\r\n", "a\tb\n",
         NULL},
        {"spaces", "", "VERSION=3 \nHEADER=END \n 61 \n  \nDATA=END \n", "a\t\n", NULL},
        {"padded", "", "VERSION=3 \nformat=print \nHEADER=END \n a \n b \nDATA=END \n", "a \tb \n",
         "spaces seem to have been added"},
        {"d.csv", "",
         "VERSION=3\nmapsize=1\nmaxreaders=9\ndb_pagesize=4096\nHEADER=END\nDATA=END\n", "", NULL},
        {"e", "", "VERSION=3\nintegerkey=1\nHEADER=END\nDATA=END\n", "", "byte order"},
        {"f", "", HEX " 61\n 31\nDATA=END\n" HEX " 61\n 32\nDATA=END\n", "a\t2\n",
         "1 repeated key"},
    };
    expect_loads(cases, COUNT_OF(cases));
}

static void a_bad_dump_is_refused_with_its_line(void **state)
{
    (void)state;
    static const struct load_case cases[] = {
        {"a", "", HEX " 61\n 62\n", NULL, "line 6: the dump is cut off before DATA=END"},
        {"b", "", HEX " 61\n 62\n 63\n", NULL, "line 6: the dump is cut off between"},
        {"c", "", HEX " 61\n 62", NULL, "line 4: the dump is cut off in the middle"},
        {"d", "", HEX " 61\nDATA=END\n", NULL, "line 4: the key has no value"},
        {"e", "", HEX " 61\n 6x\nDATA=END\n", NULL,
         "line 4: the record has a character that is not"},
        {"f", "", HEX " 611\n 62\nDATA=END\n", NULL, "line 4: the record has an odd number"},
        {"g", "", HEX "61\n62\nDATA=END\n", NULL, "line 4: expected a key"},
        {"h", "", PRINT " C:\\users\n v\nDATA=END\n", NULL, "without -p"},
        {"i", "", PRINT " k\n v\\\nDATA=END\n", NULL, "without -p"},
        {"j", "", "VERSION=3\ndupsort=1\nHEADER=END\nDATA=END\n", NULL,
         "line 2: the database allows duplicate"},
        {"k", "", "VERSION=3\ntype=recno\nHEADER=END\nDATA=END\n", NULL,
         "'type=recno' is not supported"},
        {"l", "", "VERSION=4\nHEADER=END\nDATA=END\n", NULL, "line 1"},
        {"m", "", "VERSION=3\ntype=btree\n", NULL, "cut off before HEADER=END"},
        {"n", "", HEX "DATA=END\nmore\n", NULL, "line 5"},
        {"o", "--format dump", "", NULL, "empty"},
        {"p", "", "", NULL, "empty"},
        {"q", "--key id", HEX "DATA=END\n", NULL, "no columns"},
    };
    expect_loads(cases, COUNT_OF(cases));
}

static void maps_keep_their_names_and_kinds(void **state)
{
    (void)state;
    expect_output(
        "kvtool put s k 1; kvtool put s --map 'a hash' --kind hash k 2; kvtool put s --map z k 3\n"
        "kvtool del s --map z k; kvtool dump s --all | kvtool load t; kvtool maps t",
        "a hash\thash\t1\ndefault\tskiplist\t1\nz\tskiplist\t0\n");
    expect_output(
        "kvtool dump s --map 'a hash' | kvtool load u --map other --kind skiplist; kvtool maps u",
        "other\tskiplist\t1\n");
    expect_note("kvtool dump s >/dev/null", "", "the store has 2 more");
    expect_failure("kvtool dump s --all >all; kvtool load u all --map one", 3, "would merge");
    expect_failure("kvtool put t --map $'a\\nb' k v; kvtool dump t --all", 3, "line end");
}

static void escapes_in_a_name_are_undone(void **state)
{
    (void)state;
    expect_output(NAMED
                  "named 'caf\\c3\\a9'; named 'caf\\C3\\A9' mapsize=1; named 'a\\\\b\\0a'\n"
                  "named 'caf\\e9' db_pagesize=4096; named 'a\\20b' escaped=1; named 'C:\\users'",
                  "caf\xc3\xa9\ncaf\xc3\xa9\na\\\\b\\n\ncaf\xe9\na b\nC:\\\\users\n");
    expect_note(NAMED "named 'C:\\data'", "C:\\\\data\n", "escaped=1 gives the other");
    expect_note(NAMED "named 'logs\\2024' mapsize=1", "logs\\\\2024\n", "'logs 24' could be");
    expect_note(NAMED "named 'a\\20b'", "a b\n", "escaped=0 gives the other");
    expect_output(NAMED "named $(printf '\\\\c3\\\\a9%.0s' {1..511}) | wc -c", "1023\n");
    expect_failure(NAMED "named 'a\\00'", 3, "line 2: a map's name has at most");
}

static void names_with_backslashes_round_trip(void **state)
{
    (void)state;
    expect_output("for name in 'caf\\c3\\a9' 'C:\\data' 'a\\\\b' 'a\\' 'x\\41' $'\\xff\\\\'; do\n"
                  "  kvtool put s --map \"$name\" k v\n"
                  "done; kvtool dump s --all | kvtool load t; kvtool dump s --all --portable | "
                  "kvtool load u\n"
                  "cmp <(kvtool maps s) <(kvtool maps t); cmp <(kvtool maps s) <(kvtool maps u)",
                  "");
    skip_unless("type mdb_load mdb_dump", "lmdb-utils");
    expect_output("kvtool dump s --map 'C:\\data' | mdb_load -n lmdb 2>said; mdb_dump -n -l lmdb",
                  "C:\\data\n");
}

static void a_dump_of_lmdbs_descriptors_names_the_missing_flag(void **state)
{
    (void)state;
    expect_note("printf '" HEX " 61\n 0000000000000100%s\nDATA=END\n' "
                "0000000001000000000000000100000002000000 | kvtool load 32-bit",
                "", "mdb_dump -a");
    expect_output("head -c 48 /dev/zero | kvtool put s a; kvtool put s b $(printf %048d 0); kvtool "
                  "dump s | kvtool load t",
                  "");

    skip_unless("type mdb_load mdb_dump", "lmdb-utils");
    expect_note("fill() { printf '" PRINT "'; seq -f ' %.0f' $1; echo DATA=END; }\n"
                "fill 0 | mdb_load -n -s empty lmdb; fill 2 | mdb_load -n -s small lmdb\n"
                "fill 4000 | mdb_load -n -s tall lmdb; fill 2 | mdb_load -n lmdb\n"
                "mdb_dump -n lmdb | kvtool load u; kvtool count u",
                "4\n",
                "3 records, such as 'empty', only describe a named database of LMDB, whose data is "
                "not in this dump; mdb_dump -a");
    expect_note("mdb_dump -n -p lmdb | kvtool load v --map other", "", "mdb_dump -a");
}

static void a_map_of_the_wrong_kind_stops_the_load_before_any_write(void **state)
{
    (void)state;
    expect_output("kvtool put s --map a k v; kvtool put s --map z k v; kvtool dump s --all >all",
                  "");
    expect_failure("kvtool put t --map z --kind hash k old; kvtool load t all --kind skiplist", 3,
                   "of the kind hash");
    expect_output("kvtool maps t; kvtool get t --map z k", "z\thash\t1\nold");
}

static void keys_that_lmdb_refuses_are_noted(void **state)
{
    (void)state;
    expect_note("kvtool put s '' v; kvtool put s $(printf %0512d 0) v; kvtool dump s | kvtool load "
                "t; kvtool count t",
                "2\n", "mdb_load would refuse 2 keys");
}

static void real_data_goes_from_lmdb_and_back(void **state)
{
    (void)state;
    skip_unless("type mdb_load mdb_dump", "lmdb-utils");
    skip_unless("test -r /usr/share/dict/american-english", "wamerican");
    skip_unless("test -r /usr/share/unicode/UnicodeData.txt", "unicode-data");
    char script[96];
    snprintf(script, sizeof script, "tail -n %zu /usr/share/dict/american-english >words",
             test_rounds(110000));
    expect_output(script, "");

    expect_output("fill() { printf 'VERSION=3\\nformat=print\\nmapsize=67108864\\nHEADER=END\\n'; "
                  "cat; echo DATA=END; }\n"
                  "awk '{print \" \" $0; print \" \" NR}' words | fill "
                  "| mdb_load -n -s words first\n"
                  "awk -F';' '{print \" \" $1; print \" \" $2}' /usr/share/unicode/UnicodeData.txt "
                  "| fill | mdb_load -n -s names first\n"
                  "mdb_dump -n -a first | kvtool load s; kvtool get s --map names 00E9",
                  "LATIN SMALL LETTER E WITH ACUTE");
    expect_output("kvtool scan s --map words --keys | cmp - <(sort -u words)", "");
    expect_output("mdb_dump -n -p -s words first | kvtool load t\n"
                  "cmp <(kvtool scan s --map words) <(kvtool scan t --map words)",
                  "");
    expect_output("kvtool dump s --all | mdb_load -n second\n"
                  "cmp <(mdb_dump -n -a first | grep -v ^mapsize) <(mdb_dump -n -a second | grep "
                  "-v ^mapsize)",
                  "");
}

static void mdb_load_has_room_for_large_values(void **state)
{
    (void)state;
    skip_unless("type mdb_load mdb_dump", "lmdb-utils");
    expect_output(
        "head -c 3000000 /dev/urandom >v; kvtool put s k <v; kvtool dump s | mdb_load -n lmdb\n"
        "mdb_dump -n lmdb | kvtool load t; kvtool get t k | cmp - v",
        "");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SHELL_TEST(a_dump_is_lmdbs_text),
        SHELL_TEST(dumps_load_as_their_writers_vary),
        SHELL_TEST(a_bad_dump_is_refused_with_its_line),
        SHELL_TEST(maps_keep_their_names_and_kinds),
        SHELL_TEST(escapes_in_a_name_are_undone),
        SHELL_TEST(names_with_backslashes_round_trip),
        SHELL_TEST(a_dump_of_lmdbs_descriptors_names_the_missing_flag),
        SHELL_TEST(a_map_of_the_wrong_kind_stops_the_load_before_any_write),
        SHELL_TEST(keys_that_lmdb_refuses_are_noted),
        SHELL_TEST(real_data_goes_from_lmdb_and_back),
        SHELL_TEST(mdb_load_has_room_for_large_values),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
