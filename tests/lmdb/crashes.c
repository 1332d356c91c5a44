/*
 * Kills and real power cuts under a program that uses LMDB's calls.
 *
 * The transaction with the id N writes what follows from N alone. So the id that a crash leaves
 * says what every database must hold, and it must be no less than the last that was acknowledged.
 */
#include "disk/fixture.h"
#include "lmdb/fixture.h"
#include "support/processes.h"

#include <fcntl.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    WINDOW = 50,      /* how many of the latest ids the databases hold */
    SYNC_PERIOD = 64, /* under MDB_NOSYNC */
    MAX_VALUE_SIZE = 6000,
};

struct progress {
    _Atomic size_t returned, durable; /* ids */
};

static struct {
    struct test_path directory;
    struct progress *progress;
    uint64_t random;
    pid_t writer; /* or 0 */
} test;

static MDB_val value_of(size_t id, uint8_t room[MAX_VALUE_SIZE])
{
    const size_t size = id * 997 % MAX_VALUE_SIZE;
    return (MDB_val){size, memset(room, (int)(id % 251), size)};
}

struct databases {
    MDB_dbi log; /* each id, with its value */
    MDB_dbi set; /* the same ids, as duplicates of one key */
};

static struct databases open_databases(MDB_txn *txn, unsigned flags)
{
    return (struct databases){
        open_database(txn, "log", flags | MDB_INTEGERKEY),
        open_database(txn, "set", flags | MDB_DUPSORT | MDB_DUPFIXED | MDB_INTEGERDUP)};
}

/* A third database comes and goes. */
static void write_step(MDB_txn *txn, size_t id)
{
    const struct databases databases = open_databases(txn, MDB_CREATE);
    uint8_t room[MAX_VALUE_SIZE];
    size_t old_id = id - WINDOW;
    MDB_val key = {sizeof id, &id}, old_key = {sizeof id, &old_id}, value = value_of(id, room);
    MDB_val ids = text("ids");
    assert_done(mdb_put(txn, databases.log, &key, &value, MDB_APPEND));
    assert_done(mdb_put(txn, databases.set, &ids, &key, MDB_NODUPDATA));
    if (id > WINDOW) {
        assert_done(mdb_del(txn, databases.log, &old_key, NULL));
        assert_done(mdb_del(txn, databases.set, &ids, &old_key));
    }
    if (id % 8 == 1)
        assert_done(put(txn, open_database(txn, "third", MDB_CREATE), "made", "yes"));
    if (id % 8 == 5)
        assert_done(mdb_drop(txn, open_database(txn, "third", 0), true));
}

static _Noreturn void write_for_ever(unsigned flags)
{
    (void)prctl(PR_SET_PDEATHSIG, SIGKILL);
    assert_int_equal(setenv("CMOCKA_TEST_ABORT", "1", true), 0);
    MDB_env *env = open_env(&test.directory, flags);
    for (;;) {
        MDB_txn *txn = begin(env, 0), *child = NULL;
        const size_t id = mdb_txn_id(txn);
        assert_done(mdb_txn_begin(env, txn, 0, &child));
        write_step(child, id);
        assert_done(mdb_txn_commit(txn));
        test.progress->returned = id;
        if ((flags & MDB_NOSYNC) && id % SYNC_PERIOD == 0)
            assert_done(mdb_env_sync(env, true));
        if (!(flags & MDB_NOSYNC) || id % SYNC_PERIOD == 0)
            test.progress->durable = id;
    }
}

static void verify_window(MDB_txn *txn, MDB_dbi dbi, size_t last, bool in_keys)
{
    const size_t count = last < WINDOW ? last : WINDOW;
    MDB_cursor *cursor = NULL;
    MDB_val key, value;
    assert_int_equal(entries(txn, dbi), count);
    assert_done(mdb_cursor_open(txn, dbi, &cursor));
    for (size_t id = last - count + 1; id <= last; id++) {
        uint8_t room[MAX_VALUE_SIZE];
        const MDB_val expected = in_keys ? value_of(id, room) : (MDB_val){sizeof id, &id};
        assert_done(mdb_cursor_get(cursor, &key, &value, MDB_NEXT));
        assert_int_equal(value.mv_size, expected.mv_size);
        assert_memory_equal(value.mv_data, expected.mv_data, expected.mv_size);
        if (in_keys)
            assert_memory_equal(key.mv_data, &id, sizeof id);
    }
    assert_code(mdb_cursor_get(cursor, &key, &value, MDB_NEXT), MDB_NOTFOUND);
    mdb_cursor_close(cursor);
}

static void verify(size_t at_least)
{
    assert_ok(rkv_check(path_in(&test.directory, "data.mdb").text, NULL, NULL));
    MDB_env *env = open_env(&test.directory, 0);
    MDB_txn *txn = begin(env, MDB_RDONLY);
    const size_t last = mdb_txn_id(txn);
    assert_in_range(last, at_least, test.progress->returned + 1);

    const struct databases databases = open_databases(txn, 0);
    verify_window(txn, databases.log, last, true);
    verify_window(txn, databases.set, last, false);
    const bool has_third = last % 8 >= 1 && last % 8 < 5;
    MDB_dbi dbi = 0;
    assert_code(mdb_dbi_open(txn, "third", 0, &dbi), has_third ? MDB_SUCCESS : MDB_NOTFOUND);
    assert_int_equal(entries(txn, open_database(txn, NULL, 0)), 2 + has_third);
    mdb_txn_abort(txn);
    mdb_env_close(env);
    test.progress->returned = test.progress->durable = last;
}

/* It runs until something is at stake, and a while longer. Meanwhile some of its pages are written
 * back early, as the kernel may do at any time. */
static void let_it_write(unsigned flags)
{
    const size_t before = test.progress->durable;
    (void)fflush(NULL);
    assert_true((test.writer = fork()) >= 0);
    if (test.writer == 0)
        write_for_ever(flags);
    await(test.progress->durable > before);

    const struct test_path path = path_in(&test.directory, "data.mdb");
    const int file = open(path.text, O_RDONLY | O_CLOEXEC);
    for (uint64_t turns = random_below(&test.random, 20); turns > 0; turns--) {
        const off_t start = (off_t)random_below(&test.random, file_size(path.text));
        assert_int_equal(sync_file_range(file, start, 1 << 18, SYNC_FILE_RANGE_WRITE), 0);
        (void)usleep((useconds_t)random_below(&test.random, 1500));
    }
    assert_int_equal(close(file), 0);
}

static void begin_test(struct test_path directory)
{
    test.directory = directory;
    test.progress = memory_for_children(sizeof *test.progress);
    test.random = test_seed();
}

static void a_kill_loses_no_commit(void **state)
{
    (void)state;
    begin_test(new_directory("killed"));
    for (size_t round = 0; round < test_rounds(24); round++) {
        let_it_write(round % 2 ? MDB_NOSYNC : 0);
        kill_child(test.writer);
        test.writer = 0;
        verify(test.progress->returned);
    }
}

static void end_writer(void)
{
    if (test.writer != 0) {
        (void)kill(test.writer, SIGKILL);
        (void)waitpid(test.writer, NULL, 0);
    }
    test.writer = 0;
}

static void a_power_cut_loses_no_synced_commit(void **state)
{
    (void)state;
    const struct disk *disk = disk_mount(EXT4);
    struct test_path directory = {0};
    assert_non_null(memccpy(directory.text, disk->loop.directory, 0, sizeof directory.text));
    begin_test(directory);
    for (size_t round = 0; round < test_rounds(12); round++) {
        let_it_write(round % 2 ? MDB_NOSYNC : 0);
        assert_int_equal(kill(test.writer, SIGSTOP), 0);
        await_stop(test.writer);
        assert_no_failure(loop_cut_power(&disk->loop));
        end_writer();
        assert_no_failure(loop_remount(&disk->loop));
        verify(test.progress->durable);
    }
}

static int clean_up(void **state)
{
    end_writer();
    return disk_unmount(state);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(a_kill_loses_no_commit, use_ours, clean_up),
        cmocka_unit_test_setup_teardown(a_power_cut_loses_no_synced_commit, use_ours, clean_up),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
