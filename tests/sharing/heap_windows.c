/* A death, a fork or a failure comes at one chosen step of the allocator's. */
#include "alloc/fixture.h"
#include "sharing/wrap.h"
#include "support/processes.h"

#include "file/locks.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>

#define HALF (SUPERBLOCK / 2)
#define PAGE ((size_t)4096)

static struct hooks {
    void (*releasing)(void); /* superblocks */
    void (*opened)(void);
    void (*mapped)(void);
    void (*synced)(const void *start);
    void (*truncated)(void);
    bool handle_locks_fail;
    bool syncs_fail;
} hooks;

static void call_once(void (**hook)(void))
{
    void (*const function)(void) = *hook;
    *hook = NULL;
    if (function != NULL)
        function();
}

WRAP(void, ralloc_extent_release, (struct heap_file * file, uint32_t first, uint32_t count))
{
    call_once(&hooks.releasing);
    __real_ralloc_extent_release(file, first, count);
}

/* The C library has two names for it. The allocator always passes a mode. */
int __wrap_open(const char *path, int flags, mode_t mode);
int __wrap_open64(const char *path, int flags, mode_t mode) __attribute__((alias("__wrap_open")));

int __wrap_open(const char *path, int flags, mode_t mode)
{
    const int file = openat(AT_FDCWD, path, flags, mode);
    if (file >= 0)
        call_once(&hooks.opened);
    return file;
}

WRAP(int, ralloc_os_map, (void *start, size_t size, int kind, int file))
{
    const int error = __real_ralloc_os_map(start, size, kind, file);
    if (error == 0)
        call_once(&hooks.mapped);
    return error;
}

WRAP(int, ralloc_os_sync_range, (void *start, size_t size))
{
    if (hooks.synced != NULL)
        hooks.synced(start);
    return __real_ralloc_os_sync_range(start, size);
}

WRAP(int, ralloc_os_truncate, (int file, uint64_t size))
{
    const int error = __real_ralloc_os_truncate(file, size);
    call_once(&hooks.truncated);
    return error;
}

WRAP(int, ralloc_os_lock, (int file, uint64_t byte, int type, bool wait))
{
    if (hooks.handle_locks_fail && byte >= HANDLE_BYTE(0) &&
        byte < HANDLE_BYTE(RALLOC_HANDLE_SLOTS))
        return ENOLCK;
    return __real_ralloc_os_lock(file, byte, type, wait);
}

WRAP(int, ralloc_os_sync_file, (int file))
{
    return hooks.syncs_fail ? EIO : __real_ralloc_os_sync_file(file);
}

static int set_up(void **state)
{
    (void)state;
    hooks = (struct hooks){0};
    (void)remove(heap_path());
    return 0;
}

static void die(void)
{
    (void)raise(SIGKILL);
}

static size_t count_blocks(ralloc_heap *heap, size_t size)
{
    size_t count = 0;
    while (ralloc_malloc(heap, size) != NULL)
        count++;
    return count;
}

/* Purges. */

static void die_in_a_purge(void *unused)
{
    (void)unused;
    ralloc_heap *heap = open_heap(0);
    hooks.releasing = die;
    (void)ralloc_trim(heap);
}

enum {
    SPANS = 100
};

static void *blocks[2 * SPANS];

/* Returns a heap whose spans are half free, and whose purger has died. */
static ralloc_heap *survive_a_purge(void)
{
    ralloc_heap *heap = fresh_heap((2 + SPANS) * SUPERBLOCK);
    ralloc_cache *cache = ralloc_cache_create(heap);
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        blocks[i] = allocate(heap, HALF);

    /* The first span is listed first and becomes empty, so the purge passes all the others. */
    for (size_t i = 0; i < COUNT_OF(blocks); i += i < 2 ? 1 : 2) {
        ralloc_cache_free(cache, blocks[i]);
        ralloc_cache_empty(cache);
    }
    await_kill(start_child(die_in_a_purge, NULL));
    return heap;
}

static void a_trim_frees_what_a_dead_purge_had_passed(void **state)
{
    (void)state;
    ralloc_heap *heap = survive_a_purge();
    for (size_t i = 3; i < COUNT_OF(blocks); i += 2)
        ralloc_free(heap, blocks[i]);
    assert_ok(ralloc_trim(heap));
    assert_true(disk_space(heap_path()) < 3 * MIB);
    assert_ok(ralloc_close(heap));
}

static void a_death_in_a_purge_loses_only_the_span_in_hand(void **state)
{
    (void)state;
    ralloc_heap *heap = survive_a_purge();
    assert_int_equal(count_blocks(heap, HALF), SPANS - 1);
    assert_int_equal(ralloc_count_handles(heap), 1); /* or each refusal would wait for the purge */
    assert_ok(ralloc_close(heap));
}

/* The reserve. */

enum {
    URGENT_SIZE = 128
};

static const ralloc_engine engine = {"test", 1, 1, 1, 1};

static ralloc_heap *open_engine(void)
{
    ralloc_heap *heap = NULL;
    ralloc_options options = RALLOC_OPTIONS_INIT;
    options.max_size = MIB;
    require(ralloc_engine_open(heap_path(), &engine, &options, RALLOC_SHARE, &heap) == RALLOC_OK);
    require(ralloc_engine_admit(heap) == RALLOC_OK && ralloc_engine_mark_dirty(heap) == RALLOC_OK);
    return heap;
}

/* Its first store to a block comes once that has left its chain. */
static void die_in_the_reserve(void *unused)
{
    (void)unused;
    ralloc_heap *heap = open_engine();
    ralloc_cache *cache = ralloc_cache_create(heap);
    trap_stores(ralloc_engine_view(heap)->base + FIRST_DATA * SUPERBLOCK, SUPERBLOCK, die);
    require(ralloc_cache_malloc_urgent(cache, URGENT_SIZE) != NULL);
}

static void a_death_costs_the_reserve_one_block(void **state)
{
    (void)state;
    enum {
        DEATHS = 10
    };
    assert_ok(ralloc_engine_create(heap_path(), &engine, (ralloc_new_file){0}, NULL, NULL));
    ralloc_heap *heap = open_engine();
    ralloc_cache *cache = ralloc_cache_create(heap);
    assert_true(count_blocks(heap, SUPERBLOCK) > 0);
    assert_non_null(ralloc_cache_malloc_urgent(cache, URGENT_SIZE));
    for (int death = 0; death < DEATHS; death++)
        await_kill(start_child(die_in_the_reserve, NULL));

    size_t blocks = 1;
    while (ralloc_cache_malloc_urgent(cache, URGENT_SIZE) != NULL)
        blocks++;
    assert_int_equal(blocks, SUPERBLOCK / URGENT_SIZE - DEATHS);
    abandon(heap);
}

/* Forks. */

static pthread_t forker;
static atomic_bool forked;
static int ready[2];    /* The forked child writes to it once its handlers have run, */
static int lifeline[2]; /* and lives until the test closes this. */

static void *fork_a_sleeper(void *unused)
{
    const pid_t child = fork();
    require(child >= 0);
    if (child == 0) {
        char byte = 0;
        _exit(write(ready[1], &byte, 1) != 1 || read(lifeline[0], &byte, 1) != 0);
    }
    forked = true;
    return unused;
}

/* The fork should have to wait, and one that does not is given time to show it. */
static void fork_meanwhile(void)
{
    require(pthread_create(&forker, NULL, fork_a_sleeper, NULL) == 0);
    for (int naps = 0; naps < 100 && !forked; naps++)
        (void)usleep(1000);
}

static void open_beside_a_fork(void *hook)
{
    require(close(lifeline[1]) == 0);
    *(void (**)(void))hook = fork_meanwhile;
    (void)open_heap(0);
    char byte = 0;
    require(pthread_join(forker, NULL) == 0 && read(ready[0], &byte, 1) == 1);
    die();
}

static void a_fork_beside_an_open_does_not_hide_the_parents_death(void **state)
{
    (void)state;
    ralloc_heap *heap = fresh_heap(0);
    void *const windows[] = {(void *)&hooks.opened, (void *)&hooks.mapped};
    for (size_t i = 0; i < COUNT_OF(windows); i++) {
        assert_true(pipe(ready) == 0 && pipe(lifeline) == 0);
        await_kill(start_child(open_beside_a_fork, windows[i]));
        ralloc_reap(heap, NULL, NULL);
        const unsigned handles = ralloc_count_handles(heap);
        for (int end = 0; end < 2; end++)
            assert_true(close(ready[end]) == 0 && close(lifeline[end]) == 0);
        assert_int_equal(handles, 1);
    }
    assert_ok(ralloc_close(heap));
}

/* Failures. */

static void allocate_and_die(void *unused)
{
    (void)unused;
    (void)allocate(open_heap(0), 64);
    die();
}

static void a_last_close_that_cannot_reap_leaves_the_heap_to_recovery(void **state)
{
    (void)state;
    ralloc_heap *heap = fresh_heap(0);
    await_kill(start_child(allocate_and_die, NULL));
    hooks.handle_locks_fail = true;
    assert_ok(ralloc_close(heap));
    hooks.handle_locks_fail = false;

    heap = open_heap(0);
    assert_true(ralloc_needs_recovery(heap));
    assert_ok(ralloc_recover(heap));
    assert_int_equal(statistics_of(heap).allocated_blocks, 0);
    close_heap(heap);
}

/* A power cut while a dead growth is undone. */

static uint8_t *base;
static uint8_t page_on_disk[PAGE]; /* the first, which has the length */
static struct test_path cut;

/* The growth's next store to the shared state would publish the length that the header has by then.
 */
static void die_at_the_shared_state(const void *start)
{
    (void)start;
    trap_stores(base + offsetof(struct header, shared) / PAGE * PAGE, PAGE, die);
}

static void die_late_in_a_growth(void *unused)
{
    (void)unused;
    ralloc_heap *heap = open_heap(0);
    base = ralloc_engine_view(heap)->base;
    hooks.synced = die_at_the_shared_state;
    (void)allocate(heap, 2 * MIB);
}

static void write_back(const void *start)
{
    if (start == base)
        memcpy(page_on_disk, base, PAGE);
}

static void cut_the_power(void)
{
    size_t size = 0;
    uint8_t *bytes = file_read(heap_path(), &size);
    memcpy(bytes, page_on_disk, PAGE);
    file_write(cut.text, bytes, size);
    free(bytes);
}

static void a_power_cut_as_a_dead_growth_is_cut_off_leaves_a_heap_that_opens(void **state)
{
    (void)state;
    ralloc_heap *heap = fresh_heap(0);
    if (getpagesize() != PAGE || ralloc_engine_view(heap)->pmem)
        skip(); /* The trap needs the length and the shared state on different pages. */
    await_kill(start_child(die_late_in_a_growth, NULL));
    base = ralloc_engine_view(heap)->base;
    const uint64_t recorded = bytes_in(ralloc_unseal(((struct header *)base)->state.superblocks));
    assert_true(recorded > statistics_of(heap).file_bytes);

    write_back(base);
    cut = test_path("cut");
    hooks.synced = write_back;
    hooks.truncated = cut_the_power;
    (void)allocate(heap, MIB);
    hooks.synced = NULL;
    assert_ok(ralloc_close(heap));

    assert_true(file_size(cut.text) < recorded);
    assert_ok(ralloc_open(cut.text, NULL, &heap));
    assert_ok(ralloc_recover(heap));
    close_heap(heap);
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(a_death_in_a_purge_loses_only_the_span_in_hand, set_up),
        cmocka_unit_test_setup(a_trim_frees_what_a_dead_purge_had_passed, set_up),
        cmocka_unit_test_setup(a_death_costs_the_reserve_one_block, set_up),
        cmocka_unit_test_setup(a_fork_beside_an_open_does_not_hide_the_parents_death, set_up),
        cmocka_unit_test_setup(a_last_close_that_cannot_reap_leaves_the_heap_to_recovery, set_up),
        cmocka_unit_test_setup(a_power_cut_as_a_dead_growth_is_cut_off_leaves_a_heap_that_opens,
                               set_up),
    };
    cmocka_set_test_filter(argv[1]);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
