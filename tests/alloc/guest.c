/* The library is a good guest in its host program. */
#include "alloc/fixture.h"

#include <dlfcn.h>
#include <stdio.h>
#include <sys/resource.h>

static void work_under_an_address_space_limit(void *unused)
{
    (void)unused;
    require(setrlimit(RLIMIT_AS, &(struct rlimit){1024 * MIB, 1024 * MIB}) == 0);
    ralloc_heap *heap = fresh_heap(0);
    (void)allocate(heap, 128 * MIB);
    assert_no_block(ralloc_malloc(heap, 512 * MIB), RALLOC_FULL, "address space");

    void *volatile own = malloc(600 * MIB);
    require(own != NULL);
    free(own);
    close_heap(heap);
}

static void an_address_space_limit_leaves_room_for_heap_and_host(void **state)
{
    (void)state;
    skip_if_memory_is_distorted();
    assert_child_succeeds(start_child(work_under_an_address_space_limit, NULL));
}

static void open_at_once(size_t count, uint64_t max_size)
{
    static ralloc_heap *heaps[1000];
    ralloc_options options = RALLOC_OPTIONS_INIT;
    options.max_size = max_size;
    for (size_t i = 0; i < count; i++) {
        char name[32];
        (void)snprintf(name, sizeof name, "many-%zu", i);
        assert_ok(ralloc_open(test_path(name).text, &options, &heaps[i]));
        assert_ok(ralloc_set_root(heaps[i], 0, item_make(heaps[i], 64, (uint32_t)i, NULL)));
    }
    if (max_size == 0)
        (void)allocate(heaps[count - 1], 16 * MIB);
    for (size_t i = 0; i < count; i++) {
        assert_int_equal(((struct item *)ralloc_get_root(heaps[i], 0, NULL))->number, i);
        close_heap(heaps[i]);
    }
}

static void a_hundred_heaps_open_by_default_and_a_thousand_with_a_limit(void **state)
{
    (void)state;
    open_at_once(EMULATED ? 10 : 100, 0);
    open_at_once(EMULATED ? 100 : 1000, 64 * MIB);
}

struct crowd {
    ralloc_heap *heap;
    pthread_barrier_t barrier;
};

static void allocate_in_a_crowd(void *context, size_t index)
{
    struct crowd *crowd = context;
    struct item *item = item_make(crowd->heap, 8 * KIB, (uint32_t)index, NULL);
    (void)pthread_barrier_wait(&crowd->barrier);
    require(item != NULL && item->number == index);
    list_free(crowd->heap, item);
}

static void over_a_thousand_threads_share_a_heap(void **state)
{
    (void)state;
    const unsigned threads = SANITIZED ? 300 : 1200;
    struct crowd crowd = {.heap = fresh_heap(0)};
    assert_int_equal(pthread_barrier_init(&crowd.barrier, NULL, threads), 0);
    run_threads(threads, allocate_in_a_crowd, &crowd);
    assert_int_equal(pthread_barrier_destroy(&crowd.barrier), 0);

    ralloc_statistics statistics = statistics_of(crowd.heap);
    assert_int_equal(statistics.allocated_blocks, 0);
    assert_true(statistics.free_bytes >= statistics.file_bytes - 3 * SUPERBLOCK);
    close_heap(crowd.heap);
}

/* Thread 0 closes. Of the others, some end at that moment and some only afterwards. */
static void end_around_a_close(void *context, size_t index)
{
    struct crowd *crowd = context;
    static _Atomic(ralloc_heap *) closed;
    ralloc_heap *heap = crowd->heap;
    closed = NULL;
    ralloc_free(heap, allocate(heap, 8 << index));
    (void)pthread_barrier_wait(&crowd->barrier);
    if (index == 0) {
        require(ralloc_close(heap) == RALLOC_OK);
        closed = heap;
    }
    while (index % 2 == 1 && closed == NULL)
        (void)usleep(50);
}

static void threads_may_end_during_and_after_a_close(void **state)
{
    (void)state;
    struct crowd crowd = {.heap = fresh_heap(0)};
    assert_int_equal(pthread_barrier_init(&crowd.barrier, NULL, 6), 0);
    for (size_t round = test_rounds(200); round > 0; round--) {
        run_threads(6, end_around_a_close, &crowd);
        crowd.heap = open_heap(0);
        assert_int_equal(statistics_of(crowd.heap).allocated_blocks, 0);
    }
    assert_int_equal(pthread_barrier_destroy(&crowd.barrier), 0);
    close_heap(crowd.heap);
}

static pthread_key_t late_key;

static void allocate_late(void *heap)
{
    ralloc_free(heap, allocate(heap, 64));
}

static void leave_a_destructor(void *heap, size_t index)
{
    (void)index;
    allocate_late(heap);
    require(pthread_setspecific(late_key, heap) == 0);
}

static void a_threads_last_destructor_may_allocate(void **state)
{
    (void)state;
    ralloc_heap *heap = fresh_heap(3 * SUPERBLOCK);
    assert_int_equal(pthread_key_create(&late_key, allocate_late), 0);
    run_threads(1, leave_a_destructor, heap);
    assert_int_equal(pthread_key_delete(late_key), 0);
    (void)allocate(heap, SUPERBLOCK);
    close_heap(heap);
}

static void use_and_unload(void *path, size_t index)
{
    (void)index;
    void *library = dlopen(path, RTLD_NOW | RTLD_LOCAL);
    require(library != NULL);
    ralloc_status (*open_heap_in)(const char *, const ralloc_options *, ralloc_heap **) = NULL;
    void *(*allocate_in)(ralloc_heap *, size_t) = NULL;
    ralloc_status (*close_in)(ralloc_heap *) = NULL;
    *(void **)&open_heap_in = dlsym(library, "ralloc_open");
    *(void **)&allocate_in = dlsym(library, "ralloc_malloc");
    *(void **)&close_in = dlsym(library, "ralloc_close");

    ralloc_heap *heap = NULL;
    require(open_heap_in != NULL && allocate_in != NULL && close_in != NULL);
    require(open_heap_in(heap_path(), NULL, &heap) == RALLOC_OK && allocate_in(heap, 8) != NULL);
    require(close_in(heap) == RALLOC_OK && dlclose(library) == 0);
}

static void do_nothing(void *unused)
{
    (void)unused;
}

static void the_library_may_be_unloaded_before_its_thread_ends(void **state)
{
    (void)state;
    close_heap(fresh_heap(0));
    run_threads(1, use_and_unload, SHARED_LIBRARY);
    run_threads(1, use_and_unload, PLUGIN); /* which has the library linked in, and does go away */
    assert_true(!HAS_GLIBC || dlopen(PLUGIN, RTLD_NOW | RTLD_NOLOAD) == NULL); /* musl keeps it. */
    assert_child_succeeds(start_child(do_nothing, NULL));

    ralloc_heap *heap = open_heap(0);
    assert_int_equal(statistics_of(heap).allocated_blocks, 2);
    close_heap(heap);
}

struct inheritance {
    ralloc_heap *heap;
    void *block;
};

static void misuse_the_parents_heap(void *context)
{
    const struct inheritance *parents = context;
    ralloc_heap *heap = parents->heap;
    ralloc_statistics statistics = RALLOC_STATISTICS_INIT;
    assert_no_block(ralloc_malloc(heap, 64), RALLOC_INVALID, "forked");
    assert_no_block(ralloc_realloc(heap, parents->block, 8), RALLOC_INVALID, "forked");
    assert_no_block(ralloc_get_root(heap, 0, NULL), RALLOC_INVALID, "forked");
    assert_fails(ralloc_set_root(heap, 0, NULL), RALLOC_INVALID, "forked");
    assert_fails(ralloc_persist(heap, parents->block, 8), RALLOC_INVALID, "forked");
    assert_fails(ralloc_sync(heap), RALLOC_INVALID, "forked");
    assert_fails(ralloc_recover(heap), RALLOC_INVALID, "forked");
    assert_fails(ralloc_trim(heap), RALLOC_INVALID, "forked");
    assert_fails(ralloc_check(heap, NULL, NULL), RALLOC_INVALID, "forked");
    assert_fails(ralloc_get_statistics(heap, &statistics), RALLOC_INVALID, "forked");
    assert_int_equal(ralloc_usable_size(heap, parents->block), 0);
    ralloc_free(heap, parents->block);

    /* This one may land where the parent's mapping was. */
    ralloc_heap *own = NULL;
    assert_ok(ralloc_open(test_path("own").text, NULL, &own));
    assert_ok(ralloc_close(heap));
    (void)allocate(own, 64);
    close_heap(own);
}

static const ralloc_options exclusive = {sizeof exclusive, .exclusive = true};

static void a_forked_child_cannot_harm_its_parents_heap(void **state)
{
    (void)state;
    ralloc_heap *heap = fresh_heap(0);
    struct inheritance inheritance = {heap, item_make(heap, 64, 1, NULL)};
    assert_child_succeeds(start_child(misuse_the_parents_heap, &inheritance));

    ralloc_heap *second = NULL;
    assert_fails(ralloc_open(heap_path(), &exclusive, &second), RALLOC_BUSY, "already open");
    assert_int_equal(list_length(heap, inheritance.block), 1);
    assert_int_equal(statistics_of(heap).allocated_blocks, 1);
    abandon(heap);
    heap = open_heap(0);
    assert_true(ralloc_needs_recovery(heap));
    assert_ok(ralloc_close(heap));
}

/* Opens the heap, and dies once its own child is running. That one lives until the pipe closes. */
static void die_before_a_child(void *context)
{
    const int *lifeline = context;
    int started[2];
    char byte = 0;
    (void)fresh_heap(0);
    require(pipe(started) == 0 && close(lifeline[1]) == 0);
    if (fork() == 0)
        require(write(started[1], "", 1) == 1 && read(lifeline[0], &byte, 1) == 0);
    else
        require(read(started[0], &byte, 1) == 1);
}

static void a_forked_child_does_not_keep_its_dead_parents_lock(void **state)
{
    (void)state;
    if (EMULATED)
        skip(); /* qemu-user 7 ignores MADV_DONTFORK. */
    int lifeline[2];
    assert_int_equal(pipe(lifeline), 0);
    assert_child_succeeds(start_child(die_before_a_child, lifeline));
    ralloc_heap *heap = NULL;
    const ralloc_status status = ralloc_open(heap_path(), &exclusive, &heap);
    assert_true(close(lifeline[0]) == 0 && close(lifeline[1]) == 0);
    assert_ok(status);
    assert_ok(ralloc_close(heap));
}

static void print_with_no_standard_output(void *unused)
{
    (void)unused;
    require(close(STDOUT_FILENO) == 0);
    ralloc_heap *heap = open_heap(0);
    require(write(STDOUT_FILENO, "oops", 4) < 0);
    close_heap(heap);
}

static void a_heap_never_takes_the_place_of_a_standard_stream(void **state)
{
    (void)state;
    close_heap(fresh_heap(0));
    assert_child_succeeds(start_child(print_with_no_standard_output, NULL));
}

static void live_while_cancelled(void *steps, size_t index)
{
    (void)index;
    ralloc_options options = RALLOC_OPTIONS_INIT;
    options.collector_threads = 4;
    require(pthread_cancel(pthread_self()) == 0);
    for (int visit = 0; visit < 2; visit++) {
        ralloc_heap *heap = NULL;
        require(ralloc_open(heap_path(), &options, &heap) == RALLOC_OK);
        require(ralloc_recover(heap) == RALLOC_OK);
        ralloc_free(heap, allocate(heap, 8 * MIB));
        struct item *item = item_make(heap, 64, 1, NULL);
        require(ralloc_persist(heap, item, 64) == RALLOC_OK);
        require(ralloc_set_root(heap, 0, item) == RALLOC_OK && ralloc_trim(heap) == RALLOC_OK);
        require(ralloc_engine_close(heap, visit == 1) == RALLOC_OK);
        ++*(int *)steps;
    }
    int before = PTHREAD_CANCEL_DISABLE;
    require(pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &before) == 0);
    require(before == PTHREAD_CANCEL_ENABLE);
}

static void no_call_is_a_cancellation_point(void **state)
{
    (void)state;
    int steps = 0;
    (void)unlink(heap_path());
    run_threads(1, live_while_cancelled, &steps);
    assert_int_equal(steps, 2);
}

static void *create_once_alone(void *unused)
{
    (void)unused;
    while (access("/proc/self/fd/2", F_OK) == 0)
        (void)usleep(1000);
    close_heap(fresh_heap(0));
    _exit(EXIT_SUCCESS);
}

static void end_the_main_thread(void *unused)
{
    pthread_t thread;
    require(pthread_create(&thread, NULL, create_once_alone, unused) == 0);
    pthread_exit(NULL);
}

static void a_heap_can_be_created_after_the_main_thread_has_ended(void **state)
{
    (void)state;
    assert_child_succeeds(start_child(end_the_main_thread, NULL));
}

static ralloc_heap *first_heap;

static void open_the_first_heap(void)
{
    first_heap = fresh_heap(0);
}

static void find_the_first_heap_disowned(void *unused)
{
    (void)unused;
    require(ralloc_engine_view(first_heap)->inherited);
}

static void open_during_a_fork(void *unused)
{
    require(pthread_atfork(open_the_first_heap, NULL, NULL) == 0);
    assert_child_succeeds(start_child(find_the_first_heap_disowned, unused));
}

/* It must run before this process opens any heap. */
static void a_fork_may_overlap_the_first_open(void **state)
{
    (void)state;
    assert_child_succeeds(start_child(open_during_a_fork, NULL));
}

static void read_under_a_data_limit(void *unused)
{
    (void)unused;
    close_heap(fresh_heap(0));

    /* Earlier tests have left data behind, so find the lowest limit that leaves 32 MiB. */
    void *volatile own = NULL;
    for (rlim_t limit = 32 * MIB; own == NULL; limit += 4 * MIB) {
        require(setrlimit(RLIMIT_DATA, &(struct rlimit){limit, RLIM_INFINITY}) == 0);
        own = ralloc_pages(32 * MIB);
    }
    ralloc_pages_free(own, 32 * MIB);

    ralloc_options options = RALLOC_OPTIONS_INIT;
    options.read_only = true;
    ralloc_heap *heap = NULL;
    assert_ok(ralloc_open(heap_path(), &options, &heap));
    require(ralloc_pages(16 * MIB) != NULL);
    close_heap(heap);
}

static void a_read_only_open_leaves_the_host_most_of_a_data_limit(void **state)
{
    (void)state;
    skip_if_memory_is_distorted();
    assert_child_succeeds(start_child(read_under_a_data_limit, NULL));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_fork_may_overlap_the_first_open),
        cmocka_unit_test(an_address_space_limit_leaves_room_for_heap_and_host),
        cmocka_unit_test(a_hundred_heaps_open_by_default_and_a_thousand_with_a_limit),
        cmocka_unit_test(over_a_thousand_threads_share_a_heap),
        cmocka_unit_test(threads_may_end_during_and_after_a_close),
        cmocka_unit_test(a_threads_last_destructor_may_allocate),
        cmocka_unit_test(the_library_may_be_unloaded_before_its_thread_ends),
        cmocka_unit_test(a_forked_child_cannot_harm_its_parents_heap),
        cmocka_unit_test(a_forked_child_does_not_keep_its_dead_parents_lock),
        cmocka_unit_test(a_heap_never_takes_the_place_of_a_standard_stream),
        cmocka_unit_test(no_call_is_a_cancellation_point),
        cmocka_unit_test(a_heap_can_be_created_after_the_main_thread_has_ended),
        cmocka_unit_test(a_read_only_open_leaves_the_host_most_of_a_data_limit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
