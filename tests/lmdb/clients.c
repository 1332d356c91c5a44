/* Debian's programs on the shared library, which must answer as they do on LMDB's; and kvtool
 * convert. In the scripts, `env $RKV` makes the switch. */
#include "kvtool/shell.h"

#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>

#define PYTHON  "/usr/bin/python3 \"$SOURCE/tests/lmdb/client.py\" "
#define PHP     "php \"$SOURCE/tests/lmdb/client.php\" "
#define POSTMAP "/usr/sbin/postmap -c . "

static void need_client(const char *condition, const char *package)
{
    if (IS_SANITIZED) {
        print_message("skipped: other programs cannot load a sanitized library\n");
        skip();
    }
    skip_unless(condition, package);
}

static void need_python(void)
{
    need_client("/usr/bin/python3 -c 'import lmdb'", "python3-lmdb");
}

static void it_exports_what_the_header_declares(void **state)
{
    (void)state;
    need_client("command -v nm", "binutils");
    expect_output("diff <(nm -D --defined-only -j " LIBRARY " | grep -v '^_' | sort) "
                  "<(sed -nE 's/^[a-zA-Z_]+[ \t*]+(mdb_[a-z_0-9]+)[(].*/\\1/p' " HEADER " | sort)",
                  "");
}

static void python_answers_alike(void **state)
{
    (void)state;
    need_python();
    expect_output(PYTHON "write real >expected; " PYTHON "read real >>expected;"
                         "env $RKV " PYTHON "write ours >got; env $RKV " PYTHON "read ours >>got;"
                         "cmp expected got; grep -c MapFullError got;"
                         "kvtool get ours/data.mdb --map plain 'key 3'; echo;"
                         "kvtool check ours/data.mdb | cut -d: -f1",
                  "1\nnew\nok\n");
}

static void php_answers_alike(void **state)
{
    (void)state;
    need_client("php -r 'exit(in_array(\"lmdb\", dba_handlers()) ? 0 : 1);'", "php8.2-dba");
    expect_output(PHP "$PWD/real >expected; env $RKV " PHP "$PWD/ours >got; cmp expected got;"
                      "kvtool count ours",
                  "199\n");
}

/* The small map makes postmap enlarge it and start again. It locks the descriptor throughout. */
static void postfix_answers_alike(void **state)
{
    (void)state;
    need_client("test -e /usr/lib/postfix/postfix-lmdb.so", "postfix-lmdb");
    expect_output(
        "printf '%s\\n' compatibility_level=3 lmdb_map_size=65536 myhostname=mail.invalid "
        "  meta_directory=$PWD >main.cf; touch -d '1 hour ago' main.cf;"
        "echo 'lmdb postfix-lmdb.so dict_lmdb_open mkmap_lmdb_open' >dynamicmaps.cf;"
        "use() {"
        "  seq -f '%g@mail.invalid local' 9000 >$1; " POSTMAP "lmdb:$1;"
        "  sed -i 1,10d $1; " POSTMAP "lmdb:$1;"
        "  echo 'new@mail.invalid added' | " POSTMAP "-i lmdb:$1;"
        "  " POSTMAP "-d 11@mail.invalid lmdb:$1;"
        "  " POSTMAP "-q 12@mail.invalid lmdb:$1;"
        "  " POSTMAP "-q 11@mail.invalid lmdb:$1 || echo absent;"
        "  " POSTMAP "-s lmdb:$1;"
        "};"
        "use real >expected; (export $RKV; use ours >got); cmp expected got; head -2 got;"
        "kvtool count ours.lmdb",
        "local\nabsent\n8990\n");
}

static void converting_there_and_back_keeps_everything(void **state)
{
    (void)state;
    need_python();
    expect_output("for real in real real.mdb; do"
                  "  " PYTHON "write $real >/dev/null; " PYTHON "read $real >expected;"
                  "  chmod -R g-w,o= $real;"
                  "  kvtool convert $real ours-$real;"
                  "  env $RKV " PYTHON "read ours-$real | cmp expected;"
                  "  env $RKV kvtool convert ours-$real back-$real;"
                  "  " PYTHON "read back-$real | cmp expected;"
                  "  stat -c %a $real ours-$real back-$real | uniq | wc -l;"
                  "done; cmp <(mdb_dump -a real) <(mdb_dump -a back-real)",
                  "converted to rkv: 13889 records, 5 named databases\n"
                  "converted to LMDB: 13889 records, 5 named databases\n1\n"
                  "converted to rkv: 13889 records, 5 named databases\n"
                  "converted to LMDB: 13889 records, 5 named databases\n1\n");
}

static void python_is_told_to_convert(void **state)
{
    (void)state;
    need_python();
    expect_output(PYTHON "write real >/dev/null; ! env $RKV " PYTHON "read real 2>said;"
                         "grep -o 'kvtool convert real NEW' said",
                  "kvtool convert real NEW\n");
}

#define LOAD_REAL "mkdir real; printf '%s\\n' apple green berry red | mdb_load -T real;"

static void a_refused_conversion_leaves_nothing(void **state)
{
    (void)state;
    skip_unless("command -v mdb_load", "lmdb-utils");
    expect_output(LOAD_REAL "kvtool convert real ours/; kvtool get ours/data.mdb berry",
                  "converted to rkv: 2 records, 0 named databases\nred");
    expect_failure("kvtool convert real ours", 3, "ours already exists");
    expect_failure("kvtool convert missing new", 3, "No such file");
    expect_failure("seq 9999 >text; kvtool convert text new", 3, "not an LMDB file");
    expect_failure("kvtool put ours/data.mdb --map own a b; kvtool convert ours new", 3,
                   "not made through LMDB's calls");

    /* A comparator leaves keys in an order like this. */
    expect_failure("sed -i s/apple/melon/ real/data.mdb; kvtool convert real new", 3, "comparator");
    expect_output("ls", "ours\nreal\ntext\n");
}

static void a_conversion_says_that_deadlines_are_lost(void **state)
{
    (void)state;
    skip_unless("command -v mdb_load", "lmdb-utils");
    expect_note(LOAD_REAL
                "kvtool convert real ours >/dev/null;"
                "kvtool put ours/data.mdb cherry red --lifetime 1h; kvtool convert ours back",
                "converted to LMDB: 3 records, 0 named databases\n", "1 record will never expire");
}

int main(void)
{
    char setting[4096];
    (void)snprintf(setting, sizeof setting, "LD_LIBRARY_PATH=%s", dirname((char[]){LIBRARY}));
    if (setenv("RKV", setting, true) != 0)
        return EXIT_FAILURE;

    const struct CMUnitTest tests[] = {
        SHELL_TEST(it_exports_what_the_header_declares),
        SHELL_TEST(python_answers_alike),
        SHELL_TEST(php_answers_alike),
        SHELL_TEST(postfix_answers_alike),
        SHELL_TEST(converting_there_and_back_keeps_everything),
        SHELL_TEST(python_is_told_to_convert),
        SHELL_TEST(a_refused_conversion_leaves_nothing),
        SHELL_TEST(a_conversion_says_that_deadlines_are_lost),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
