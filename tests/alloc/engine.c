/* What <ralloc/engine.h> promises a storage engine. */
#include "alloc/fixture.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

static const ralloc_engine engine = {"test file", 0x74736574, 3, 4};

/* Puts a list with one item of each of these sizes, and a leak of each, at root 0. */
static const size_t sizes[] = {64, 5000, 40000, 300000};

static ralloc_status fill(ralloc_heap *heap, void *status)
{
    struct item *list = NULL;
    for (uint32_t i = 0; i < COUNT_OF(sizes); i++) {
        (void)allocate(heap, sizes[i]);
        (void)allocate(heap, sizes[i]);
        list = item_make(heap, sizes[i], i, list);
    }
    return status != NULL ? *(ralloc_status *)status : ralloc_set_root(heap, 0, list);
}

static ralloc_heap *open_engine(bool read_only, uint64_t max_size)
{
    ralloc_options options = RALLOC_OPTIONS_INIT;
    options.read_only = read_only;
    options.max_size = max_size;
    ralloc_heap *heap = NULL;
    assert_ok(ralloc_engine_open(heap_path(), &engine, &options,
                                 read_only ? RALLOC_COPY : RALLOC_SHARE, &heap));
    return heap;
}

static int create(void **state)
{
    (void)state;
    (void)remove(heap_path());
    assert_ok(ralloc_engine_create(heap_path(), &engine, (ralloc_new_file){0}, fill, NULL));
    return 0;
}

static void trace_list(ralloc_gc *gc, void *block)
{
    assert_null(block);
    const struct item *item = ralloc_get_root(ralloc_gc_context(gc), 0, NULL);
    for (; item != NULL; item = pptr_load(&item->next)) {
        assert_false(ralloc_mark(gc, &item->size));
        assert_true(ralloc_mark(gc, item));
        assert_false(ralloc_mark(gc, item));
    }
}

static void count_fault(void *faults, const char *message)
{
    (void)message;
    ++*(uint64_t *)faults;
}

static uint64_t audit(ralloc_heap *heap)
{
    ralloc_gc *gc = NULL;
    assert_ok(ralloc_trace(heap, trace_list, heap, &gc));
    uint64_t faults = 0;
    const ralloc_status status = ralloc_audit(heap, gc, count_fault, &faults);
    assert_int_equal(status, faults == 0 ? RALLOC_OK : RALLOC_CORRUPT);
    ralloc_gc_discard(gc);
    return faults;
}

static void sweep(ralloc_heap *heap)
{
    ralloc_gc *gc = NULL;
    assert_ok(ralloc_trace(heap, trace_list, heap, &gc));
    assert_ok(ralloc_sweep(gc));
    assert_int_equal(audit(heap), 0);
}

static void a_file_opens_only_for_its_own_engine(void **state)
{
    (void)state;
    const ralloc_engine other = {"other file", 1, 3, 4};
    const ralloc_engine older = {"test file", engine.magic, 2, 4};
    ralloc_heap *heap = NULL;
    assert_fails(ralloc_engine_open(heap_path(), &other, NULL, RALLOC_SHARE, &heap),
                 RALLOC_WRONG_FILE, "other file");
    assert_fails(ralloc_engine_open(heap_path(), &older, NULL, RALLOC_SHARE, &heap),
                 RALLOC_NEWER_FORMAT, "format 3");
    assert_fails(ralloc_open(heap_path(), NULL, &heap), RALLOC_WRONG_FILE, "engine");
    assert_fails(ralloc_scavenge(heap_path(), &other, NULL, NULL, NULL), RALLOC_WRONG_FILE,
                 "other");
    assert_fails(ralloc_scavenge(heap_path(), &older, NULL, NULL, NULL), RALLOC_NEWER_FORMAT, "3");
    close_heap(fresh_heap(0));
    assert_fails(ralloc_engine_open(heap_path(), &engine, NULL, RALLOC_SHARE, &heap),
                 RALLOC_WRONG_FILE, "plain heap");
}

static void a_replacement_is_whole_and_keeps_the_permissions_and_links(void **state)
{
    (void)state;
    const struct test_path link = test_path("link");
    assert_true(chmod(heap_path(), 0640) == 0 && symlink(heap_path(), link.text) == 0);
    size_t size = 0;
    uint8_t *before = file_read(heap_path(), &size);
    ralloc_status refusal = RALLOC_BUSY;
    assert_fails(ralloc_engine_create(link.text, &engine, (ralloc_new_file){0}, fill, NULL),
                 RALLOC_EXISTS, "exists");
    assert_int_equal(ralloc_engine_create(link.text, &engine, (ralloc_new_file){.replace = true},
                                          fill, &refusal),
                     refusal);
    assert_file_holds(before, size);
    free(before);

    struct stat status;
    assert_ok(
        ralloc_engine_create(link.text, &engine, (ralloc_new_file){.replace = true}, NULL, NULL));
    assert_int_equal(stat(heap_path(), &status), 0);
    assert_int_equal(status.st_mode & 0777, 0640);
    assert_int_equal(status.st_size, (2 + engine.reserve) * SUPERBLOCK);
}

static void an_open_a_trace_and_a_private_copy_write_nothing(void **state)
{
    (void)state;
    size_t size = 0;
    uint8_t *before = file_read(heap_path(), &size);
    ralloc_heap *heap = open_engine(false, 0);
    assert_int_equal(ralloc_engine_view(heap)->condition, RALLOC_WAS_CLOSED);
    assert_no_block(ralloc_cache_malloc(ralloc_cache_create(heap), 8), RALLOC_INVALID, "dirty");
    assert_int_equal(audit(heap), 2 * COUNT_OF(sizes));
    assert_ok(ralloc_engine_close(heap, true));

    heap = open_engine(true, 0);
    assert_ok(ralloc_engine_mark_dirty(heap));
    sweep(heap);
    memset(ralloc_cache_malloc(ralloc_cache_create(heap), 5 * MIB), 1, 5 * MIB);
    assert_ok(ralloc_sync_file(heap));
    assert_ok(ralloc_engine_close(heap, true));
    assert_file_holds(before, size);
    free(before);
}

static void a_second_sweep_changes_no_byte(void **state)
{
    (void)state;
    ralloc_heap *heap = open_engine(false, 0);
    assert_ok(ralloc_engine_mark_dirty(heap));
    sweep(heap);
    abandon(heap);
    size_t size = 0;
    uint8_t *before = file_read(heap_path(), &size);

    heap = open_engine(false, 0);
    assert_int_not_equal(ralloc_engine_view(heap)->condition, RALLOC_WAS_CLOSED);
    sweep(heap);
    assert_file_holds(before, size);
    free(before);
    assert_ok(ralloc_engine_close(heap, true));
}

static void only_urgent_blocks_come_from_the_reserve(void **state)
{
    (void)state;
    ralloc_heap *heap = open_engine(false, 1);
    assert_ok(ralloc_engine_mark_dirty(heap));
    ralloc_cache *cache = ralloc_cache_create(heap);
    const uint64_t reserve_end = (2 + engine.reserve) * SUPERBLOCK;
    for (void *block; (block = ralloc_cache_malloc(cache, 64)) != NULL;)
        assert_true(offset_in(heap, block) >= reserve_end);

    void *last = NULL;
    unsigned from_reserve = 0;
    for (void *block; (block = ralloc_cache_malloc_urgent(cache, 64)) != NULL; last = block) {
        assert_int_equal((uintptr_t)block % 32, 0);
        from_reserve += offset_in(heap, block) < reserve_end;
    }
    assert_int_equal(from_reserve, engine.reserve * SUPERBLOCK / 128);
    ralloc_cache_free(cache, last);
    assert_no_block(ralloc_cache_malloc(cache, 64), RALLOC_FULL, "max_size");
    assert_ptr_equal(ralloc_cache_malloc_urgent(cache, 64), last);
    close_heap(heap);
}

static void each_carving_has_a_new_salt(void **state)
{
    (void)state;
    ralloc_heap *heap = fresh_heap(0);
    void *block = allocate(heap, MIB);
    const uint64_t salt = ralloc_inspect(heap, block).salt;
    ralloc_free(heap, block);
    assert_int_equal(ralloc_inspect(heap, block).size, 0);
    assert_ptr_equal(allocate(heap, MIB), block);
    assert_int_not_equal(ralloc_inspect(heap, block).salt, salt);

    assert_true(ralloc_is_salt(salt));
    assert_false(ralloc_is_salt(0));
    for (int bit = 0; bit < 64; bit++)
        assert_false(ralloc_is_salt(salt ^ UINT64_C(1) << bit));
    close_heap(heap);
}

struct findings {
    const ralloc_heap *heap; /* NULL when scavenging */
    size_t items;
    size_t lost;
};

static bool find_items(void *context, const ralloc_span *span)
{
    struct findings *findings = context;
    findings->lost += span->count == 0;
    for (uint64_t i = 0; i < span->count; i++) {
        const struct item *item = (const void *)(span->start + i * span->block.size);
        assert_true(findings->heap == NULL ||
                    ralloc_inspect(findings->heap, item).salt == span->block.salt);
        findings->items += item->size != 0 && item_is_whole(item);
    }
    return true;
}

static void a_heap_scan_visits_only_blocks_that_can_be_marked(void **state)
{
    (void)state;
    ralloc_heap *heap = open_engine(false, 0);
    struct findings findings = {.heap = heap};
    ralloc_scan_spans(heap, find_items, &findings);
    assert_int_equal(findings.items, COUNT_OF(sizes));

    /* The item of 40,000 bytes starts in the second superblock of its span. */
    static const uint8_t blank[24];
    const struct item *large = ralloc_get_root(heap, 0, NULL);
    patch_file(descriptor_offset(offset_in(heap, pptr_load(&large->next))), blank, sizeof blank);
    findings.items = 0;
    ralloc_scan_spans(heap, find_items, &findings);
    assert_int_equal(findings.items, COUNT_OF(sizes) - 1);
    abandon(heap);
}

static void a_sweep_mends_the_descriptors_inside_a_marked_block(void **state)
{
    (void)state;
    ralloc_heap *heap = open_engine(false, 0);
    assert_ok(ralloc_engine_mark_dirty(heap));
    const uint64_t large = offset_in(heap, ralloc_get_root(heap, 0, NULL));
    patch_file(descriptor_offset(large + SUPERBLOCK), "damage", 6);
    assert_fails(ralloc_check(heap, NULL, NULL), RALLOC_CORRUPT, "1 fault");
    sweep(heap);
    close_heap(heap);
}

static void a_trace_refuses_marked_spans_that_overlap(void **state)
{
    (void)state;
    ralloc_heap *heap = fresh_heap(0);
    struct item *outer = allocate(heap, MIB);
    uint8_t head[24];
    const uint64_t place = descriptor_offset(offset_in(heap, outer));
    memcpy(head, ralloc_engine_view(heap)->base + place, sizeof head);
    ralloc_free(heap, outer);
    assert_ptr_equal(item_make(heap, 64, 0, NULL), outer);
    assert_ok(ralloc_set_root(heap, 0, item_make(heap, 128, 0, outer)));
    patch_file(place, head, sizeof head);

    ralloc_gc *gc = NULL;
    assert_fails(ralloc_trace(heap, trace_list, heap, &gc), RALLOC_CORRUPT, "overlaps");
    abandon(heap);
}

static struct findings scavenge(void)
{
    struct findings findings = {0};
    assert_ok(ralloc_scavenge(heap_path(), &engine, find_items, NULL, &findings));
    return findings;
}

static void scavenging_needs_no_header_and_no_whole_file(void **state)
{
    (void)state;
    ralloc_heap *heap = open_engine(false, 0);
    assert_ok(ralloc_engine_mark_dirty(heap));
    (void)allocate(heap, 64 * MIB);
    uint64_t last = 0;
    for (int i = 0; i < 3; i++) /* past the first zone */
        last = offset_in(heap, item_make(heap, 3 * MIB, 0, NULL));
    assert_true(last > 64 * MIB);
    close_heap(heap);

    static const uint8_t zeros[SUPERBLOCK];
    patch_file(0, zeros, sizeof zeros);
    assert_int_equal(scavenge().items, COUNT_OF(sizes) + 3);

    assert_int_equal(truncate(heap_path(), (off_t)last + 100), 0);
    const struct findings cut = scavenge();
    assert_int_equal(cut.items, COUNT_OF(sizes) + 2);

    patch_file(SUPERBLOCK, zeros, sizeof zeros);
    assert_int_equal(scavenge().items, 2);
    assert_true(scavenge().lost > cut.lost + 10);
}

static void a_replacement_has_the_old_acl_and_no_other(void **state)
{
    (void)state;
    /* A version, and then pairs of a tag under its rights, and an id. The owner and user 4242 may
     * read and write, and the group may not. */
    static const uint32_t acl[] = {2,          0x60001, UINT32_MAX, 0x60002, 4242,      0x00004,
                                   UINT32_MAX, 0x60010, UINT32_MAX, 0x00020, UINT32_MAX};
    static const char own[] = "system.posix_acl_access";
    static const char inherited[] = "system.posix_acl_default";
    uint32_t found[COUNT_OF(acl)];
    if (setxattr(heap_path(), own, acl, sizeof acl, 0) != 0)
        skip(); /* This file system has no ACLs. */
    assert_ok(
        ralloc_engine_create(heap_path(), &engine, (ralloc_new_file){.replace = true}, NULL, NULL));
    assert_int_equal(getxattr(heap_path(), own, found, sizeof found), sizeof acl);
    assert_memory_equal(found, acl, sizeof acl);

    assert_int_equal(removexattr(heap_path(), own), 0);
    assert_int_equal(setxattr(test_path("").text, inherited, acl, sizeof acl, 0), 0);
    assert_ok(
        ralloc_engine_create(heap_path(), &engine, (ralloc_new_file){.replace = true}, NULL, NULL));
    assert_int_equal(removexattr(test_path("").text, inherited), 0);
    assert_int_equal(getxattr(heap_path(), own, found, sizeof found), -1);
}

/* Grows the heap past its first zone, and leaves it crashed. Returns its first length. */
static uint64_t crash_past_the_first_table(void)
{
    const uint64_t length = file_size(heap_path());
    ralloc_heap *heap = open_engine(false, 0);
    assert_ok(ralloc_engine_mark_dirty(heap));
    (void)allocate(heap, 70 << 20);
    assert_ok(ralloc_engine_close(heap, false));
    return length;
}

static void sweep_and_crash(void)
{
    ralloc_heap *heap = open_engine(false, 0);
    sweep(heap);
    assert_ok(ralloc_engine_close(heap, false));
}

/* Reads where the header places the second zone's table, and with `forget` unplaces it. */
static uint64_t second_table(bool forget)
{
    const off_t offset = 512 + 5 * 8;
    const uint64_t none = ralloc_seal(0);
    uint64_t word = 0;
    const int file = open(heap_path(), O_RDWR);
    assert_int_equal(pread(file, &word, sizeof word, offset), sizeof word);
    assert_true(!forget || pwrite(file, &none, sizeof none, offset) == sizeof none);
    assert_int_equal(close(file), 0);
    return ralloc_unseal(word);
}

static void a_sweep_cuts_off_a_length_that_lost_its_table(void **state)
{
    (void)state;
    crash_past_the_first_table();
    assert_int_not_equal(second_table(true), 0);
    sweep_and_crash();
    assert_int_equal(file_size(heap_path()), 64 << 20);
}

static void a_sweep_forgets_a_table_that_lost_its_length(void **state)
{
    (void)state;
    assert_int_equal(truncate(heap_path(), (off_t)crash_past_the_first_table()), 0);
    assert_int_not_equal(second_table(false), 0);
    sweep_and_crash();
    assert_int_equal(second_table(false), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(a_file_opens_only_for_its_own_engine, create),
        cmocka_unit_test_setup(a_replacement_is_whole_and_keeps_the_permissions_and_links, create),
        cmocka_unit_test_setup(an_open_a_trace_and_a_private_copy_write_nothing, create),
        cmocka_unit_test_setup(a_second_sweep_changes_no_byte, create),
        cmocka_unit_test_setup(only_urgent_blocks_come_from_the_reserve, create),
        cmocka_unit_test_setup(each_carving_has_a_new_salt, create),
        cmocka_unit_test_setup(a_heap_scan_visits_only_blocks_that_can_be_marked, create),
        cmocka_unit_test_setup(a_sweep_mends_the_descriptors_inside_a_marked_block, create),
        cmocka_unit_test_setup(a_sweep_cuts_off_a_length_that_lost_its_table, create),
        cmocka_unit_test_setup(a_sweep_forgets_a_table_that_lost_its_length, create),
        cmocka_unit_test_setup(a_trace_refuses_marked_spans_that_overlap, create),
        cmocka_unit_test_setup(scavenging_needs_no_header_and_no_whole_file, create),
        cmocka_unit_test_setup(a_replacement_has_the_old_acl_and_no_other, create),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
