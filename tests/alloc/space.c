/* Freed space is used again, for any size, by any thread. */
#include "alloc/fixture.h"

static void one_block_freed_again_and_again_takes_the_room_of_one(void **state)
{
    (void)state;
    for (size_t size = 16 * KIB; size <= 4 * MIB; size *= 4) {
        ralloc_heap *heap = fresh_heap(size + 2 * SUPERBLOCK + SUPERBLOCK - 1);
        for (int round = 0; round < 2000; round++)
            ralloc_free(heap, allocate(heap, size));
        close_heap(heap);
    }
}

static void neighbours_coalesce_whatever_the_order_of_frees(void **state)
{
    (void)state;
    enum {
        BLOCKS = 200
    };
    ralloc_heap *heap = fresh_heap((2 + BLOCKS * 5) * SUPERBLOCK);
    void *blocks[BLOCKS];
    for (size_t i = 0; i < BLOCKS; i++)
        blocks[i] = allocate(heap, 5 * SUPERBLOCK);
    for (size_t i = 0; i < BLOCKS; i++) {
        assert_null(ralloc_malloc(heap, 5 * SUPERBLOCK * BLOCKS));
        ralloc_free(heap, blocks[i * 77 % BLOCKS]);
    }
    assert_ptr_equal(allocate(heap, 5 * SUPERBLOCK * BLOCKS), blocks[0]);
    close_heap(heap);
}

static void churn_large_blocks(void *heap, size_t index)
{
    uint64_t random = test_seed() + index;
    struct item *live[1200] = {0};
    size_t count = 0;
    size_t bytes = 0;
    for (size_t round = test_rounds(40000); round > 0; round--) {
        /* Uniform sizes on two threads, and mostly medium ones on the others. */
        const size_t most = 2 * MIB - 14 * KIB;
        const size_t size =
            14 * KIB + random_below(&random, most >> (index % 2 * random_below(&random, 8)));
        while (count > 0 && bytes + size > 16 * MIB) {
            struct item **victim = &live[random_below(&random, count)];
            require(*victim != NULL);
            bytes -= (*victim)->size;
            list_free(heap, *victim);
            *victim = live[--count];
        }
        require((live[count++] = item_make(heap, size, (uint32_t)round, NULL)) != NULL);
        bytes += size;
    }
}

static void random_large_sizes_stay_within_twice_what_is_live(void **state)
{
    (void)state;
    (void)test_seed();
    ralloc_heap *heap = fresh_heap(0);
    run_threads(4, churn_large_blocks, heap);
    print_message("%ju bytes\n", (uintmax_t)file_size(heap_path()));
    assert_true(file_size(heap_path()) <= 128 * MIB);
    close_heap(heap);
}

static void emptied_superblocks_serve_any_class(void **state)
{
    (void)state;
    const size_t sizes[] = {64, KIB, 15000, 3 * MIB, 64, 70000};
    const size_t total = 128 * MIB;
    uint64_t random = test_seed();
    ralloc_heap *heap = fresh_heap(0);
    void **blocks = malloc(total / sizes[0] * sizeof *blocks);
    require(blocks != NULL);

    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        size_t count = 0;
        while (count < total / sizes[i])
            blocks[count++] = allocate(heap, sizes[i]);

        /* In random order, which leaves the cache holding blocks of many spans. */
        while (count > 0) {
            void **victim = &blocks[random_below(&random, count)];
            ralloc_free(heap, *victim);
            *victim = blocks[--count];
        }
    }
    free(blocks);
    print_message("%ju bytes\n", (uintmax_t)file_size(heap_path()));
    assert_true(file_size(heap_path()) < 200 * MIB);
    close_heap(heap);
}

struct sharing {
    ralloc_heap *heap;
    size_t got;
};

static void take_all_then_free_it(void *context, size_t index)
{
    (void)index;
    struct sharing *sharing = context;
    struct item *list = NULL;
    sharing->got = 0;
    for (struct item *item; (item = item_make(sharing->heap, 64, 0, list)) != NULL; list = item)
        sharing->got++;
    list_free(sharing->heap, list);
}

static void a_full_cache_gives_back_half_and_an_ending_thread_all(void **state)
{
    (void)state;
    enum {
        BLOCKS = 4096,
        CACHED = 2048
    };
    struct sharing sharing = {fresh_heap(6 * SUPERBLOCK), 0};
    void *blocks[BLOCKS];
    for (size_t i = 0; i < BLOCKS; i++)
        blocks[i] = allocate(sharing.heap, 64);

    for (size_t i = 0; i < CACHED; i++)
        ralloc_free(sharing.heap, blocks[i]);
    run_threads(1, take_all_then_free_it, &sharing);
    assert_int_equal(sharing.got, 0);

    ralloc_free(sharing.heap, blocks[CACHED]);
    run_threads(1, take_all_then_free_it, &sharing);
    assert_int_equal(sharing.got, CACHED / 2);

    /* That thread has ended, so this one can have all that is free. */
    take_all_then_free_it(&sharing, 0);
    assert_int_equal(sharing.got, CACHED + 1);
    close_heap(sharing.heap);
}

static void a_span_that_is_freed_in_order_is_released_untouched(void **state)
{
    (void)state;
    enum {
        PER_SPAN = SUPERBLOCK / 64,
        BLOCKS = 4 * PER_SPAN
    };
    ralloc_heap *heap = fresh_heap(6 * SUPERBLOCK);
    uint64_t *blocks[BLOCKS];
    for (size_t i = 0; i < BLOCKS; i++)
        *(blocks[i] = allocate(heap, 64)) = i;

    /* One block keeps the first span. */
    for (size_t i = 1; i < BLOCKS; i++)
        ralloc_free(heap, blocks[i]);
    for (size_t i = PER_SPAN; i < 2 * PER_SPAN; i++)
        assert_int_equal(*blocks[i], i);
    assert_ptr_equal(allocate(heap, SUPERBLOCK), blocks[PER_SPAN]);
    assert_int_equal(statistics_of(heap).allocated_blocks, 2);
    close_heap(heap);
}

static void a_full_heap_takes_back_this_threads_cache(void **state)
{
    (void)state;
    ralloc_heap *heap = fresh_heap(10 * SUPERBLOCK);
    for (size_t size = 8; size <= KIB; size *= 2)
        ralloc_free(heap, allocate(heap, size));
    (void)allocate(heap, 8 * SUPERBLOCK);
    close_heap(heap);
}

static void a_small_heap_is_a_short_file(void **state)
{
    (void)state;
    ralloc_heap *heap = fresh_heap(0);
    assert_int_equal(file_size(heap_path()), 2 * SUPERBLOCK);
    for (size_t size = 8; size <= 13 * 8; size += 8)
        (void)allocate(heap, size * (size > 64 ? size / 8 - 7 : 1));
    assert_true(file_size(heap_path()) < 1000000);
    close_heap(heap);
}

static void trim_gives_space_back_and_the_heap_takes_it_again(void **state)
{
    (void)state;
    ralloc_heap *heap = fresh_heap(0);
    struct item *kept = NULL;
    struct item *dropped = NULL;
    for (uint32_t i = 0; i < 20000; i++) {
        dropped = item_make(heap, 4 * KIB, i, dropped);
        if (i % 5000 == 0)
            kept = item_make(heap, 300 * KIB, i, kept);
    }
    assert_ok(ralloc_set_root(heap, 0, kept));
    list_free(heap, dropped);
    const uint64_t length = file_size(heap_path());
    assert_true(disk_space(heap_path()) >= length);

    assert_ok(ralloc_trim(heap));
    assert_true(disk_space(heap_path()) < 16 * MIB);
    close_heap(heap);

    heap = open_heap(0);
    assert_true(disk_space(heap_path()) < 16 * MIB);
    for (int i = 0; i < 60; i++)
        (void)allocate(heap, MIB);
    assert_true(disk_space(heap_path()) > 60 * MIB); /* though nothing was stored there */
    assert_int_equal(file_size(heap_path()), length);
    assert_int_equal(list_length(heap, ralloc_get_root(heap, 0, NULL)), 4);
    close_heap(heap);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(one_block_freed_again_and_again_takes_the_room_of_one),
        cmocka_unit_test(neighbours_coalesce_whatever_the_order_of_frees),
        cmocka_unit_test(random_large_sizes_stay_within_twice_what_is_live),
        cmocka_unit_test(emptied_superblocks_serve_any_class),
        cmocka_unit_test(a_full_cache_gives_back_half_and_an_ending_thread_all),
        cmocka_unit_test(a_span_that_is_freed_in_order_is_released_untouched),
        cmocka_unit_test(a_full_heap_takes_back_this_threads_cache),
        cmocka_unit_test(a_small_heap_is_a_short_file),
        cmocka_unit_test(trim_gives_space_back_and_the_heap_takes_it_again),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
