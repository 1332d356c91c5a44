/* What other programs do to a store's file: deleting, renaming, making it empty, leasing it. */
#include "kv/fixture.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/stat.h>

#define GONE "deleted or replaced"

static void reopen_synced(struct fixture *f)
{
    f->options.durability = RKV_SYNC;
    fixture_reopen(f);
    put_number(f->map, 1, 1);
}

static void assert_no_write_is_promised(struct fixture *f)
{
    if (!stats_of(f->store).persistent_memory) {
        rkv_txn *txn = begin_txn(f->store);
        txn_put_number(txn, f->map, 2, 2);
        refused(rkv_txn_commit(txn), RKV_IO, GONE);
        refused(rkv_put(f->map, "a", 1, "b", 1), RKV_IO, GONE);
        refused(rkv_delete(f->map, "a", 1), RKV_IO, GONE);
    }
    refused(rkv_sync(f->store), RKV_IO, GONE);
    refused(rkv_sync(f->store), RKV_IO, GONE); /* with nothing new to write */

    /* The records can still be saved. */
    f->path = test_path("saved");
    must(rkv_backup(f->store, f->path.text, NULL));
    refused(rkv_close(f->store), RKV_IO, GONE);
    fixture_open(f);
    assert_int_equal(get_number(f->map, 1), 1);
}

static void a_deleted_file_is_reported(void **state)
{
    struct fixture *f = *state;
    reopen_synced(f);
    assert_int_equal(unlink(f->path.text), 0);
    assert_no_write_is_promised(f);
}

static void a_replaced_file_is_reported(void **state)
{
    struct fixture *f = *state;
    const struct test_path other = test_path("other");
    reopen_synced(f);
    must(rkv_backup(f->store, other.text, NULL));
    assert_int_equal(rename(other.text, f->path.text), 0);
    assert_no_write_is_promised(f);
}

static void a_renamed_file_is_not(void **state)
{
    struct fixture *f = *state;
    const struct test_path other = test_path("other");
    reopen_synced(f);
    assert_int_equal(rename(f->path.text, other.text), 0);
    f->path = other;
    put_number(f->map, 2, 2);
    must(rkv_sync(f->store));
    fixture_reopen(f);
    assert_int_equal(get_number(f->map, 2), 2);
}

static void a_deleted_heap_is_reported_and_goes_on_growing(void **state)
{
    (void)state;
    ralloc_heap *heap = fresh_heap(0);
    assert_int_equal(unlink(heap_path()), 0);
    void *block = allocate(heap, 8 * MIB);
    if (!ralloc_engine_view(heap)->pmem)
        assert_fails(ralloc_persist(heap, block, 8), RALLOC_IO, GONE);
    assert_fails(ralloc_sync(heap), RALLOC_IO, GONE);
    assert_fails(ralloc_close(heap), RALLOC_IO, GONE);
}

static void a_file_that_never_had_a_name_can_be_a_store(void **state)
{
    struct fixture own = *(struct fixture *)*state;
    const int file = memfd_create("store", MFD_CLOEXEC);
    (void)snprintf(own.path.text, sizeof own.path.text, "/proc/self/fd/%d", file);
    fixture_open(&own);
    put_number(own.map, 1, 1);
    must(rkv_sync(own.store));
    fixture_close(&own);
    assert_int_equal(close(file), 0);
}

static void start_with_an_empty_file(struct fixture *f)
{
    fixture_close(f);
    f->path = test_path("empty");
    file_write(f->path.text, "", 0);
}

static void an_empty_file_becomes_the_store(void **state)
{
    struct fixture *f = *state;
    struct stat before = {0};
    struct stat after;
    start_with_an_empty_file(f);
    assert_true(geteuid() != 0 || chown(f->path.text, 12, 34) == 0);
    assert_true(chmod(f->path.text, 0606) == 0 && stat(f->path.text, &before) == 0);

    f->options.mode = 0640;
    fixture_open(f);
    put_number(f->map, 1, 1);
    fixture_reopen(f);
    assert_int_equal(get_number(f->map, 1), 1);
    assert_int_equal(stat(f->path.text, &after), 0);
    assert_true(after.st_ino == before.st_ino && after.st_mode == before.st_mode &&
                after.st_uid == before.st_uid && after.st_gid == before.st_gid);
}

static void only_an_open_that_may_create_takes_an_empty_file(void **state)
{
    struct fixture *f = *state;
    start_with_an_empty_file(f);
    rkv_options options = RKV_OPTIONS_INIT;
    options.max_size = 1000;
    expect(rkv_open(f->path.text, &options, &f->store), RKV_FULL);
    options.create = false;
    refused(rkv_open(f->path.text, &options, &f->store), RKV_NOT_A_STORE, "empty");
    options.create = options.read_only = true;
    expect(rkv_open(f->path.text, &options, &f->store), RKV_NOT_A_STORE);
    expect(rkv_check(f->path.text, NULL, NULL), RKV_NOT_A_STORE);
    expect(rkv_compact(f->path.text, NULL), RKV_NOT_A_STORE);
    assert_int_equal(file_size(f->path.text), 0);
    fixture_open(f);
}

static void put_own_number(void *fixture, size_t index)
{
    const struct fixture joiner = fixture_join(fixture);
    put_number(joiner.map, index, index);
    must(rkv_close(joiner.store));
}

static void rivals_for_an_empty_file_share_one_store(void **state)
{
    struct fixture *f = *state;
    for (size_t round = test_rounds(20); round > 0; round--) {
        start_with_an_empty_file(f);
        run_threads(4, put_own_number, f);
        fixture_open(f);
        assert_int_equal(count_by_scan(f->map), 4);
    }
}

/* As a file server does. It takes the lease again as soon as it can. */
static void hold_a_lease(void *fixture)
{
    const struct fixture *f = fixture;
    const int type = f->options.read_only ? F_WRLCK : F_RDLCK;
    sigset_t breaks;
    int signal = 0;
    require(sigemptyset(&breaks) == 0 && sigaddset(&breaks, SIGIO) == 0 &&
            sigprocmask(SIG_BLOCK, &breaks, NULL) == 0);
    const int file = open(f->path.text, O_RDONLY | O_CLOEXEC);
    require(fcntl(file, F_SETLEASE, type) == 0 && raise(SIGSTOP) == 0);
    do
        require(sigwait(&breaks, &signal) == 0 && usleep(50000) == 0 &&
                fcntl(file, F_SETLEASE, F_UNLCK) == 0);
    while (fcntl(file, F_SETLEASE, type) == 0);
}

static void an_open_waits_for_a_lease(void **state)
{
    struct fixture *f = *state;
    put_number(f->map, 1, 1);
    for (int copying = 0; copying < 2; copying++) {
        fixture_close(f);
        f->options.read_only = f->options.exclusive = copying;
        const pid_t server = start_process(hold_a_lease, f);
        await_stop(server);
        resume_child(server);
        fixture_open(f);
        assert_int_equal(get_number(f->map, 1), 1);
        assert_child_succeeds(server);
    }
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        ON_HASH(a_deleted_file_is_reported),
        ON_HASH(a_replaced_file_is_reported),
        ON_HASH(a_renamed_file_is_not),
        cmocka_unit_test(a_deleted_heap_is_reported_and_goes_on_growing),
        ON_HASH(a_file_that_never_had_a_name_can_be_a_store),
        ON_HASH(an_empty_file_becomes_the_store),
        ON_HASH(only_an_open_that_may_create_takes_an_empty_file),
        ON_HASH(rivals_for_an_empty_file_share_one_store),
        ON_HASH(an_open_waits_for_a_lease),
    };
    return RUN_TESTS(tests, argv);
}
