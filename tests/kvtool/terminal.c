/* What differs on a terminal, and Ctrl-C. */
#include <fcntl.h>
#include <pty.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

#include "kvtool/shell.h"

#define ERASE_LINE "\r\033[K"
#define HEADER     "printf 'VERSION=3\\nHEADER=END\\n'"
#define MAKE_DUMP  "{ " HEADER "; seq -f ' %012.0f' 100000; echo DATA=END; } >input"

struct terminal {
    int master;
    pid_t child;
    char screen[1 << 16];
    size_t size;
};

/* Standard output and error go to a terminal that passes bytes through unchanged. */
static void start(struct terminal *terminal, const char *script, int in)
{
    struct termios raw = {0};
    cfmakeraw(&raw);
    int slave = -1;
    assert_int_equal(openpty(&terminal->master, &slave, NULL, &raw, NULL), 0);
    terminal->size = 0;
    terminal->screen[0] = '\0';
    terminal->child = shell_start(script, in, slave, slave);
    close(slave);
}

/* Reads until the screen shows `text`, or with NULL until the script has ended. */
static void watch(struct terminal *terminal, const char *text)
{
    while (text == NULL || strstr(terminal->screen, text) == NULL) {
        const ssize_t got = read(terminal->master, terminal->screen + terminal->size,
                                 sizeof terminal->screen - terminal->size - 1);
        if (got <= 0 && text != NULL)
            fail_msg("'%s' never appeared in: %s", text, terminal->screen);
        if (got <= 0)
            return;
        terminal->size += (size_t)got;
        terminal->screen[terminal->size] = '\0';
    }
}

static int finish(struct terminal *terminal)
{
    watch(terminal, NULL);
    close(terminal->master);
    return shell_wait(terminal->child);
}

static const char *screen_after(const char *script)
{
    static struct terminal terminal;
    start(&terminal, script, -1);
    assert_int_equal(finish(&terminal), 0);
    return terminal.screen;
}

/* The script draws a bar, erases it, and leaves only `rest` on the screen. */
static void expect_bar(const char *script, const char *rest)
{
    const char *screen = screen_after(script);
    const char *last = strrchr(screen, '\r');
    if (strstr(screen, "% [") == NULL || last == NULL) {
        fail_msg("%s drew no bar: %s", script, screen);
        return;
    }
    assert_memory_equal(last, ERASE_LINE, strlen(ERASE_LINE));
    assert_string_equal(last + strlen(ERASE_LINE), rest);
}

static void get_adds_a_newline(void **state)
{
    (void)state;
    assert_string_equal(screen_after("kvtool put s k v; kvtool get s k"), "v\n");
}

static void scan_disarms_control_bytes(void **state)
{
    (void)state;
    assert_string_equal(
        screen_after(
            "kvtool put s $'\\e[2J' $'\\x7f \\xc2\\x9b \\xff caf\\xc3\\xa9'; kvtool scan s"),
        "\\x1b[2J\t\\x7f \\xc2\\x9b \\xff caf\xc3\xa9\n");
}

static void stored_text_stays_text_in_every_format(void **state)
{
    (void)state;
    expect_output("kvtool put s $'\\e[2J' $'\\xc2\\x9b\\r\"\\t\\r\\n\\xc3\\xa9'; kvtool put t "
                  "--map $'\\e\\xc2\\x9b' k v",
                  "");
    assert_string_equal(screen_after("kvtool get s $'\\e[2J'"),
                        "\\xc2\\x9b\\x0d\"\t\r\n\xc3\xa9\n");
    assert_string_equal(screen_after("kvtool dump s --format csv 2>said"),
                        "key,value\n\\x1b[2J,\"\\xc2\\x9b\\x0d\"\"\t\r\n\xc3\xa9\"\n");
    expect_output("grep -c 'a file or a pipe gets them' said", "1\n");
    assert_non_null(strstr(screen_after("kvtool dump s --format tsv"), "\\x1b[2J\t\"\\xc2\\x9b"));
    assert_string_equal(screen_after("kvtool dump s --format jsonl"),
                        "{\"key\":\"\\u001b[2J\",\"value\":\"\\u009b\\r\\\"\\t\\r\\n\xc3\xa9\"}\n");
    assert_non_null(strstr(screen_after("kvtool stat t --json"), "\"\\u001b\\u009b\""));
    assert_string_equal(screen_after("kvtool maps t"), "\\x1b\\xc2\\x9b\tskiplist\t1\n");

    const char *dump = screen_after("kvtool dump t --all");
    assert_non_null(strstr(dump, "database=\\1b\\c2\\9b\n"));
    file_write("screen", dump, strlen(dump));
    expect_output("kvtool load u screen; kvtool maps u", "\033\xc2\x9b\tskiplist\t1\n");
    expect_output("kvtool dump s --format csv",
                  "key,value\n\033[2J,\"\xc2\x9b\r\"\"\t\r\n\xc3\xa9\"\n");
}

static void watch_and_a_formatted_scan_disarm_control_bytes(void **state)
{
    (void)state;
    expect_output("kvtool put s $'\\e[2J' $'\\xc2\\x9b'", "");
    assert_string_equal(screen_after("kvtool watch s --initial --limit 1"),
                        "put\t\\x1b[2J\t\\xc2\\x9b\n");
    assert_string_equal(screen_after("kvtool scan s --format csv --deadlines 2>said"),
                        "key,value,rkv_deadline_ms\n\\x1b[2J,\\xc2\\x9b,\n");
    assert_string_equal(screen_after("kvtool scan s --format jsonl --hex"),
                        "{\"key\":\"1b5b324a\",\"value\":\"\\u009b\"}\n");
}

static void long_work_draws_a_bar_only_on_a_terminal(void **state)
{
    (void)state;
    expect_output(
        MAKE_DUMP "; kvtool load piped input; kvtool dump piped >text; kvtool compact piped", "");
    expect_bar("kvtool load s input", "loaded 50000 records\n");
    expect_bar("kvtool dump s >text", "");
    expect_bar("kvtool count s", "50000\n");
    expect_bar("kvtool check s", "ok: 50000 records in 1 map\n");
    expect_bar("kvtool backup s copy", "");
    expect_bar("kvtool compact s", "");
    assert_string_equal(screen_after("TERM=dumb kvtool count s"), "50000\n");
}

static void a_long_recovery_draws_a_bar(void **state)
{
    (void)state;
    crash_after_writing("s", 200000);
    expect_bar("cp s copy && mv copy s && kvtool put s k v", ""); /* so that it is not quick */
    expect_output("kvtool count s", "200001\n");
}

static void ctrl_c_while_reading_changes_nothing(void **state)
{
    (void)state;
    expect_output(MAKE_DUMP "; kvtool put s k v; cp s before", "");
    int ends[2];
    assert_int_equal(pipe2(ends, O_CLOEXEC), 0);
    static struct terminal terminal;
    start(&terminal, "exec kvtool load s", ends[0]);
    close(ends[0]);

    /* Even a whole input does not count until the pipe has been closed. */
    assert_int_equal(shell_wait(shell_start("cat input", -1, ends[1], -1)), 0);
    watch(&terminal, " MB");
    kill(terminal.child, SIGINT);
    assert_int_equal(finish(&terminal), 128 + SIGINT);
    close(ends[1]);

    assert_string_equal(strrchr(terminal.screen, '\r'), ERASE_LINE);
    expect_output("cmp s before; ls -A", "before\ninput\ns\n");
}

static void ctrl_c_while_storing_closes_the_store(void **state)
{
    (void)state;
    expect_output("{ " HEADER "; seq -f ' %08.0f' 600000; echo DATA=END; } >input", "");
    static struct terminal terminal;
    start(&terminal, "exec kvtool load s input", -1);
    watch(&terminal, "storing");
    kill(terminal.child, SIGINT);
    const int status = finish(&terminal);
    if (strstr(terminal.screen, "loaded 300000 records") != NULL)
        skip(); /* It finished before the signal came. */

    assert_int_equal(status, 128 + SIGINT);
    assert_non_null(strstr(terminal.screen, "of 300000 records were loaded"));
    file_write("screen", terminal.screen, terminal.size);
    expect_output("grep -c \"the first $(kvtool count s) of\" screen; kvtool stat s | grep -c "
                  "'recovery *none'",
                  "1\n1\n");
}

static void a_shrink_draws_a_bar_and_heeds_ctrl_c(void **state)
{
    (void)state;
    expect_output("seq 90000 | awk '{ printf \"k%d,%0200d\\n\", $1, $1 }' >all.csv\n"
                  "awk 'NR % 8' all.csv | sed 's/,.*/,x/' >small.csv\n"
                  "kvtool load s all.csv --no-header; kvtool load s small.csv --no-header\n"
                  "kvtool dump s >before; cp s t",
                  "");
    static struct terminal terminal;
    start(&terminal, "exec kvtool shrink s", -1);
    watch(&terminal, "shrinking");
    kill(terminal.child, SIGINT);
    const int status = finish(&terminal);
    assert_true(status == 128 + SIGINT || status == 0); /* It may have ended first. */
    expect_output("kvtool check s; kvtool dump s | cmp - before", "ok: 90000 records in 1 map\n");
    expect_bar("kvtool shrink t", "");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SHELL_TEST(get_adds_a_newline),
        SHELL_TEST(scan_disarms_control_bytes),
        SHELL_TEST(stored_text_stays_text_in_every_format),
        SHELL_TEST(watch_and_a_formatted_scan_disarm_control_bytes),
        SHELL_TEST(long_work_draws_a_bar_only_on_a_terminal),
        SHELL_TEST(a_long_recovery_draws_a_bar),
        SHELL_TEST(ctrl_c_while_reading_changes_nothing),
        SHELL_TEST(ctrl_c_while_storing_closes_the_store),
        SHELL_TEST(a_shrink_draws_a_bar_and_heeds_ctrl_c),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
