/* Files that are missing, foreign, crashed or damaged; check, salvage, backup, compact, shrink. */
#include <stdlib.h>
#include <string.h>

#include <rkv/rkv.h>

#include "kvtool/shell.h"

#define READERS "'get s k' 'scan s' 'count s' 'dump s' 'maps s' 'stat s' 'check s'"
#define OTHERS  "'del s k' 'drop s m' 'compact s' 'shrink s' 'backup s new'"

static void only_put_and_load_make_a_file(void **state)
{
    (void)state;
    expect_output("for words in " READERS " " OTHERS " 'salvage s new'; do\n"
                  "  kvtool $words 2>&1 | grep -c '^kvtool: .*\\bs\\b' || echo $?\n"
                  "done | sort -u; ls",
                  "1\n3\n");
}

static void a_file_that_is_no_store_is_left_alone(void **state)
{
    (void)state;
    expect_output("seq 20000 >s; for words in " READERS " " OTHERS " 'put s k v' 'load s s'; do\n"
                  "  kvtool $words 2>/dev/null && echo done || echo $?\n"
                  "done | uniq; seq 20000 | cmp - s; ls",
                  "3\ns\n");
    expect_failure("mkdir folder; kvtool put folder k v", 3, "folder");
    expect_failure("kvtool put nowhere/s k v", 3, "nowhere");
}

static void put_and_load_make_a_store_of_an_empty_file(void **state)
{
    (void)state;
    expect_output(": >a; : >b; chmod 600 b; printf '\\211making\\n' >cut_short; kvtool put a k v\n"
                  "for file in b cut_short; do kvtool dump a | kvtool load $file; done\n"
                  "kvtool get b k; kvtool get cut_short k; stat -c %a b",
                  "vv600\n");
    expect_failure(": >c; kvtool load c missing", 3, "missing");
    expect_output("stat -c %s c", "0\n");
}

static void reading_changes_not_a_byte(void **state)
{
    (void)state;
    expect_output("kvtool put s k v; cp s before\n"
                  "for words in " READERS
                  " 'backup s new'; do kvtool $words >/dev/null; done; cmp s before",
                  "");
}

static void a_crashed_store_is_read_and_checked(void **state)
{
    (void)state;
    crash_after_writing("s", 1000);
    expect_note("kvtool check s", "ok: 1000 records in 1 map\n", "recovery keeps every write");
    expect_output("kvtool stat s | grep -o kept_all; kvtool count s", "kept_all\n1000\n");
    expect_output("kvtool put s k v; kvtool check s", "ok: 1001 records in 1 map\n");
}

static void stat_tells_a_quick_open_from_a_full_recovery(void **state)
{
    (void)state;
    crash_after_writing("s", 1000);
    expect_output("kvtool stat s --full-recovery | grep -E '^(recovery|quick)' | tr -s ' '",
                  "recovery kept_all\nquick_open false\n");

    /* The last stores come well after the file was made, so only an old kernel leaves a doubt. */
    crash_after_writing("s", 100000);
    skip_unless("printf '6.8\\n%s\\n' $(uname -r) | sort -CV && "
                "! findmnt -no OPTIONS -T . | grep -q noatime",
                "Linux 6.8, with access times");
    expect_output("kvtool stat s --json | grep -o '.quick_open.:[a-z]*'", "\"quick_open\":true\n");
}

static void damage(const char *path, const char *text)
{
    size_t size = 0;
    uint8_t *bytes = file_read(path, &size);
    uint8_t *found = memmem(bytes, size, text, strlen(text));
    assert_non_null(found);
    *found ^= 1;
    file_write(path, bytes, size);
    free(bytes);
}

static void damage_is_named_and_the_rest_salvaged(void **state)
{
    (void)state;
    expect_output("kvtool put s a intact; kvtool put s b 'to be damaged'; kvtool put s c whole",
                  "");
    damage("s", "to be damaged");
    expect_failure("cp s before; kvtool get s b", 3, "s");
    expect_output("kvtool dump s 2>/dev/null | grep -c DATA=END || true", "0\n");

    struct result result = shell("kvtool check s");
    assert_int_equal(result.status, 3);
    assert_non_null(strstr(result.err, "kvtool salvage"));

    result = shell("kvtool salvage s new");
    assert_int_equal(result.status, 0);
    assert_non_null(strstr(result.out, "saved: 2 records in 1 map, "));
    assert_string_not_equal(result.err, "");
    expect_output("cmp s before; kvtool scan new", "a\tintact\nc\twhole\n");
}

static void a_backup_has_every_map_and_replaces_nothing(void **state)
{
    (void)state;
    expect_output("kvtool put s k v; kvtool put s --map h --kind hash a b; kvtool backup s copy\n"
                  "kvtool maps copy; kvtool get copy --map h a",
                  "default\tskiplist\t1\nh\thash\t1\nb");
    expect_failure("echo precious >taken; kvtool backup s taken", 3, "taken");
    expect_failure("kvtool salvage s taken", 3, "taken");
    expect_output("cat taken", "precious\n");
}

static void compact_gives_space_back(void **state)
{
    (void)state;
    expect_output(
        "kvtool put s k v; head -c 8000000 /dev/zero | kvtool put s large; kvtool del s large", "");
    assert_true(file_size("s") > 8000000);
    expect_output("kvtool compact s; kvtool scan s; ls -A", "k\tv\ns\n");
    assert_true(file_size("s") < 1 << 20);
}

static void shrink_gives_space_back_while_the_store_is_in_use(void **state)
{
    (void)state;
    rkv_store *store = NULL;
    assert_int_equal(rkv_open("s", NULL, &store), RKV_OK);
    expect_output("head -c 30000000 /dev/zero | kvtool put s large; kvtool put s k v\n"
                  "kvtool del s large; kvtool shrink s; kvtool scan s\n"
                  "test $(stat -c %s s) -gt 30000000; test $(du -k s | cut -f1) -lt 7000",
                  "k\tv\n");
    assert_int_equal(rkv_close(store), RKV_OK);
    expect_output("kvtool check s", "ok: 1 record in 1 map\n");
}

static void a_store_in_use_is_not_compacted(void **state)
{
    (void)state;
    rkv_store *store = NULL;
    assert_int_equal(rkv_open("s", NULL, &store), RKV_OK);
    expect_failure("kvtool compact s", 3, "s");
    assert_int_equal(rkv_close(store), RKV_OK);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SHELL_TEST(only_put_and_load_make_a_file),
        SHELL_TEST(a_file_that_is_no_store_is_left_alone),
        SHELL_TEST(put_and_load_make_a_store_of_an_empty_file),
        SHELL_TEST(reading_changes_not_a_byte),
        SHELL_TEST(a_crashed_store_is_read_and_checked),
        SHELL_TEST(stat_tells_a_quick_open_from_a_full_recovery),
        SHELL_TEST(damage_is_named_and_the_rest_salvaged),
        SHELL_TEST(a_backup_has_every_map_and_replaces_nothing),
        SHELL_TEST(compact_gives_space_back),
        SHELL_TEST(shrink_gives_space_back_while_the_store_is_in_use),
        SHELL_TEST(a_store_in_use_is_not_compacted),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
