/* The command line, the standard streams, and the documents that describe them. */
#include "kvtool/shell.h"

static void options_may_come_anywhere_until_two_dashes(void **state)
{
    (void)state;
    expect_output(
        "kvtool --map m put s a 1; kvtool put --map=m s b -2; kvtool put s --map m -- --map --",
        "");
    expect_output("kvtool scan s --map m", "--map\t--\na\t1\nb\t-2\n");
}

static void a_mistake_gets_a_one_line_hint(void **state)
{
    (void)state;
    expect_failure("kvtool", 2, "kvtool --help");
    expect_failure("kvtool sacn s", 2, "did you mean scan?");
    expect_failure("kvtool delete s k", 2, "did you mean del?");
    expect_failure("kvtool frobnicate", 2, "kvtool --help lists them");
    expect_failure("kvtool scan s --prefx a", 2, "did you mean --prefix?");
    expect_failure("kvtool scan s -rev", 2, "did you mean --reverse?");
    expect_failure("kvtool put s k -word", 2, "put -- before it");
    expect_failure("kvtool get s k --reverse", 2, "get does not take --reverse");
    expect_failure("kvtool get s", 2, "usage: kvtool get FILE KEY");
    expect_failure("kvtool put s a b c d", 2, "too many");
    expect_failure("kvtool scan s --limit", 2, "--limit N");
    expect_failure("kvtool scan s --keys=yes", 2, "takes no argument");
    expect_failure("kvtool scan s --limit -1", 2, "whole number");
    expect_failure("kvtool scan s --limit 99999999999999999999", 2, "whole number");
    expect_failure("kvtool put s k v --kind tree", 2, "hash or skiplist");
    expect_failure("kvtool dump s --format xml", 2, "dump, csv, tsv or jsonl");
    expect_failure("kvtool dump s --format csv --all", 2, "only --format dump");
    expect_failure("kvtool load s --encoding klingon", 2, "iconv -l");
    expect_failure("kvtool load s --delimiter ab", 2, "one ASCII character");
    expect_failure("kvtool load s --quotes --no-quotes", 2, "not both");
    expect_failure("kvtool load s --comments --no-comments", 2, "not both");
    expect_output("ls", "");
}

static void a_message_cannot_steer_the_terminal(void **state)
{
    (void)state;
    expect_failure("kvtool get $'no\\e[2J\\nfile' k", 3, "no\\x1b[2J\\x0afile");
}

static void help_and_version_go_to_standard_output(void **state)
{
    (void)state;
    expect_output("kvtool --version | grep -cE '^kvtool [0-9]+[.][0-9]+[.][0-9]+$'", "1\n");
    expect_output("kvtool -h | cmp - <(kvtool help); kvtool --help | grep -c '^  [a-z]* FILE'",
                  "19\n");
    expect_output("kvtool help get | grep -o -e '--[a-z]*'", "--map\n--kind\n--hex\n");
}

static void the_manuals_cover_every_command_and_option(void **state)
{
    (void)state;
    expect_output("sed 's/\\\\-/-/g' \"$SOURCE/tools/kvtool/kvtool.1\" >page\n"
                  "for word in $(kvtool --help | sed -n 's/^  \\([-a-z]*\\) .*/\\1/p'); do\n"
                  "  grep -q -E -e \"^[.]BI? \\\"?$word( |$)\" page || echo man $word\n"
                  "  grep -q -E -e \"[|] .(kvtool )?$word[ \\`]\" \"$SOURCE/docs/kvtool.md\" || "
                  "echo docs $word\n"
                  "done",
                  "");
}

#define COMPLETION                                                                                 \
    ". \"$SOURCE/tools/kvtool/completion.bash\"; set +e\n"                                         \
    "try() { COMP_WORDS=(kvtool \"$@\") COMP_CWORD=$#; _kvtool; echo \"${COMPREPLY[*]}\"; }\n"

static void bash_completes_commands_options_and_maps(void **state)
{
    (void)state;
    expect_output(
        COMPLETION
        "kvtool put s --map 'my map' k v\n"
        "try d; try scan s --k; try --map m sa; try get s --map m; try dump s --format = j\n"
        "try drop s ''; try put s --kind =; try put s -- --k",
        "del dump drop\n--kind --keys\nsalvage\nmy\\ map\njsonl\nmy\\ map\nhash skiplist\n\n");
    expect_output(COMPLETION "try l; try w; try i; try watch s --t; try put s --lifetime ''",
                  "lifetime load\nwatch\nincr\n--to --timeout\nforever\n");
}

static void a_failed_write_is_a_failure(void **state)
{
    (void)state;
    expect_output("kvtool put s k v; head -c 200000 /dev/zero | kvtool put s large; cp s before",
                  "");
    expect_failure("kvtool get s k >/dev/full", 3, "No space left");
    expect_failure("kvtool get s large >/dev/full", 3, "No space left");
    expect_failure("kvtool scan s >/dev/full", 3, "No space left");
    expect_failure("kvtool dump s >/dev/full", 3, "No space left");
    expect_failure("kvtool --help >/dev/full", 3, "No space left");
    expect_failure("ulimit -f 100; kvtool dump s >text", 3, "File too large");
    expect_failure("kvtool scan s >&-", 3, "Bad file descriptor");
    expect_output("cmp s before", "");
}

static void a_closed_descriptor_never_becomes_the_store(void **state)
{
    (void)state;
    expect_output("kvtool put s k v <&- >&- 2>&-; kvtool del s none 2>&- || kvtool check s",
                  "ok: 1 record in 1 map\n");
    expect_failure("kvtool put s k <&-", 3, "cannot read standard input");
}

static void a_closed_pipe_ends_it_quietly(void **state)
{
    (void)state;
    expect_output(
        "head -c 2000000 /dev/zero | kvtool put s k\n"
        "for command in scan dump; do kvtool $command s | head -c 1 >/dev/null || echo $?; done\n"
        "trap '' PIPE; kvtool get s k | head -c 1 >/dev/null || echo $?",
        "141\n141\n3\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SHELL_TEST(options_may_come_anywhere_until_two_dashes),
        SHELL_TEST(a_mistake_gets_a_one_line_hint),
        SHELL_TEST(a_message_cannot_steer_the_terminal),
        SHELL_TEST(help_and_version_go_to_standard_output),
        SHELL_TEST(the_manuals_cover_every_command_and_option),
        SHELL_TEST(bash_completes_commands_options_and_maps),
        SHELL_TEST(a_failed_write_is_a_failure),
        SHELL_TEST(a_closed_descriptor_never_becomes_the_store),
        SHELL_TEST(a_closed_pipe_ends_it_quietly),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
