/* A system that refuses things, and one with far more room than this machine has. */
#include "alloc/system.h"

#include <errno.h>
#include <glob.h>
#include <sched.h>
#include <stdio.h>
#include <sys/mount.h>
#include <sys/resource.h>
#include <sys/stat.h>

/* Pushes items until one fails or `count` are in, and returns how many were. */
static size_t push_items(ralloc_heap *heap, size_t count, size_t size)
{
    size_t pushed = 0;
    for (struct item *item; pushed < count; pushed++) {
        if ((item = item_make(heap, size, 0, ralloc_get_root(heap, 0, NULL))) == NULL)
            break;

        assert_ok(ralloc_set_root(heap, 0, item));
    }
    return pushed;
}

static void free_items(ralloc_heap *heap)
{
    struct item *list = ralloc_get_root(heap, 0, NULL);
    assert_ok(ralloc_set_root(heap, 0, NULL));
    list_free(heap, list);
}

/* Creates, grows, trims, crashes, recovers and closes, as far as it can. */
static size_t live_a_life(void)
{
    ralloc_options options = RALLOC_OPTIONS_INIT;
    options.collector_threads = 1;
    size_t pushed = 0;
    for (int visit = 0; visit < 2; visit++) {
        ralloc_heap *heap = NULL;
        if (ralloc_open(heap_path(), &options, &heap) != RALLOC_OK) {
            assert_non_null(strstr(ralloc_error_message(), heap_path()));
            continue;
        }
        if (ralloc_recover(heap) == RALLOC_OK) {
            pushed += push_items(heap, 3, 100);
            pushed += push_items(heap, 2, 300 * KIB);
            ralloc_free(heap, ralloc_malloc(heap, 4 * MIB));
            (void)ralloc_persist(heap, ralloc_get_root(heap, 0, NULL), 8);
            (void)ralloc_trim(heap);
            (void)ralloc_check(heap, NULL, NULL);
        }
        (void)ralloc_engine_close(heap, visit == 1);
    }
    return pushed;
}

static void assert_no_temporary_file(void)
{
    glob_t found;
    assert_int_equal(glob(test_path(".ralloc-*").text, 0, NULL, &found), GLOB_NOMATCH);
    globfree(&found);
}

static void whichever_call_fails_nothing_is_lost_or_leaked(void **state)
{
    assert_null(ralloc_malloc(NULL, 0)); /* The thread keeps the memory of its messages. */
    for (int way = 0; way < 4; way++) {  /* of creating the file */
        uint64_t call = 0;
        for (bool reached = true; reached;) {
            (void)mock_reset(state);
            mock.no_nameless_files = way == 1 || way == 2;
            mock.no_links = way == 2;
            if (way == 3)
                file_write(heap_path(), "", 0);
            mock.failing_call = ++call;
            const size_t pushed = live_a_life();
            reached = mock.calls >= call;
            assert_true(mock.open_files == 0 && mock.memory == 0 && mock.address_space == 0);
            assert_no_temporary_file();

            mock.failing_call = 0;
            ralloc_heap *heap = open_heap(0);
            assert_int_equal(list_length(heap, ralloc_get_root(heap, 0, item_filter)), pushed);
            assert_ok(ralloc_recover(heap));
            assert_true(reached || pushed == 10);
            close_heap(heap);
        }
        print_message("%ju calls failed in turn\n", (uintmax_t)call - 1);
    }
}

/* Fills a heap that can take about `room` bytes, and uses it when it is full. */
static void fill_up_and_go_on(size_t room, const char *cause)
{
    ralloc_heap *heap = open_heap(0);
    const size_t pushed = push_items(heap, SIZE_MAX, 8 * KIB);
    assert_fails(ralloc_failure(), RALLOC_FULL, cause);
    assert_in_range(pushed * 8 * KIB, room - 4 * SUPERBLOCK, room);
    abandon(heap);

    heap = open_heap(0);
    assert_int_equal(list_length(heap, ralloc_get_root(heap, 0, item_filter)), pushed);
    assert_ok(ralloc_recover(heap));
    free_items(heap);
    assert_int_equal(push_items(heap, SIZE_MAX, 16 * KIB), pushed / 2);
    close_heap(heap);
}

static void a_full_disk_is_used_to_the_end_and_named(void **state)
{
    (void)state;
    ralloc_heap *heap = NULL;
    mock.disk_size = SUPERBLOCK;
    assert_fails(ralloc_open(heap_path(), NULL, &heap), RALLOC_FULL, "the disk is full");
    assert_int_equal(access(heap_path(), F_OK), -1);

    mock.disk_size = 5 * MIB;
    fill_up_and_go_on(5 * MIB, "the disk is full");
    heap = open_heap(0);
    assert_null(ralloc_malloc(heap, MIB));
    assert_int_equal(ralloc_error_number(), ENOSPC);
    mock.disk_size = 0;
    (void)allocate(heap, MIB);
    close_heap(heap);
}

static void fill_under_a_file_size_limit(void *unused)
{
    (void)unused;
    require(setrlimit(RLIMIT_FSIZE, &(struct rlimit){3 * MIB + 5, 3 * MIB + 5}) == 0);
    fill_up_and_go_on(3 * MIB, "RLIMIT_FSIZE");

    ralloc_heap *heap = NULL;
    require(setrlimit(RLIMIT_FSIZE, &(struct rlimit){4096, 4096}) == 0);
    assert_fails(ralloc_open(test_path("new").text, NULL, &heap), RALLOC_FULL, "RLIMIT_FSIZE");
}

static void a_file_size_limit_raises_no_signal(void **state)
{
    (void)state;
    assert_child_succeeds(start_child(fill_under_a_file_size_limit, NULL));
}

static bool mount_small_disk(void)
{
    return (unshare(CLONE_NEWNS) == 0 && mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0 &&
            mount("tmpfs", test_path("").text, "tmpfs", 0, "size=16m") == 0);
}

static void fill_a_trimmed_heap_on_a_small_disk(void *unused)
{
    (void)unused;
    if (!mount_small_disk()) {
        print_message("skipped: this user may not mount a file system\n");
        return;
    }
    fill_up_and_go_on(16 * MIB, "the disk is full");
    ralloc_heap *heap = open_heap(0);
    free_items(heap);
    assert_ok(ralloc_trim(heap));
    close_heap(heap);

    /* Another file takes most of what the trim gave back. */
    static const uint8_t filler[10 * MIB];
    const struct test_path other = test_path("other");
    file_write(other.text, filler, sizeof filler);
    heap = open_heap(0);
    size_t count = 0;
    for (void *block; (block = ralloc_malloc(heap, SUPERBLOCK)) != NULL; count++)
        memset(block, 1, SUPERBLOCK);
    assert_fails(ralloc_failure(), RALLOC_FULL, "the disk is full");
    assert_in_range(count * SUPERBLOCK, 3 * MIB, 6 * MIB);

    require(remove(other.text) == 0);
    memset(allocate(heap, 8 * MIB), 1, 8 * MIB);
    close_heap(heap);
}

static void holes_on_a_full_disk_raise_no_signal(void **state)
{
    (void)state;
    file_write(test_path("keeps-the-directory").text, "", 0);
    assert_child_succeeds(start_child(fill_a_trimmed_heap_on_a_small_disk, NULL));
}

static void a_sparse_copy_gets_its_space_at_the_open(void **state)
{
    (void)state;
    mock.thin_disk = true;
    ralloc_heap *heap = open_heap(0);
    (void)allocate(heap, 20 * MIB);
    close_heap(heap);
    assert_true(disk_space(heap_path()) < 10 * MIB);

    mock.thin_disk = false;
    mock.disk_size = 10 * MIB;
    assert_fails(ralloc_open(heap_path(), NULL, &heap), RALLOC_FULL, "sparse");
    mock.disk_size = 0;
    close_heap(open_heap(0));
    assert_true(disk_space(heap_path()) >= file_size(heap_path()));
}

static void a_failed_sync_sticks_until_the_next_open(void **state)
{
    (void)state;
    ralloc_heap *heap = open_heap(0);
    assert_int_equal(push_items(heap, 5, 100), 5);
    mock.syncs_fail = true;
    assert_fails(ralloc_sync(heap), RALLOC_IO, strerror(EIO));
    mock.syncs_fail = false;
    assert_fails(ralloc_persist(heap, NULL, 0), RALLOC_IO, "a sync failed");
    assert_no_block(ralloc_malloc(heap, MIB), RALLOC_IO, "a sync failed");
    assert_fails(ralloc_close(heap), RALLOC_IO, "a sync failed");

    heap = open_heap(0);
    assert_true(ralloc_needs_recovery(heap));
    assert_ok(ralloc_recover(heap));
    assert_int_equal(list_length(heap, ralloc_get_root(heap, 0, NULL)), 5);
    close_heap(heap);
}

static void the_collector_needs_under_a_fiftieth_of_the_heap(void **state)
{
    (void)state;
    ralloc_heap *heap = open_heap(0);
    while (file_size(heap_path()) < 32 * MIB) /* The smallest blocks need the most marks. */
        for (int i = 0; i < 8192; i++)
            (void)allocate(heap, 8);
    abandon(heap);

    heap = open_heap(0);
    const int64_t before = mock.most_memory = mock.memory;
    assert_ok(ralloc_recover(heap));
    assert_in_range(mock.most_memory - before, 1, file_size(heap_path()) / 50);
    close_heap(heap);
}

static void a_heap_can_span_many_zones(void **state)
{
    (void)state;
    /* Each 64 KiB takes a 64-byte descriptor of real space. The full scale takes 1 GiB. */
    const uint64_t size = test_rounds(20) < 1024 ? test_rounds(20) << 30 : RALLOC_MAX_SIZE;
    mock.thin_disk = true;
    ralloc_heap *heap = open_heap(size);
    size_t count = 0;
    struct item *list = NULL;
    for (size_t step = size / 7; step >= 4 * MIB; step /= 2) {
        for (struct item *item; (item = ralloc_malloc(heap, step)) != NULL; list = item, count++) {
            *item = (struct item){.size = sizeof *item};
            pptr_store(&item->next, list);
            ((uint8_t *)item)[step - 1] = 1;
        }
    }
    assert_true(statistics_of(heap).allocated_bytes > size / 100 * 99);
    assert_ok(ralloc_set_root(heap, 0, list));
    abandon(heap);

    heap = open_heap(size);
    list = ralloc_get_root(heap, 0, item_filter);
    assert_ok(ralloc_recover(heap));
    assert_int_equal(list_length(heap, list), count);
    assert_null(ralloc_malloc(heap, size / 7));

    /* The search that just failed has left hints, which these frees must take back. */
    list_free(heap, list);
    (void)allocate(heap, size / 7);
    close_heap(heap);
}

static void a_new_file_is_synced_with_a_link_and_before_it_replaces_another(void **state)
{
    for (int named = 0; named < 2; named++) {
        (void)mock_reset(state);
        mock.no_nameless_files = named;
        assert_ok(ralloc_engine_create(heap_path(), NULL, (ralloc_new_file){0}, NULL, NULL));
        assert_int_equal(mock.linked_syncs, 1);
        assert_ok(ralloc_engine_create(heap_path(), NULL, (ralloc_new_file){.replace = true}, NULL,
                                       NULL));
        assert_int_equal(mock.linked_syncs_at_rename, 2);
    }
}

static void holes_are_filled_without_fallocate_too(void **state)
{
    mock.no_fallocate = true;
    holes_on_a_full_disk_raise_no_signal(state);

    ralloc_heap *heap = open_heap(0);
    assert_int_equal(push_items(heap, 5, MIB), 5);
    ralloc_free(heap, allocate(heap, 20 * MIB));
    assert_ok(ralloc_trim(heap));
    close_heap(heap);

    heap = open_heap(0);
    assert_true(disk_space(heap_path()) < 12 * MIB);
    (void)allocate(heap, 20 * MIB);
    assert_true(disk_space(heap_path()) >= 25 * MIB);
    assert_int_equal(list_length(heap, ralloc_get_root(heap, 0, NULL)), 5);
    close_heap(heap);
}

static void closing_an_unrecovered_heap_syncs_it(void **state)
{
    (void)state;
    abandon(open_heap(0));
    ralloc_heap *heap = open_heap(0);
    mock.syncs = 0;
    assert_ok(ralloc_close(heap));
    assert_int_equal(mock.syncs, 1);
}

static void a_hole_is_filled_once_for_each_trim(void **state)
{
    (void)state;
    ralloc_heap *heap = open_heap(0);
    ralloc_free(heap, allocate(heap, 8 * MIB));
    for (int round = 0; round < 3; round++) {
        assert_ok(ralloc_trim(heap));
        if (round == 2) {
            close_heap(heap);
            heap = open_heap(0);
        }
        mock.fallocates = 0;
        for (int i = 0; i < 100; i++)
            ralloc_free(heap, allocate(heap, 5 * MIB));
        assert_int_equal(mock.fallocates, 1);
        assert_true(disk_space(heap_path()) >= 5 * MIB);
    }
    close_heap(heap);
}

static void fail_with_no_memory(void *message, size_t index)
{
    (void)index;
    mock.failing_call = mock.calls + 1;
    require(ralloc_sync(NULL) == RALLOC_INVALID);
    *(const char **)message = ralloc_error_message();
}

static void a_message_that_finds_no_memory_says_so(void **state)
{
    (void)state;
    const char *message = "";
    require(ralloc_thread_number() != 0); /* The other thread's number has had no message yet. */
    run_threads(1, fail_with_no_memory, (void *)&message);
    assert_string_equal(message, "out of memory");
}

static void huge_pages_are_asked_for_only_where_they_fit_a_chunk(void **state)
{
    (void)state;
    const ralloc_engine engine = {"test file", 1, 1};
    assert_ok(ralloc_engine_create(heap_path(), &engine, (ralloc_new_file){0}, NULL, NULL));
    for (mock.page_size = 4 * KIB; mock.page_size <= 64 * KIB; mock.page_size *= 4) {
        ralloc_heap *heap = NULL;
        assert_ok(ralloc_engine_open(heap_path(), &engine, NULL, RALLOC_SHARE, &heap));
        mock.calls = 0;
        ralloc_use_large_pages(heap);
        assert_int_equal(mock.calls, 1 + (mock.page_size == 4 * KIB)); /* One ends the small. */
        assert_ok(ralloc_engine_close(heap, false));
    }
    mock.page_size = 0;
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(whichever_call_fails_nothing_is_lost_or_leaked, mock_reset),
        cmocka_unit_test_setup(a_full_disk_is_used_to_the_end_and_named, mock_reset),
        cmocka_unit_test_setup(a_file_size_limit_raises_no_signal, mock_reset),
        cmocka_unit_test_setup(holes_on_a_full_disk_raise_no_signal, mock_reset),
        cmocka_unit_test_setup(a_sparse_copy_gets_its_space_at_the_open, mock_reset),
        cmocka_unit_test_setup(a_failed_sync_sticks_until_the_next_open, mock_reset),
        cmocka_unit_test_setup(the_collector_needs_under_a_fiftieth_of_the_heap, mock_reset),
        cmocka_unit_test_setup(a_heap_can_span_many_zones, mock_reset),
        cmocka_unit_test_setup(a_new_file_is_synced_with_a_link_and_before_it_replaces_another,
                               mock_reset),
        cmocka_unit_test_setup(holes_are_filled_without_fallocate_too, mock_reset),
        cmocka_unit_test_setup(closing_an_unrecovered_heap_syncs_it, mock_reset),
        cmocka_unit_test_setup(a_hole_is_filled_once_for_each_trim, mock_reset),
        cmocka_unit_test_setup(a_message_that_finds_no_memory_says_so, mock_reset),
        cmocka_unit_test_setup(huge_pages_are_asked_for_only_where_they_fit_a_chunk, mock_reset),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
