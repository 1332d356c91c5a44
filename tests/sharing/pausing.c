/* Collecting a plain heap that is open: ralloc_collect(), ralloc_pause() and ralloc_resume(). */
#include "alloc/fixture.h"
#include "support/processes.h"

#include <signal.h>
#include <stdatomic.h>

enum {
    ITEMS = 2000,
    ITEM_SIZE = 256,
};

static struct item *make_list(ralloc_heap *heap)
{
    struct item *first = NULL;
    for (uint32_t number = 0; number < ITEMS; number++)
        require((first = item_make(heap, ITEM_SIZE, number, first)) != NULL);
    return first;
}

static ralloc_heap *heap_with_a_list(void)
{
    ralloc_heap *heap = fresh_heap(0);
    assert_ok(ralloc_set_root(heap, 0, make_list(heap)));
    return heap;
}

static void assert_only_the_list_is_allocated(ralloc_heap *heap)
{
    assert_int_equal(list_length(heap, ralloc_get_root(heap, 0, item_filter)), ITEMS);
    assert_int_equal(statistics_of(heap).allocated_blocks, ITEMS);
}

static void leak_and_die(void *none)
{
    (void)none;
    ralloc_heap *heap = open_heap(0);
    require(make_list(heap) != NULL && ralloc_malloc(heap, MIB) != NULL);
    require(raise(SIGKILL) == 0);
}

static void what_the_dead_have_leaked_comes_back(void **state)
{
    (void)state;
    ralloc_heap *heap = heap_with_a_list();
    uint64_t size = 0;
    for (int round = 0; round < 20; round++) {
        await_kill(start_child(leak_and_die, NULL));
        assert_true(statistics_of(heap).allocated_blocks > 2 * ITEMS);
        assert_ok(ralloc_collect(heap));
        assert_only_the_list_is_allocated(heap);
        list_free(heap, make_list(heap));
        size = round < 2 ? file_size(heap_path()) : size;
    }
    assert_int_equal(file_size(heap_path()), size);
    close_heap(heap);

    heap = open_heap(0);
    assert_false(ralloc_needs_recovery(heap));
    close_heap(heap);
}

static void every_other_writer_must_have_paused(void **state)
{
    (void)state;
    ralloc_options reading = RALLOC_OPTIONS_INIT;
    reading.read_only = true;
    ralloc_heap *heap = heap_with_a_list();
    ralloc_heap *other = open_heap(0);
    ralloc_heap *reader = NULL;
    assert_ok(ralloc_open(heap_path(), &reading, &reader));

    const struct item *unlinked = make_list(other);
    assert_fails(ralloc_collect(heap), RALLOC_BUSY, "has not paused");
    assert_int_equal(list_length(other, unlinked), ITEMS);

    assert_ok(ralloc_pause(other));
    assert_fails(ralloc_collect(reader), RALLOC_READ_ONLY, "reading only");
    assert_ok(ralloc_collect(heap));
    assert_only_the_list_is_allocated(heap);

    assert_ok(ralloc_resume(other));
    assert_fails(ralloc_collect(heap), RALLOC_BUSY, "has not paused");
    list_free(other, make_list(other));
    assert_ok(ralloc_close(other));
    assert_ok(ralloc_close(reader));
    assert_only_the_list_is_allocated(heap);
    close_heap(heap);
}

static void a_paused_handle_neither_allocates_nor_frees(void **state)
{
    (void)state;
    ralloc_heap *heap = heap_with_a_list();
    struct item *first = ralloc_get_root(heap, 0, item_filter);
    ralloc_free(heap, allocate(heap, ITEM_SIZE)); /* The fast paths are ready. */
    assert_ok(ralloc_pause(heap));

    for (int round = 0; round < 2; round++) {
        assert_no_block(ralloc_malloc(heap, ITEM_SIZE), RALLOC_INVALID, "paused");
        assert_no_block(ralloc_malloc(heap, MIB), RALLOC_INVALID, "paused");
        ralloc_free(heap, first);
        assert_ok(ralloc_collect(heap)); /* It may collect, and stays paused. */
    }
    ralloc_free(heap, first);
    assert_ok(ralloc_resume(heap));
    assert_only_the_list_is_allocated(heap);
    close_heap(heap);
}

static atomic_bool *sweep_went_on;

static void stop_sweeping(void)
{
    require(raise(SIGSTOP) == 0);
    *sweep_went_on = true;
}

/* The last item's span has free blocks, and this one will be linked to them. */
static void collect_and_stop_in_the_sweep(void *none)
{
    (void)none;
    ralloc_heap *heap = open_heap(0);
    uint8_t *garbage = (uint8_t *)item_make(heap, ITEM_SIZE, 0, NULL);
    const size_t page = (size_t)getpagesize();
    trap_stores(garbage - (uintptr_t)garbage % page, page, stop_sweeping);
    require(ralloc_collect(heap) == RALLOC_OK && ralloc_close(heap) == RALLOC_OK);
}

static pid_t start_a_collector(void)
{
    sweep_went_on = memory_for_children(sizeof *sweep_went_on);
    const pid_t collector = start_child(collect_and_stop_in_the_sweep, NULL);
    await_stop(collector);
    return collector;
}

static void *resume_collector_soon(void *collector)
{
    (void)usleep(30000);
    require(kill(*(pid_t *)collector, SIGCONT) == 0);
    return NULL;
}

static void resuming_waits_for_a_collection(void **state)
{
    (void)state;
    ralloc_heap *heap = heap_with_a_list();
    assert_ok(ralloc_pause(heap));
    pid_t collector = start_a_collector();
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, resume_collector_soon, &collector), 0);
    assert_ok(ralloc_resume(heap));
    assert_true(*sweep_went_on);
    assert_false(ralloc_needs_recovery(heap));
    assert_int_equal(pthread_join(thread, NULL), 0);
    assert_child_succeeds(collector);
    assert_only_the_list_is_allocated(heap);
    close_heap(heap);
}

static void after_a_death_in_the_sweep_one_recovery_serves_all(void **state)
{
    (void)state;
    ralloc_heap *heaps[2] = {heap_with_a_list(), NULL};
    heaps[1] = open_heap(0);
    for (size_t i = 0; i < 2; i++)
        assert_ok(ralloc_pause(heaps[i]));
    kill_child(start_a_collector());

    for (size_t i = 0; i < 2; i++) {
        assert_ok(ralloc_resume(heaps[i]));
        assert_true(ralloc_needs_recovery(heaps[i]));
        assert_no_block(ralloc_malloc(heaps[i], ITEM_SIZE), RALLOC_INVALID, "needs recovery");
    }
    assert_ok(ralloc_recover(heaps[0]));
    struct item *unlinked = make_list(heaps[0]);
    assert_ok(ralloc_recover(heaps[1]));
    list_free(heaps[1], make_list(heaps[1]));
    assert_int_equal(list_length(heaps[0], unlinked), ITEMS);
    list_free(heaps[0], unlinked);

    assert_ok(ralloc_close(heaps[1]));
    assert_only_the_list_is_allocated(heaps[0]);
    close_heap(heaps[0]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(what_the_dead_have_leaked_comes_back),
        cmocka_unit_test(every_other_writer_must_have_paused),
        cmocka_unit_test(a_paused_handle_neither_allocates_nor_frees),
        cmocka_unit_test(resuming_waits_for_a_collection),
        cmocka_unit_test(after_a_death_in_the_sweep_one_recovery_serves_all),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
