/* Opening, closing, and calls that a heap's state does not allow. */
#include "alloc/fixture.h"

#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>

static ralloc_status try_open(const char *path, bool create, bool read_only)
{
    ralloc_options options = RALLOC_OPTIONS_INIT;
    options.create = create;
    options.read_only = read_only;
    ralloc_heap *heap = (ralloc_heap *)&options;
    const ralloc_status status = ralloc_open(path, &options, &heap);
    require(status == RALLOC_OK ? ralloc_close(heap) == RALLOC_OK : heap == NULL);
    return status;
}

static ralloc_heap *open_for_reading(bool exclusive)
{
    ralloc_options options = RALLOC_OPTIONS_INIT;
    options.exclusive = exclusive;
    options.read_only = true;
    ralloc_heap *heap = NULL;
    assert_ok(ralloc_open(heap_path(), &options, &heap));
    return heap;
}

static void roots_and_links_hold_at_any_address(void **state)
{
    (void)state;
    ralloc_heap *heap = fresh_heap(0);
    for (unsigned root = 0; root < RALLOC_ROOTS; root++)
        assert_ok(
            ralloc_set_root(heap, root, item_make(heap, 40, root, item_make(heap, 900, 0, NULL))));
    assert_ok(ralloc_set_root(heap, 7, NULL));
    close_heap(heap);

    ralloc_heap *readers[] = {open_for_reading(false), open_for_reading(false)};
    assert_ptr_not_equal(ralloc_get_root(readers[0], 0, NULL),
                         ralloc_get_root(readers[1], 0, NULL));
    for (size_t i = 0; i < 2; i++) {
        assert_false(ralloc_needs_recovery(readers[i]));
        for (unsigned root = 0; root < RALLOC_ROOTS; root++) {
            const struct item *item = ralloc_get_root(readers[i], root, NULL);
            assert_int_equal(list_length(readers[i], item), root == 7 ? 0 : 2);
            assert_true(item == NULL || item->number == root);
        }
    }
    assert_ok(ralloc_close(readers[0]));
    close_heap(readers[1]);
}

static void an_exclusive_reader_changes_nothing_even_in_a_crashed_file(void **state)
{
    (void)state;
    ralloc_heap *heap = fresh_heap(0);
    assert_ok(ralloc_set_root(heap, 0, item_make(heap, 100, 1, NULL)));
    (void)allocate(heap, 100);
    abandon(heap);
    size_t size = 0;
    uint8_t *before = file_read(heap_path(), &size);

    heap = open_for_reading(true);
    struct item *item = ralloc_get_root(heap, 0, item_filter);
    assert_true(ralloc_needs_recovery(heap));
    assert_ok(ralloc_recover(heap));
    assert_no_block(ralloc_malloc(heap, 8), RALLOC_READ_ONLY, "reading");
    assert_no_block(ralloc_realloc(heap, item, 100), RALLOC_READ_ONLY, "reading");
    assert_fails(ralloc_set_root(heap, 0, NULL), RALLOC_READ_ONLY, "reading");
    assert_fails(ralloc_persist(heap, item, 8), RALLOC_READ_ONLY, "reading");
    assert_fails(ralloc_trim(heap), RALLOC_READ_ONLY, "reading");
    ralloc_free(heap, item);
    item->number++;
    assert_int_equal(statistics_of(heap).allocated_blocks, 1);
    close_heap(heap);
    assert_file_holds(before, size);
    free(before);
}

static void an_exclusive_handle_is_alone(void **state)
{
    (void)state;
    ralloc_options exclusive = RALLOC_OPTIONS_INIT;
    exclusive.exclusive = true;
    ralloc_heap *other = NULL;
    ralloc_heap *heap = fresh_heap(0);
    assert_fails(ralloc_open(heap_path(), &exclusive, &other), RALLOC_BUSY, "alone");
    close_heap(heap);

    assert_ok(ralloc_open(heap_path(), &exclusive, &heap));
    assert_fails(try_open(heap_path(), true, false), RALLOC_BUSY, "exclusive");
    assert_fails(try_open(heap_path(), true, true), RALLOC_BUSY, "exclusive");
    close_heap(heap);

    heap = open_for_reading(true);
    assert_fails(try_open(heap_path(), true, false), RALLOC_BUSY, heap_path());
    close_heap(heap);
    assert_ok(try_open(heap_path(), false, false));
}

static void add_one(void *path, size_t index)
{
    ralloc_heap *heap = NULL;
    require(ralloc_open(path, NULL, &heap) == RALLOC_OK);
    require(ralloc_set_root(heap, (unsigned)index, item_make(heap, 32, index, NULL)) == RALLOC_OK);
    require(ralloc_close(heap) == RALLOC_OK);
}

static void racing_creators_share_one_file(void **state)
{
    (void)state;
    for (size_t round = test_rounds(30); round > 0; round--) {
        (void)remove(heap_path());
        run_threads(4, add_one, (void *)heap_path());
        ralloc_heap *heap = open_heap(0);
        assert_false(ralloc_needs_recovery(heap));
        for (unsigned root = 0; root < 4; root++)
            assert_int_equal(list_length(heap, ralloc_get_root(heap, root, NULL)), 1);
        close_heap(heap);
    }
}

static void what_is_no_heap_is_refused_and_left_alone(void **state)
{
    (void)state;
    static uint8_t text[200 * KIB];
    memset(text, 'x', sizeof text);
    for (size_t size = 5; size <= sizeof text; size = size * 40 + 5) {
        file_write(heap_path(), text, size);
        assert_fails(try_open(heap_path(), true, false), RALLOC_WRONG_FILE, "not a heap");
        assert_file_holds(text, size);
    }

    const struct test_path directory = test_path("directory");
    const struct test_path pipe = test_path("pipe");
    assert_int_equal(mkdir(directory.text, 0700), 0);
    assert_int_equal(mkfifo(pipe.text, 0600), 0);
    for (int reading = 0; reading < 2; reading++) {
        assert_fails(try_open(directory.text, true, reading), RALLOC_WRONG_FILE, "directory");
        assert_fails(try_open(pipe.text, true, reading), RALLOC_WRONG_FILE, "regular file");
    }
}

static void a_missing_file_is_made_only_on_request(void **state)
{
    (void)state;
    const struct test_path path = test_path("missing");
    assert_fails(try_open(path.text, false, false), RALLOC_NO_FILE, path.text);
    assert_fails(try_open(path.text, true, true), RALLOC_NO_FILE, "No such file");
    assert_int_equal(ralloc_error_number(), ENOENT);
    assert_int_equal(access(path.text, F_OK), -1);
    assert_fails(try_open(test_path("missing/heap").text, true, false), RALLOC_NO_FILE, "create");
}

static void open_without_permission(void *unused)
{
    (void)unused;
    if (geteuid() == 0 && setuid(65534) != 0)
        return; /* This root cannot stop being one. */
    assert_fails(try_open(heap_path(), true, false), RALLOC_DENIED, "Permission denied");
}

static void a_protected_file_is_denied(void **state)
{
    (void)state;
    close_heap(fresh_heap(0));
    assert_int_equal(chmod(heap_path(), 0400), 0);
    assert_child_succeeds(start_child(open_without_permission, NULL));
}

static void a_newer_format_is_refused_before_anything_else(void **state)
{
    (void)state;
    close_heap(fresh_heap(0));
    const uint64_t later[] = {ralloc_seal(2), 1, 2, 3};
    patch_file(8, later, sizeof later);
    assert_fails(try_open(heap_path(), true, false), RALLOC_NEWER_FORMAT, "format 2");
}

static void bad_arguments_are_named(void **state)
{
    (void)state;
    ralloc_heap *heap = NULL;
    const ralloc_options unset = {0};
    assert_fails(ralloc_open(NULL, NULL, &heap), RALLOC_INVALID, "path");
    assert_fails(ralloc_open("", NULL, &heap), RALLOC_INVALID, "path");
    assert_fails(ralloc_open(heap_path(), NULL, NULL), RALLOC_INVALID, "heap");
    assert_fails(ralloc_open(heap_path(), &unset, &heap), RALLOC_INVALID, "RALLOC_OPTIONS_INIT");

    assert_no_block(ralloc_malloc(NULL, 8), RALLOC_INVALID, "NULL");
    assert_no_block(ralloc_get_root(NULL, 0, NULL), RALLOC_INVALID, "NULL");
    assert_fails(ralloc_recover(NULL), RALLOC_INVALID, "NULL");
    assert_fails(ralloc_sync(NULL), RALLOC_INVALID, "NULL");
    assert_fails(ralloc_trim(NULL), RALLOC_INVALID, "NULL");
    assert_fails(ralloc_check(NULL, NULL, NULL), RALLOC_INVALID, "NULL");
    ralloc_free(NULL, &heap);
    assert_ok(ralloc_close(NULL));

    heap = fresh_heap(0);
    uint8_t *block = allocate(heap, 8);
    ralloc_class_statistics class = RALLOC_CLASS_STATISTICS_INIT;
    assert_fails(ralloc_set_root(heap, RALLOC_ROOTS, block), RALLOC_INVALID, "no root 1024");
    assert_no_block(ralloc_get_root(heap, RALLOC_ROOTS, NULL), RALLOC_INVALID, "no root 1024");
    assert_fails(ralloc_set_root(heap, 0, &heap), RALLOC_INVALID, "not a block");
    assert_fails(ralloc_persist(heap, &heap, 8), RALLOC_INVALID, "not in the heap");
    assert_fails(ralloc_persist(heap, block, SIZE_MAX), RALLOC_INVALID, "not in the heap");
    assert_fails(ralloc_get_statistics(heap, NULL), RALLOC_INVALID, "statistics");
    assert_fails(ralloc_get_class_statistics(heap, 56, &class), RALLOC_INVALID, "no class 56");
    close_heap(heap);
}

static void options_of_a_later_release_pass_only_if_unset(void **state)
{
    (void)state;
    struct {
        ralloc_options known;
        uint64_t later;
    } options = {RALLOC_OPTIONS_INIT, 1};
    options.known.size = sizeof options;
    ralloc_heap *heap = NULL;
    assert_fails(ralloc_open(heap_path(), &options.known, &heap), RALLOC_INVALID, "later release");
    options.later = 0;
    assert_ok(ralloc_open(test_path("later").text, &options.known, &heap));
    close_heap(heap);
}

static void the_size_limit_can_change_at_a_reopen(void **state)
{
    (void)state;
    ralloc_heap *heap = fresh_heap(MIB + 1000);
    size_t count = 0;
    while (ralloc_malloc(heap, 4 * KIB) != NULL)
        count++;
    assert_fails(ralloc_failure(), RALLOC_FULL, "max_size");
    assert_int_equal(count, (MIB - 2 * SUPERBLOCK) / (4 * KIB));
    close_heap(heap);

    heap = open_heap(4 * MIB);
    assert_ok(ralloc_set_root(heap, 0, allocate(heap, 3 * MIB)));
    close_heap(heap);

    heap = open_heap(1);
    assert_no_block(ralloc_malloc(heap, 8), RALLOC_FULL, "max_size");
    ralloc_free(heap, ralloc_get_root(heap, 0, NULL));
    (void)allocate(heap, 8);
    assert_int_equal(file_size(heap_path()), 4 * MIB);
    close_heap(heap);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(roots_and_links_hold_at_any_address),
        cmocka_unit_test(an_exclusive_reader_changes_nothing_even_in_a_crashed_file),
        cmocka_unit_test(an_exclusive_handle_is_alone),
        cmocka_unit_test(racing_creators_share_one_file),
        cmocka_unit_test(what_is_no_heap_is_refused_and_left_alone),
        cmocka_unit_test(a_missing_file_is_made_only_on_request),
        cmocka_unit_test(a_protected_file_is_denied),
        cmocka_unit_test(a_newer_format_is_refused_before_anything_else),
        cmocka_unit_test(bad_arguments_are_named),
        cmocka_unit_test(options_of_a_later_release_pass_only_if_unset),
        cmocka_unit_test(the_size_limit_can_change_at_a_reopen),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
