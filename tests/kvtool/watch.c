/* watch. Each script waits for the watcher's line before it makes the next change. */
#include "kvtool/shell.h"

/* `start ARGUMENT...` returns once the watcher has printed its first line, as `next` does. */
#define WATCHER                                                                                    \
    "start() { rm -f pipe; mkfifo pipe; kvtool watch s --initial --timeout 60s \"$@\" >pipe &\n"   \
    "  exec 3<pipe; next; }\n"                                                                     \
    "next() { IFS= read -r line <&3; echo \"$line\"; }\n"

static void a_map_reports_puts_and_deletes(void **state)
{
    (void)state;
    expect_output(WATCHER "kvtool put s a 1; start --limit 4\n"
                          "kvtool put s $'b\\t' $'x\\ny'; next\n"
                          "kvtool put s a 1; kvtool put s --map other z 1; kvtool put s a 2; next\n"
                          "kvtool del s a; next; wait $!",
                  "put\ta\t1\nput\tb\\t\tx\\ny\nput\ta\t2\ndel\ta\n");
}

static void a_key_or_a_prefix_hides_other_changes(void **state)
{
    (void)state;
    expect_output(WATCHER "for kind in hash skiplist; do\n"
                          "  rm -f s; kvtool put s k 1 --kind $kind; start k --limit 2\n"
                          "  kvtool put s kk 1; kvtool del s k; next; wait $!\n"
                          "  start --prefix 6b --hex --keys --limit 2\n"
                          "  kvtool put s l 1; kvtool put s kl 1; next; wait $!\n"
                          "done | paste -s -d ' '",
                  "put\tk\t1 del\tk put\t6b6b put\t6b6c put\tk\t1 del\tk put\t6b6b put\t6b6c\n");
}

static void expiry_is_seen_with_no_writer_running(void **state)
{
    (void)state;
    expect_output(
        WATCHER
        "for key in k ''; do\n"
        "  kvtool put s k v; start $key --limit 2; kvtool lifetime s k 150ms; next; wait $!\n"
        "done",
        "put\tk\tv\ndel\tk\nput\tk\tv\ndel\tk\n");
}

static void a_dropped_map_reads_as_empty_until_it_is_made_again(void **state)
{
    (void)state;
    expect_output(WATCHER
                  "kvtool put s --map m a 1; start --map m --limit 3; kvtool drop s m; next\n"
                  "kvtool put s --map m --kind hash b 2; next; wait $!",
                  "put\ta\t1\ndel\ta\nput\tb\t2\n");
}

static void a_timeout_fails_only_short_of_a_limit(void **state)
{
    (void)state;
    expect_output("kvtool put s a 1; kvtool put s b 2; kvtool watch s --timeout 20ms", "");
    expect_output("kvtool watch s --initial --limit 1; kvtool watch s --limit 0", "put\ta\t1\n");
    expect_output("kvtool watch s b --initial --limit 1 --timeout 0", "put\tb\t2\n");
    expect_failure("kvtool watch s c --initial --limit 1 --timeout 20ms", 1,
                   "1 change still to come");
}

static void a_signal_or_a_closed_pipe_ends_it_cleanly(void **state)
{
    (void)state;
    expect_output(WATCHER "kvtool put s a 1; start; kill $!; wait $! || echo $?\n"
                          "start; exec 3<&-; wait $! || echo $?\n"
                          "trap '' PIPE; start; exec 3<&-; wait $! || echo $?\n"
                          "kvtool stat s | grep -c -e 'recovery *none' -e 'quick_open *false'",
                  "put\ta\t1\n143\nput\ta\t1\n141\nput\ta\t1\n3\n2\n");
}

/* The second record is more than a pipe holds. */
static void a_slow_reader_holds_no_snapshot(void **state)
{
    (void)state;
    expect_output(WATCHER "kvtool put s a 1; printf %0300000d 0 | kvtool put s b; start\n"
                          "kvtool stat s | grep -E '^(handles|snapshots) ' | tr -s ' '\n"
                          "kill $!; wait $! || echo $?",
                  "put\ta\t1\nhandles 2\nsnapshots 0\n143\n");
}

static void misuse_is_refused(void **state)
{
    (void)state;
    expect_failure("kvtool watch s --timeout 0", 3, "No such file");
    expect_failure("kvtool put s a 1; kvtool watch s --map typo --timeout 0", 3, "no map 'typo'");
    expect_failure("kvtool watch s a --prefix a --timeout 0", 2, "not both");
    expect_failure("kvtool watch s --timeout 5", 2, "and a unit");
    expect_failure("kvtool watch s --count 5", 2, "did you mean --limit?");
    expect_failure("kvtool watch s --hex zz --timeout 0", 2, "hex digits");
    expect_failure("kvtool watch s --initial --timeout 60s >/dev/full", 3, "No space left");
}

static void it_never_keeps_writers_out(void **state)
{
    (void)state;
    skip_unless("kvtool put s a 1; chmod a-w s; test ! -w s", "a user other than root");
    expect_failure("kvtool watch s --timeout 0", 3, "keep writers out");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SHELL_TEST(a_map_reports_puts_and_deletes),
        SHELL_TEST(a_key_or_a_prefix_hides_other_changes),
        SHELL_TEST(expiry_is_seen_with_no_writer_running),
        SHELL_TEST(a_dropped_map_reads_as_empty_until_it_is_made_again),
        SHELL_TEST(a_timeout_fails_only_short_of_a_limit),
        SHELL_TEST(a_signal_or_a_closed_pipe_ends_it_cleanly),
        SHELL_TEST(a_slow_reader_holds_no_snapshot),
        SHELL_TEST(misuse_is_refused),
        SHELL_TEST(it_never_keeps_writers_out),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
