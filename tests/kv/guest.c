/* The store is a good guest in its host program. */
#include "kv/fixture.h"

#include <dlfcn.h>
#include <signal.h>
#include <sys/resource.h>

static void work_under_an_address_space_limit(void *context)
{
    struct fixture *f = context;
    require(setrlimit(RLIMIT_AS, &(struct rlimit){1024 * MIB, 1024 * MIB}) == 0);
    fixture_open(f);
    put_range(f->map, 16000, 1, 4000);
    void *volatile own = malloc(500 * MIB);
    require(own != NULL);
    free(own);
    must(rkv_backup(f->store, test_path("backup").text, NULL));
    fixture_close(f);
}

static void the_defaults_work_in_a_gigabyte_of_address_space(void **state)
{
    struct fixture *f = *state;
    skip_if_memory_is_distorted();
    fixture_close(f);
    assert_child_succeeds(start_child(work_under_an_address_space_limit, f));
}

static void open_at_once(size_t count, uint64_t max_size)
{
    static rkv_store *stores[1000];
    rkv_options options = RKV_OPTIONS_INIT;
    options.max_size = max_size;
    for (size_t i = 0; i < count; i++) {
        char name[32];
        (void)snprintf(name, sizeof name, "many-%zu", i);
        must(rkv_open(test_path(name).text, &options, &stores[i]));
        put_number(open_map(stores[i], "map", i % 2), 0, i);
    }
    put_range(open_map(stores[count - 1], "big", RKV_HASH), 2000, 0, 4000);
    for (size_t i = 0; i < count; i++) {
        assert_int_equal(get_number(open_map(stores[i], "map", i % 2), 0), i);
        must(rkv_close(stores[i]));
    }
}

static void a_hundred_stores_open_by_default_and_a_thousand_with_a_limit(void **state)
{
    (void)state;
    open_at_once(EMULATED ? 10 : 100, 0);
    open_at_once(SANITIZED ? 200 : 1000, 64 * MIB);
}

struct crowd {
    struct fixture *f;
    pthread_barrier_t barrier;
};

static void work_in_a_crowd(void *context, size_t index)
{
    struct crowd *crowd = context;
    rkv_map *map = crowd->f->map;
    put_number(map, index, 1);
    rkv_txn *txn = begin_txn(crowd->f->store);
    (void)pthread_barrier_wait(&crowd->barrier);
    txn_put_number(txn, map, index, txn_get_number(txn, map, index) + index);
    must(rkv_txn_commit(txn));
}

static void over_a_thousand_threads_share_a_store(void **state)
{
    const unsigned threads = SANITIZED ? 300 : 1200;
    struct crowd crowd = {.f = *state};
    assert_int_equal(pthread_barrier_init(&crowd.barrier, NULL, threads), 0);
    run_threads(threads, work_in_a_crowd, &crowd);
    assert_int_equal(pthread_barrier_destroy(&crowd.barrier), 0);
    for (uint64_t key = 0; key < threads; key++)
        assert_int_equal(get_number(crowd.f->map, key), 1 + key);
}

static void write_once(void *map, size_t index)
{
    put_number(map, index, index);
}

static void threads_that_come_and_go_leave_nothing_behind(void **state)
{
    struct fixture *f = *state;
    run_threads(1, write_once, f->map);
    const uint64_t size = file_size(f->path.text);
    for (size_t round = test_rounds(3000); round > 0; round--)
        run_threads(1, write_once, f->map);
    assert_in_range(file_size(f->path.text), size, size + 256 * KIB);
}

/* Thread 0 closes, and opens again. Of the others, some end at that moment, and the rest go on to
 * the new handle, which may well have the old one's address. */
static void end_around_a_close(void *context, size_t index)
{
    struct crowd *crowd = context;
    static atomic_bool reopened;
    reopened = false;
    put_number(crowd->f->map, index, get_number(crowd->f->map, index) + 1);
    (void)pthread_barrier_wait(&crowd->barrier);
    if (index == 0) {
        must(rkv_close(crowd->f->store));
        fixture_open(crowd->f);
        reopened = true;
    }
    while (index % 2 == 1 && !reopened)
        (void)usleep(50);
    if (index == 1)
        put_number(crowd->f->map, 100, 100);
}

static void threads_may_end_during_and_after_a_close(void **state)
{
    struct crowd crowd = {.f = *state};
    put_range(crowd.f->map, 6, 0, 8);
    assert_int_equal(pthread_barrier_init(&crowd.barrier, NULL, 6), 0);
    for (size_t round = test_rounds(100); round > 0; round--)
        run_threads(6, end_around_a_close, &crowd);
    assert_int_equal(pthread_barrier_destroy(&crowd.barrier), 0);
    for (uint64_t key = 0; key < 6; key++)
        assert_int_equal(get_number(crowd.f->map, key), test_rounds(100));
}

#define LOOK_UP(library, name) ((__typeof__(name) *)dlsym(library, #name))

static void use_and_unload(void *context, size_t index)
{
    const char *const *paths = context;
    void *library = dlopen(paths[0], RTLD_NOW | RTLD_LOCAL);
    require(library != NULL);
    rkv_store *store = NULL;
    rkv_map *map = NULL;
    must(LOOK_UP(library, rkv_open)(paths[1], NULL, &store));
    must(LOOK_UP(library, rkv_map_open)(store, "map", RKV_HASH, &map));
    must(LOOK_UP(library, rkv_put)(map, paths[0], strlen(paths[0]), &index, sizeof index));
    expect(LOOK_UP(library, rkv_sync)(NULL), RKV_INVALID);
    must(LOOK_UP(library, rkv_close)(store));
    require(dlclose(library) == 0);
}

static void the_library_may_be_unloaded_before_its_thread_ends(void **state)
{
    struct fixture *f = *state;
    fixture_close(f);
    run_threads(1, use_and_unload, (const char *[]){SHARED_LIBRARY, f->path.text});
    run_threads(1, use_and_unload, (const char *[]){PLUGIN, f->path.text});
    assert_true(!HAS_GLIBC || dlopen(PLUGIN, RTLD_NOW | RTLD_NOLOAD) == NULL); /* musl keeps it. */
    assert_int_equal(check_file(f->path.text), 2);
}

struct inheritance {
    struct fixture *f;
    rkv_snapshot *snapshot;
    rkv_cursor *cursor;
    rkv_txn *txn;
};

static void misuse_the_parents_store(void *context)
{
    const struct inheritance *parents = context;
    const struct fixture *f = parents->f;
    rkv_map *map = NULL;
    rkv_snapshot *snapshot = NULL;
    rkv_txn *txn = NULL;
    rkv_bytes value;
    size_t size = 0;
    refused(rkv_put(f->map, "k", 1, "v", 1), RKV_INVALID, "forked");
    refused(rkv_get(f->map, "k", 1, NULL, 0, &size), RKV_INVALID, "forked");
    refused(rkv_delete(f->map, "k", 1), RKV_INVALID, "forked");
    refused(rkv_map_open(f->store, "map", f->kind, &map), RKV_INVALID, "forked");
    refused(rkv_map_clear(f->map), RKV_INVALID, "forked");
    refused(rkv_sync(f->store), RKV_INVALID, "forked");
    refused(rkv_stat(f->store, &(rkv_stats)RKV_STATS_INIT), RKV_INVALID, "forked");
    refused(rkv_backup(f->store, f->path.text, NULL), RKV_INVALID, "forked");
    refused(rkv_snapshot_begin(f->store, &snapshot), RKV_INVALID, "forked");
    refused(rkv_txn_begin(f->store, &txn), RKV_INVALID, "forked");
    refused(rkv_snapshot_get(parents->snapshot, f->map, "k", 1, &value), RKV_INVALID, "forked");
    refused(rkv_cursor_next(parents->cursor, NULL, NULL), RKV_INVALID, "forked");
    refused(rkv_txn_commit(parents->txn), RKV_INVALID, "forked");
    rkv_cursor_close(parents->cursor);
    must(rkv_snapshot_end(parents->snapshot));
    must(rkv_close(f->store));
}

static void exit_normally(void *unused)
{
    (void)unused;
    exit(EXIT_SUCCESS);
}

static void a_forked_child_cannot_harm_its_parents_store(void **state)
{
    struct fixture *f = *state;
    put_number(f->map, 1, 1);
    struct inheritance own = {f, begin_snapshot(f->store), NULL, begin_txn(f->store)};
    must(rkv_cursor_open(own.snapshot, f->map, &own.cursor));
    txn_put_number(own.txn, f->map, 2, 2);
    assert_child_succeeds(start_child(misuse_the_parents_store, &own));
    if (!SANITIZED) /* The leak checker would look for the parent's threads. */
        assert_child_succeeds(start_child(exit_normally, NULL));

    refused(rkv_compact(f->path.text, NULL), RKV_BUSY, "already open");
    assert_int_equal(get_number(f->map, 2), ABSENT);
    must(rkv_txn_commit(own.txn));
    for (uint64_t round = 0; round < 2000; round++)
        put_number(f->map, 1, round);
    assert_int_equal(snapshot_number(own.snapshot, f->map, 1), 1);
    rkv_cursor_close(own.cursor);
    must(rkv_snapshot_end(own.snapshot));
}

static void wait_for_the_end_of(void *context)
{
    const int *lifeline = context;
    char byte = 0;
    require(close(lifeline[1]) == 0 && read(lifeline[0], &byte, 1) == 0);
}

static void a_forked_child_does_not_keep_the_lock(void **state)
{
    int lifeline[2];
    assert_int_equal(pipe(lifeline), 0);
    const pid_t child = start_child(wait_for_the_end_of, lifeline);
    struct fixture *f = *state;
    f->options.exclusive = true;
    fixture_reopen(f);
    assert_true(close(lifeline[0]) == 0 && close(lifeline[1]) == 0);
    assert_child_succeeds(child);
}

/* A thread of the library's that took the signal would end the process. */
static void signals_are_left_to_the_host(void **state)
{
    (void)state;
    sigset_t signals;
    int taken = 0;
    assert_true(sigemptyset(&signals) == 0 && sigaddset(&signals, SIGUSR1) == 0);
    assert_int_equal(pthread_sigmask(SIG_BLOCK, &signals, NULL), 0);
    assert_int_equal(kill(getpid(), SIGUSR1), 0);
    (void)usleep(20000);
    assert_true(sigwait(&signals, &taken) == 0 && taken == SIGUSR1);
    assert_int_equal(pthread_sigmask(SIG_UNBLOCK, &signals, NULL), 0);
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        ON_HASH(the_defaults_work_in_a_gigabyte_of_address_space),
        ON_HASH(a_hundred_stores_open_by_default_and_a_thousand_with_a_limit),
        ON_BOTH(over_a_thousand_threads_share_a_store),
        ON_HASH(threads_that_come_and_go_leave_nothing_behind),
        ON_HASH(threads_may_end_during_and_after_a_close),
        ON_HASH(the_library_may_be_unloaded_before_its_thread_ends),
        ON_HASH(a_forked_child_cannot_harm_its_parents_store),
        ON_HASH(a_forked_child_does_not_keep_the_lock),
        ON_HASH(signals_are_left_to_the_host),
    };
    return RUN_TESTS(tests, argv);
}
