/* Processes share a plain heap. */
#include "alloc/fixture.h"
#include "support/processes.h"

#include <signal.h>
#include <stdatomic.h>

enum {
    TRADERS = 4,
    BOXES = 64
};

static void close_shared(ralloc_heap *heap)
{
    require(ralloc_close(heap) == RALLOC_OK);
}

/* Root 0 is a row of boxes, each with an item or none. */
static void boxes_filter(ralloc_gc *gc, void *block)
{
    const _Atomic uint64_t *boxes = block;
    for (size_t i = 0; i < BOXES; i++) {
        if (boxes[i] != 0)
            ralloc_visit(gc, (uint8_t *)block + boxes[i], item_filter);
    }
}

static ralloc_heap *heap_with_boxes(void)
{
    ralloc_heap *heap = fresh_heap(0);
    assert_ok(ralloc_set_root(heap, 0, ralloc_calloc(heap, BOXES, sizeof(uint64_t))));
    return heap;
}

/* Puts new items in boxes, and frees the ones that were there, whoever made them. */
static void trade(ralloc_heap *heap, uint64_t *random, size_t trades)
{
    _Atomic uint64_t *boxes = ralloc_get_root(heap, 0, NULL);
    for (; trades > 0; trades--) {
        const size_t size = random_size(random, trades % 64 == 0 ? MIB : 4 * KIB);
        struct item *item = item_make(heap, size, (uint32_t)random_next(random), NULL);
        require(item != NULL);
        const uint64_t old = atomic_exchange(&boxes[random_below(random, BOXES)],
                                             (uintptr_t)item - (uintptr_t)boxes);
        if (old != 0)
            list_free(heap, (struct item *)((uintptr_t)boxes + old));
    }
}

static void assert_only_boxed_items_are_allocated(ralloc_heap *heap)
{
    const _Atomic uint64_t *boxes = ralloc_get_root(heap, 0, NULL);
    size_t items = 0;
    for (size_t i = 0; i < BOXES; i++)
        if (boxes[i] != 0)
            items += list_length(heap, (const struct item *)((uintptr_t)boxes + boxes[i]));
    assert_int_equal(statistics_of(heap).allocated_blocks, 1 + items);
}

static void trade_and_close(void *random)
{
    ralloc_heap *heap = open_heap(0);
    trade(heap, random, test_rounds(100000));
    close_shared(heap);
}

static void blocks_pass_between_processes(void **state)
{
    (void)state;
    ralloc_heap *heap = heap_with_boxes();
    pid_t traders[TRADERS];
    for (size_t i = 0; i < TRADERS; i++)
        traders[i] = start_child(trade_and_close, &(uint64_t){test_seed() + i});
    for (size_t i = 0; i < TRADERS; i++)
        assert_child_succeeds(traders[i]);
    assert_only_boxed_items_are_allocated(heap);
    close_heap(heap);

    heap = open_heap(0);
    assert_false(ralloc_needs_recovery(heap));
    close_heap(heap);
}

static void trade_until_killed(void *random)
{
    const bool early = random_below(random, 4) == 0;
    if (early)
        die_after(1 + random_below(random, 300000));
    ralloc_heap *heap = open_heap(0);
    require(!ralloc_needs_recovery(heap));
    if (!early)
        die_after(1 + random_below(random, 2000000));
    for (;;) {
        trade(heap, random, 256);
        require(ralloc_trim(heap) == RALLOC_OK);
    }
}

static void survivors_go_on_and_the_next_first_open_collects(void **state)
{
    (void)state;
    uint64_t random = test_seed();
    for (size_t round = test_rounds(5); round > 0; round--) {
        ralloc_heap *heap = heap_with_boxes();
        trade(heap, &random, BOXES);
        for (int pairs = 0; pairs < 10; pairs++) {
            const pid_t first = start_child(trade_until_killed, &(uint64_t){random_next(&random)});
            const pid_t second = start_child(trade_until_killed, &(uint64_t){random_next(&random)});
            trade(heap, &random, 2000);
            await_kill(first);
            await_kill(second);
            trade(heap, &random, 500);
        }
        assert_fails(ralloc_check(heap, NULL, NULL), RALLOC_BUSY, NULL);
        close_shared(heap);

        heap = open_heap(0);
        assert_true(ralloc_needs_recovery(heap));
        (void)ralloc_get_root(heap, 0, boxes_filter);
        assert_ok(ralloc_recover(heap));
        assert_only_boxed_items_are_allocated(heap);
        close_heap(heap);
    }
}

/* It passes the 64 MiB that the first descriptor table covers. */
static void make_a_long_list(void *unused)
{
    (void)unused;
    ralloc_heap *heap = open_heap(0);
    struct item *first = NULL;
    for (uint32_t i = 0; i < 200; i++)
        require((first = item_make(heap, i % 2 == 0 ? MIB : 100 + 40 * i, i, first)) != NULL);
    require(ralloc_set_root(heap, 1, first) == RALLOC_OK);
    close_shared(heap);
}

static void free_the_list_and_trim(void *unused)
{
    (void)unused;
    ralloc_heap *heap = open_heap(0);
    struct item *first = ralloc_get_root(heap, 1, NULL);
    require(ralloc_set_root(heap, 1, NULL) == RALLOC_OK);
    list_free(heap, first);
    require(ralloc_trim(heap) == RALLOC_OK);
    close_shared(heap);
}

static void growth_and_trimming_are_seen_by_others(void **state)
{
    (void)state;
    ralloc_heap *heap = fresh_heap(0);
    assert_child_succeeds(start_child(make_a_long_list, NULL));
    assert_int_equal(list_length(heap, ralloc_get_root(heap, 1, NULL)), 200);
    const uint64_t size = file_size(heap_path());
    assert_true(size > 100 * MIB);
    assert_int_equal(statistics_of(heap).file_bytes, size);

    assert_child_succeeds(start_child(free_the_list_and_trim, NULL));
    const uint64_t trimmed = disk_space(heap_path());
    assert_true(trimmed < size / 4);

    /* The holes are used again, and are filled before anything is stored to them. */
    for (int i = 0; i < 80; i++)
        (void)allocate(heap, MIB);
    assert_true(disk_space(heap_path()) >= 80 * MIB);
    assert_int_equal(file_size(heap_path()), size);
    close_heap(heap);
}

static void die(void)
{
    (void)raise(SIGKILL);
}

/* Its first store to the new space comes after the file has grown, and before others are told. */
static void die_in_a_growth(void *unused)
{
    (void)unused;
    ralloc_heap *heap = open_heap(0);
    trap_stores(ralloc_engine_view(heap)->base + file_size(heap_path()), 100 * MIB, die);
    (void)allocate(heap, 70 * MIB);
}

static void the_next_growth_undoes_a_dead_one(void **state)
{
    (void)state;
    ralloc_heap *heap = fresh_heap(0);
    await_kill(start_child(die_in_a_growth, NULL));
    assert_true(file_size(heap_path()) > statistics_of(heap).file_bytes);
    (void)allocate(heap, 4 * MIB);
    assert_int_equal(file_size(heap_path()), statistics_of(heap).file_bytes);
    assert_non_null(item_make(heap, 70 * MIB, 0, NULL));
    close_shared(heap);

    heap = open_heap(0);
    assert_ok(ralloc_recover(heap));
    close_heap(heap);
}

static void hold_with_a_limit(void *unused)
{
    (void)unused;
    (void)open_heap(4 * MIB);
    require(raise(SIGSTOP) == 0);
}

static void a_limit_holds_for_all_until_its_handle_dies(void **state)
{
    (void)state;
    ralloc_heap *heap = fresh_heap(0);
    const pid_t holder = start_child(hold_with_a_limit, NULL);
    await_stop(holder);
    assert_no_block(ralloc_malloc(heap, 8 * MIB), RALLOC_FULL, "another handle");
    kill_child(holder);
    assert_non_null(ralloc_malloc(heap, 8 * MIB));
    close_shared(heap);
}

static void open_recovered(void *unused)
{
    (void)unused;
    ralloc_heap *heap = open_heap(0);
    require(!ralloc_needs_recovery(heap) && ralloc_get_root(heap, 2, NULL) != NULL);
    close_shared(heap);
}

static void others_wait_for_a_recovery_but_its_own_thread_is_told(void **state)
{
    (void)state;
    abandon(heap_with_boxes());
    ralloc_heap *heap = open_heap(0);
    ralloc_heap *second = NULL;
    assert_true(ralloc_needs_recovery(heap));
    (void)alarm(60);
    assert_fails(ralloc_open(heap_path(), NULL, &second), RALLOC_BUSY, NULL);
    (void)alarm(0);

    const pid_t waiter = start_child(open_recovered, NULL);
    (void)usleep(20000); /* One that did not wait would fail by then. */
    assert_ok(ralloc_set_root(heap, 2, ralloc_get_root(heap, 0, boxes_filter)));
    assert_ok(ralloc_recover(heap));
    assert_child_succeeds(waiter);
    close_heap(heap);
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(blocks_pass_between_processes),
        cmocka_unit_test(survivors_go_on_and_the_next_first_open_collects),
        cmocka_unit_test(growth_and_trimming_are_seen_by_others),
        cmocka_unit_test(the_next_growth_undoes_a_dead_one),
        cmocka_unit_test(a_limit_holds_for_all_until_its_handle_dies),
        cmocka_unit_test(others_wait_for_a_recovery_but_its_own_thread_is_told),
    };
    cmocka_set_test_filter(argv[1]);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
