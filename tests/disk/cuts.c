/*
 * Real power cuts, on ext4 and XFS. A process writes from several threads while random parts of its
 * file are written back early. Then the file system is shut down under it and mounted again, and
 * the next process recovers the store and goes on writing it.
 *
 * What is left of each thread must be a prefix of its steps, so its transactions are whole. The
 * prefix must hold every step that was acknowledged as durable before the cut.
 *
 * The device keeps all that was sent to it, so a missing flush of a disk's own cache goes unseen.
 * The seed fixes the steps and the plan of each run, but not where the cut falls.
 */
#include "disk/fixture.h"
#include "disk/writer.h"
#include "support/processes.h"

#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    USUAL_CUTS = 18,    /* on each file system */
    CUTS_PER_STORE = 9, /* then a new one, so that cuts fall while a file grows too */
    PAGE_BYTES = 4096
};

static const char *const mode_names[] = {"rkv_sync", "the timer", "RKV_SYNC"};

static struct {
    const struct disk *disk;
    struct run *run;
    uint64_t random;
    pid_t writer; /* or 0 */

    /* What the last crash may leave of each thread's steps. */
    uint64_t at_least[THREADS], at_most[THREADS];
    char crash[80];

    size_t cuts, kills, rollbacks;
    uint64_t durable_steps, lost_steps;
} test;

static bool one_in(uint64_t chances)
{
    return random_below(&test.random, chances) == 0;
}

/* ---- Starting a writer, and judging what it finds ---- */

static void print_fault(void *context, const char *message)
{
    (void)context;
    print_error("%s\n", message);
}

static void check_file(void)
{
    rkv_report report = RKV_REPORT_INIT;
    report.reporter = print_fault;
    if (rkv_check(test.disk->store, NULL, &report) != RKV_OK)
        fail_msg("after %s: %s", test.crash, rkv_error_message());
}

static void start_writer(enum mode mode)
{
    static const uint32_t pauses_us[] = {0, 0, 50, 2000};
    struct run *run = test.run;
    run->mode = mode;
    run->reopen = one_in(4);
    run->pause_us = pauses_us[random_below(&test.random, 4)];
    run->sync_period = run->pause_us == 0 && one_in(2) ? 2000 : 20;
    run->power_is_off = run->acknowledged = false;

    (void)fflush(NULL);
    test.writer = fork();
    assert_true(test.writer >= 0);
    if (test.writer == 0) {
        (void)prctl(PR_SET_PDEATHSIG, SIGKILL);
        writer_main(test.disk->store, run);
    }
    await_stop(test.writer);
}

static bool writer_has_ended(void)
{
    siginfo_t info = {0};
    assert_int_equal(waitid(P_PID, (id_t)test.writer, &info, WEXITED | WNOHANG | WNOWAIT), 0);
    return info.si_pid != 0;
}

/* A file system that has been shut down answers a page fault with SIGBUS. */
static void stop_writer(void)
{
    int status = 0;
    assert_int_equal(kill(test.writer, SIGKILL), 0);
    assert_int_equal(waitpid(test.writer, &status, 0), test.writer);
    test.writer = 0;
    const int signal_number = WIFSIGNALED(status) ? WTERMSIG(status) : 0;
    if (signal_number != SIGKILL && !(signal_number == SIGBUS && test.run->power_is_off))
        fail_msg("the writer ended by itself, with wait status %#x", (unsigned)status);
}

/* Returns how many of the thread's steps are in the store. */
static uint64_t verify_thread(size_t index)
{
    const struct progress *thread = &test.run->threads[index];
    uint64_t kept = 0;
    if (!history_find_prefix(&thread->history, &thread->found, test.at_most[index], &kept))
        fail_msg("after %s, the keys of thread %zu match no prefix of its %" PRIu64 " steps",
                 test.crash, index, test.at_most[index]);
    if (kept < test.at_least[index])
        fail_msg("after %s, thread %zu has %" PRIu64 " steps, but %" PRIu64 " were acknowledged",
                 test.crash, index, kept, test.at_least[index]);
    return kept;
}

/* A new seed makes sure that a lost step is never mistaken for one that is yet to come. */
static void begin_history(struct progress *thread)
{
    thread->history = (struct history){random_next(&test.random), thread->found};
    thread->returned = thread->durable = 0;
}

static void recover_from_cut(enum mode mode)
{
    check_file();
    start_writer(mode);
    test.rollbacks += test.run->recovery == RKV_RECOVERY_CHECKPOINT;
    for (size_t i = 0; i < THREADS; i++) {
        const uint64_t kept = verify_thread(i), returned = test.run->threads[i].returned;
        test.durable_steps += test.at_least[i];
        test.lost_steps += returned > kept ? returned - kept : 0;
        begin_history(&test.run->threads[i]);
    }
}

/* The history goes on, as what the kill left need not be durable yet. */
static void recover_from_kill(enum mode mode)
{
    start_writer(mode);
    for (size_t i = 0; i < THREADS; i++)
        test.run->threads[i].returned = verify_thread(i);
}

static void create_store(enum mode mode)
{
    (void)unlink(test.disk->store);
    start_writer(mode);
    for (size_t i = 0; i < THREADS; i++)
        begin_history(&test.run->threads[i]);
}

/* ---- Running it, and crashing it ---- */

/* Does what the kernel may do at any time. */
static void write_back_some_pages(int file, uint64_t *random)
{
    const uint64_t pages = file_size(test.disk->store) / PAGE_BYTES + 1;
    const uint64_t first = random_below(random, 8) == 0 ? 0 : random_below(random, pages);
    const uint64_t count = 1 + random_below(random, random_below(random, 8) == 0 ? pages : 16);
    const unsigned flags =
        SYNC_FILE_RANGE_WRITE | (random_below(random, 2) == 0 ? SYNC_FILE_RANGE_WAIT_AFTER : 0);
    assert_int_equal(
        sync_file_range(file, (off_t)(first * PAGE_BYTES), (off_t)(count * PAGE_BYTES), flags), 0);
}

/* Most runs last until something is at stake, and a while longer. A few are long. */
static void let_it_write(void)
{
    resume_child(test.writer);
    if (!one_in(8))
        await(test.run->acknowledged || writer_has_ended());

    const bool tearing = !one_in(4);
    const uint64_t longest_us = one_in(10) ? 800000 : 100000;
    const uint64_t end = clock_ns() + 1000 * random_below(&test.random, longest_us);
    uint64_t random = random_next(&test.random); /* The number of draws depends on the timing. */
    const int file = open(test.disk->store, O_RDONLY | O_CLOEXEC);
    assert_true(file >= 0);
    while (clock_ns() < end) {
        if (tearing)
            write_back_some_pages(file, &random);
        (void)usleep((useconds_t)random_below(&random, 2000));
    }
    assert_int_equal(close(file), 0);
}

static void note_crash(const char *kind, size_t number)
{
    (void)snprintf(test.crash, sizeof test.crash, "%s %zu (with %s)", kind, number,
                   mode_names[test.run->mode]);
    for (size_t i = 0; i < THREADS; i++)
        test.at_most[i] = test.run->threads[i].returned + 1;
}

static void kill_writer(void)
{
    stop_writer();
    for (size_t i = 0; i < THREADS; i++)
        test.at_least[i] = test.run->threads[i].returned;
    note_crash("kill", ++test.kills);
}

/* The writer runs on through the cut, but what it is told from then on does not count. */
static void cut_power(void)
{
    assert_false(writer_has_ended());
    test.run->power_is_off = true;
    for (size_t i = 0; i < THREADS; i++)
        test.at_least[i] = test.run->threads[i].durable;
    assert_no_failure(loop_cut_power(&test.disk->loop));
    stop_writer();
    note_crash("cut", ++test.cuts);
    assert_no_failure(loop_remount(&test.disk->loop));
}

static enum mode next_mode(void)
{
    return (enum mode)((test.cuts + test.cuts / CUTS_PER_STORE) % MODES);
}

static void cut_repeatedly(enum file_system file_system)
{
    memset(&test, 0, sizeof test);
    test.disk = disk_mount(file_system);
    test.run = memory_for_children(sizeof *test.run);
    test.random = test_seed() * 2 + file_system;

    for (const size_t cuts = test_rounds(USUAL_CUTS); test.cuts < cuts;) {
        if (test.writer == 0)
            create_store(next_mode());
        let_it_write();
        if (one_in(5)) {
            kill_writer();
            recover_from_kill((enum mode)random_below(&test.random, MODES));
            let_it_write();
        }
        cut_power();
        recover_from_cut(next_mode());
        if (test.cuts % CUTS_PER_STORE == 0)
            stop_writer();
    }
    print_message("%zu cuts and %zu kills; %zu cuts tore the file; %" PRIu64
                  " durable steps were kept, and %" PRIu64 " others lost\n",
                  test.cuts, test.kills, test.rollbacks, test.durable_steps, test.lost_steps);
}

static void durable_writes_survive_power_cuts_on_ext4(void **state)
{
    (void)state;
    cut_repeatedly(EXT4);
}

static void durable_writes_survive_power_cuts_on_xfs(void **state)
{
    (void)state;
    cut_repeatedly(XFS);
}

static int clean_up(void **state)
{
    if (test.writer != 0)
        stop_writer();
    return disk_unmount(state);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_teardown(durable_writes_survive_power_cuts_on_ext4, clean_up),
        cmocka_unit_test_teardown(durable_writes_survive_power_cuts_on_xfs, clean_up),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
