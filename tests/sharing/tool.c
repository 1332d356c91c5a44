/* kvtool beside a program that has the store open, and beside itself. */
#include "kv/bank.h"
#include "kvtool/shell.h"

#include <signal.h>

/* Starts 40 puts, and after each fourth runs `others`. All must succeed. */
#define FORTY_PUTS(others)                                                                         \
    "jobs=; for i in $(seq 40); do\n"                                                              \
    "  PMEM_IS_PMEM_FORCE=$((i % 3 == 0)) kvtool put s k$i $i & jobs=\"$jobs $!\"\n"               \
    "  if ((i % 4 == 0)); then { " others "; } >/dev/null 2>>log & jobs=\"$jobs $!\"; fi\n"        \
    "done\n"                                                                                       \
    "for job in $jobs; do wait $job || { cat log >&2; exit 1; }; done\n"                           \
    "kvtool scan s | grep -ac '^k\\([0-9]*\\)\t\\1$'; kvtool check s"

static void forty_puts_on_a_missing_file_all_land(void **state)
{
    (void)state;
    for (size_t round = test_rounds(1); round > 0; round--) {
        expect_output(
            "rm -f s; " FORTY_PUTS("kvtool put s k$i $i; kvtool get s k$i; kvtool check s"),
            "40\nok: 40 records in 1 map\n");
        expect_output("ls -A", "log\ns\n");
    }
}

static void forty_puts_on_a_crashed_file_all_land(void **state)
{
    (void)state;
    for (size_t round = test_rounds(1); round > 0; round--) {
        expect_output("rm -f s; kvtool put s old value", "");
        crash_after_writing("s", 20000);
        expect_output(FORTY_PUTS("kvtool get s old; kvtool check s"),
                      "40\nok: 20041 records in 1 map\n");
    }
}

static rkv_store *open_store(const char *path)
{
    rkv_store *store = NULL;
    must(rkv_open(path, NULL, &store));
    return store;
}

enum {
    ACCOUNTS = 2000
};

static void transfer_until(void *done)
{
    uint64_t random = test_seed();
    const struct bank bank = bank_open(open_store("s"), ACCOUNTS);
    bank_endow(&bank);
    require(raise(SIGSTOP) == 0);
    while (!*(atomic_bool *)done)
        bank_transfer(&bank, &random);
    must(rkv_close(bank.store));
}

static void audit(const char *path)
{
    const struct bank bank = bank_open(open_store(path), ACCOUNTS);
    bank_audit(&bank);
    must(rkv_close(bank.store));
    assert_int_equal(remove(path), 0);
}

static void reading_commands_work_beside_a_writer(void **state)
{
    (void)state;
    atomic_bool *done = memory_for_children(sizeof *done);
    const pid_t writer = start_process(transfer_until, done);
    await_stop(writer);
    resume_child(writer);
    for (size_t round = test_rounds(3); round > 0; round--) {
        expect_output("kvtool backup s copy; kvtool dump s --all >dump; kvtool load loaded dump",
                      "");
        audit("copy");
        audit("loaded");
        expect_output("kvtool stat s | grep -E 'handles|leaked_bytes|^maps' | tr -s ' '",
                      "leaked_bytes 0\nhandles 2\nmaps 2\n");
        expect_output("kvtool scan s --map odd >lines; test $(wc -l <lines) -gt 500", "");
        expect_note("kvtool check s | grep -o 'ok:'", "ok:\n", "in use");
    }
    expect_failure("kvtool compact s", 3, "alone");
    expect_failure("kvtool salvage s new", 3, "alone");
    *done = true;
    assert_child_succeeds(writer);
    expect_output("kvtool check s | grep -o 'ok:'; ls", "ok:\ndump\nlines\ns\n");
}

static void a_check_in_use_finds_a_damaged_record(void **state)
{
    (void)state;
    rkv_store *store = open_store("s");
    expect_output("kvtool put s a intact; kvtool put s b 'to be damaged'\n"
                  "at=$(grep -abo 'to be damaged' s | cut -d: -f1)\n"
                  "printf T | dd of=s bs=1 seek=$at conv=notrunc status=none",
                  "");
    const struct result result = shell("kvtool check s");
    assert_int_equal(result.status, 3);
    assert_non_null(strstr(result.err, "damaged"));
    expect_output("kvtool get s a", "intact");
    must(rkv_close(store));
}

static void stat_shows_a_leak_until_the_next_first_open(void **state)
{
    (void)state;
    const char *leak = "kvtool stat s | awk '$1 == \"leaked_bytes\" { print ($2 > 0) }'";
    rkv_store *store = open_store("s");
    expect_output(leak, "0\n");
    await_sleeping_threads();
    crash_after_writing("s", 1000);
    await(stats_of(store).handles == 1); /* or this handle's timer may be reaping */
    expect_output(leak, "1\n");
    must(rkv_close(store));
    expect_output(leak, "0\n");
    expect_output("kvtool check s", "ok: 1000 records in 1 map\n");
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        SHELL_TEST(forty_puts_on_a_missing_file_all_land),
        SHELL_TEST(forty_puts_on_a_crashed_file_all_land),
        SHELL_TEST(reading_commands_work_beside_a_writer),
        SHELL_TEST(a_check_in_use_finds_a_damaged_record),
        SHELL_TEST(stat_shows_a_leak_until_the_next_first_open),
    };
    return RUN_TESTS(tests, argv);
}
