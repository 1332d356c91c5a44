/* Threads and processes on one environment. */
#include "lmdb/fixture.h"
#include "support/processes.h"

#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    THREADS = 2,
    PROCESSES = 2
};

/* A failed assertion in the child ends it. */
static pid_t start_child(void)
{
    await_sleeping_threads();
    const pid_t child = fork();
    assert_true(child >= 0);
    if (child == 0)
        assert_int_equal(setenv("CMOCKA_TEST_ABORT", "1", true), 0);
    return child;
}

static void await_success(pid_t child)
{
    int status = -1;
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, 0);
}

static size_t read_count(MDB_txn *txn)
{
    size_t count = 0;
    MDB_val key = text("count"), value;
    if (mdb->get(txn, open_database(txn, NULL, 0), &key, &value) == MDB_SUCCESS)
        memcpy(&count, value.mv_data, sizeof count);
    return count;
}

/* Each commit adds one, so the count is the id too. */
static void *count_up(void *env)
{
    for (size_t round = 0; round < test_rounds(3000); round++) {
        MDB_txn *txn = begin(env, 0);
        size_t count = read_count(txn) + 1;
        assert_int_equal(count, mdb->txn_id(txn));
        MDB_val key = text("count"), value = {sizeof count, &count};
        assert_done(mdb->put(txn, open_database(txn, NULL, 0), &key, &value, 0));
        assert_done(mdb->txn_commit(txn));

        txn = begin(env, MDB_RDONLY);
        assert_true(read_count(txn) >= count);
        assert_int_equal(read_count(txn), mdb->txn_id(txn));
        mdb->txn_abort(txn);
    }
    return NULL;
}

static void writers_take_turns_and_never_conflict(void **state)
{
    (void)state;
    const struct test_path directory = new_directory("turns");
    pid_t children[PROCESSES];
    for (size_t process = 0; process < PROCESSES; process++) {
        if ((children[process] = start_child()) != 0)
            continue;
        MDB_env *env = open_env(&directory, MDB_NOSYNC);
        pthread_t threads[THREADS];
        for (size_t i = 0; i < THREADS; i++)
            assert_int_equal(pthread_create(&threads[i], NULL, count_up, env), 0);
        for (size_t i = 0; i < THREADS; i++)
            assert_int_equal(pthread_join(threads[i], NULL), 0);
        mdb->env_close(env);
        _exit(0);
    }
    for (size_t process = 0; process < PROCESSES; process++)
        await_success(children[process]);

    MDB_env *env = open_env(&directory, MDB_RDONLY);
    MDB_txn *txn = begin(env, MDB_RDONLY);
    assert_int_equal(read_count(txn), PROCESSES * THREADS * test_rounds(3000));
    mdb->txn_abort(txn);
    mdb->env_close(env);
}

static void the_dead_leave_only_stale_slots(void **state)
{
    (void)state;
    const struct test_path directory = new_directory("dead");
    const pid_t child = start_child();
    if (child == 0) {
        MDB_env *env = open_env(&directory, MDB_NOTLS);
        (void)begin(env, MDB_RDONLY);
        MDB_txn *txn = begin(env, 0);
        assert_done(put(txn, open_database(txn, NULL, 0), "pear", "lost"));
        (void)raise(SIGSTOP);
    }
    await_stop(child);
    MDB_env *env = open_env(&directory, 0);
    int dead = -1;
    assert_done(mdb->reader_check(env, &dead));
    assert_int_equal(dead, 0);

    kill_child(child);
    assert_done(mdb->reader_check(env, &dead));
    assert_int_equal(dead, 1);
    assert_done(mdb->reader_check(env, &dead));
    assert_int_equal(dead, 0);
    commit_value(env, "plum", "blue");
    assert_committed(env, "pear", NULL);
    mdb->env_close(env);
}

static void *read_once(void *env)
{
    assert_committed(env, "pear", NULL);
    return NULL;
}

static void a_thread_gives_its_slot_back(void **state)
{
    (void)state;
    const struct test_path directory = new_directory("slots");
    MDB_env *env = open_env(&directory, 0);
    for (size_t i = 0; i < 3; i++) {
        pthread_t thread;
        assert_int_equal(pthread_create(&thread, NULL, read_once, env), 0);
        assert_int_equal(pthread_join(thread, NULL), 0);
    }
    MDB_envinfo info;
    assert_done(mdb->env_info(env, &info));
    assert_int_equal(info.me_numreaders, 1);
    mdb->env_close(env);
}

static void a_child_goes_on_with_what_it_inherited(void **state)
{
    (void)state;
#ifdef __SANITIZE_THREAD__
    skip(); /* It lets no child of a process with threads start one. */
#endif
    const struct test_path directory = new_directory("forked");
    MDB_env *env = open_env(&directory, MDB_NOTLS);
    MDB_txn *txn = begin(env, 0);
    const MDB_dbi dbi = open_database(txn, "fruit", MDB_CREATE);
    assert_done(put(txn, dbi, "pear", "ripe"));
    assert_done(put(txn, dbi, "plum", "blue"));
    assert_done(mdb_txn_commit(txn));
    MDB_txn *reader = begin(env, MDB_RDONLY), *unused = begin(env, MDB_RDONLY);
    MDB_cursor *cursor = NULL;
    MDB_val key, value;
    assert_done(mdb_cursor_open(reader, dbi, &cursor));
    assert_done(mdb_cursor_get(cursor, &key, &value, MDB_FIRST));

    const pid_t child = start_child();
    if (child == 0) {
        assert_done(mdb_cursor_get(cursor, &key, &value, MDB_NEXT));
        assert_memory_equal(key.mv_data, "plum", 4);
        commit_value(env, "from", "the child");
        /* Its state is no longer to be had. */
        assert_code(mdb_get(unused, dbi, &key, &value), MDB_BAD_TXN);
        mdb_cursor_close(cursor);
        mdb_txn_abort(reader);
        mdb_txn_abort(unused);
        mdb_env_close(env);
        _exit(0);
    }
    await_success(child);
    assert_value(unused, dbi, "pear", "ripe");
    assert_committed(env, "from", "the child");
    mdb_cursor_close(cursor);
    mdb_txn_abort(reader);
    mdb_txn_abort(unused);
    mdb_env_close(env);
}

static void a_child_leaves_its_parents_writer_alone(void **state)
{
    (void)state;
    const struct test_path directory = new_directory("forked");
    MDB_env *env = open_env(&directory, 0);
    MDB_txn *txn = begin(env, 0);
    const MDB_dbi dbi = open_database(txn, NULL, 0);
    assert_done(put(txn, dbi, "pear", "ripe"));
    const pid_t child = start_child();
    if (child == 0) {
        assert_code(put(txn, dbi, "plum", "blue"), MDB_BAD_TXN);
        assert_code(mdb_txn_commit(txn), MDB_BAD_TXN);
        mdb_env_close(env);
        _exit(0);
    }
    await_success(child);
    assert_done(mdb_txn_commit(txn));
    assert_committed(env, "pear", "ripe");
    mdb_env_close(env);
}

enum {
    CURSORS = 500,
    LETTERS = 26
};

static void *close_cursors(void *context)
{
    MDB_cursor **cursors = context;
    for (size_t i = 0; i < CURSORS; i++)
        mdb->cursor_close(cursors[i]);
    return NULL;
}

/* As Go's garbage collector does. */
static void another_thread_may_close_a_readers_cursors(void **state)
{
    (void)state;
    const struct test_path directory = new_directory("finalizer");
    MDB_env *env = open_env(&directory, MDB_NOSYNC);
    commit_value(env, "pear", "ripe");
    for (size_t round = test_rounds(200); round > 0; round--) {
        MDB_txn *txn = begin(env, MDB_RDONLY);
        const MDB_dbi dbi = open_database(txn, NULL, 0);
        MDB_cursor *cursors[CURSORS];
        MDB_val key, value;
        for (size_t i = 0; i < CURSORS; i++) {
            assert_done(mdb->cursor_open(txn, dbi, &cursors[i]));
            assert_done(mdb->cursor_get(cursors[i], &key, &value, MDB_FIRST));
        }
        pthread_t finalizer;
        assert_int_equal(pthread_create(&finalizer, NULL, close_cursors, cursors), 0);
        assert_done(mdb->txn_commit(txn));
        assert_int_equal(pthread_join(finalizer, NULL), 0);
    }
    mdb->env_close(env);
}

static MDB_dbi letters;

static void *get_letters(void *txn)
{
    for (size_t i = 0; i < test_rounds(100000); i++) {
        const char letter[] = {(char)('a' + i % LETTERS), '\0'};
        assert_value(txn, letters, letter, letter);
    }
    return NULL;
}

static void threads_may_get_through_one_reader(void **state)
{
    (void)state;
    const struct test_path directory = new_directory("letters");
    MDB_env *env = open_env(&directory, MDB_NOSYNC | MDB_NOTLS);
    MDB_txn *txn = begin(env, 0);
    letters = open_database(txn, "letters", MDB_CREATE | MDB_DUPSORT);
    for (char letter[] = "a"; letter[0] < 'a' + LETTERS; letter[0]++)
        assert_done(put(txn, letters, letter, letter));
    assert_done(mdb->txn_commit(txn));

    txn = begin(env, MDB_RDONLY);
    assert_value(txn, letters, "a", "a");
    pthread_t other;
    assert_int_equal(pthread_create(&other, NULL, get_letters, txn), 0);
    get_letters(txn);
    assert_int_equal(pthread_join(other, NULL), 0);
    mdb->txn_abort(txn);
    mdb->env_close(env);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ON_OURS(writers_take_turns_and_never_conflict),
        ON_BOTH(the_dead_leave_only_stale_slots),
        ON_BOTH(a_thread_gives_its_slot_back),
        ON_OURS(another_thread_may_close_a_readers_cursors),
        ON_OURS(threads_may_get_through_one_reader),
        ON_OURS(a_child_goes_on_with_what_it_inherited),
        ON_OURS(a_child_leaves_its_parents_writer_alone),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
