/* Particular mixtures of old and new that a power cut may leave on a disk. */
#include "script.h"

#include <string.h>

static uint32_t all_but_one(struct doubt doubt, void *number)
{
    return doubt.number == *(const size_t *)number ? 0 : UINT32_MAX;
}

/* Keys come and go ahead of those that stay, so a lost line can hide a key from its probe and leave
 * the digest right. The hash map's leaf moves to size classes that are new to the file. */
static void lose_each_unit(void *none)
{
    (void)none;
    open_and_fill(0);
    for (uint32_t key = 0; key < 60; key++)
        put(0, key);
    for (uint32_t key = 0; key < 50; key++)
        erase(0, key);
    reclaim();
    machine_catch_up();
    world->check_every = 1;
    for (size_t number = medium_doubts(); number-- > 0;)
        imagine_cut_as(all_but_one, &number);
}

static void any_one_sector_or_line_may_be_lost(void **state)
{
    (void)state;
    world_begin(test_seed(), DISK_OF_LINES, 1);
    assert_true(live(lose_each_unit));
}

/* The second write shares no line with the first, but for the thread's thread digest. */
static void lose_the_earlier_write(void *none)
{
    (void)none;
    open_and_fill(2);
    for (uint32_t round = 0; round < 8; round++) {
        put_sized(0, 0, 100);
        put_sized(0, 1, 300);
        sync_store();
        put_sized(0, 0, 100);
        machine_catch_up();
        uint32_t between = medium_now();
        put_sized(0, 1, 300);
        imagine_cut_as(only_units_new_since, &between);
    }
}

static void the_unsynced_writes_of_one_thread_survive_in_order(void **state)
{
    (void)state;
    world_begin(test_seed(), DISK_OF_LINES, 1);
    assert_true(live(lose_the_earlier_write));
}

static void put_as_second(void *none)
{
    (void)none;
    put_sized(1, MAP_SKIPLIST, 300);
}

static void lose_the_earlier_thread(void *none)
{
    (void)none;
    open_and_fill(1);
    thread_join(thread_start(put_as_second, NULL));
    sync_store();
    put(0, MAP_HASH);
    machine_catch_up();
    uint32_t between = medium_now();
    thread_join(thread_start(put_as_second, NULL));
    die_by_cut_as(only_units_new_since, &between);
}

static void write_on(void *none)
{
    (void)none;
    open_store(RKV_BUFFERED);
    imagine_heap_scan();
}

static void those_of_two_threads_may_be_taken_at_different_instants(void **state)
{
    (void)state;
    world_begin(test_seed(), DISK_OF_LINES, 2);
    assert_true(live(lose_the_earlier_thread));
    assert_int_equal(world->counts.several_instants, 1);
    assert_true(live(write_on));
}

static uint32_t all_but_the_length(struct doubt doubt, void *context)
{
    (void)context;
    return doubt.offset < MEDIUM_SIZE ? UINT32_MAX : 0;
}

/* A heap scan to the new slot could otherwise find no room for the indexes, if the disk is full. */
static void demand_length_before_slot(enum event event)
{
    if (event != EVENT_SYNC)
        return;
    imagine_cut_as(all_but_the_length, NULL);
    DEMAND(!has_later_slot(store, world->image.text) ||
               file_size(world->image.text) == medium_length(),
           "a checkpoint's slot has outlived the file's length");
}

static void grow_and_sync(void *none)
{
    (void)none;
    store = life_open(RKV_BUFFERED);
    struct writer *writer = life_writer(store, 0, RKV_BUFFERED);
    machine.observe = demand_length_before_slot;
    writer_start(writer);
    writer_call(writer, &(struct call){CALL_WRITE, 0, 1, .stamp = stamp_make(MAX_VALUE, 0)});
    sync_store();
}

static void a_length_is_durable_before_a_checkpoint_that_needs_it(void **state)
{
    (void)state;
    world_begin(test_seed(), DISK, 1);
    assert_true(live(grow_and_sync));
}

static uint32_t the_last_store_and_the_header(struct doubt doubt, void *context)
{
    return only_the_last_store(doubt, context) | only_the_header(doubt, context);
}

static void heap_scan_after_each_store(enum event event)
{
    static bool in_block;
    if (in_block)
        imagine_cut_as(the_last_store_and_the_header, NULL);
    in_block = event == EVENT_STORE && !is_in_header(machine.offset);
}

/* The disk still has the old versions whole. A new `died` must not reach it without the rest. */
static void reuse_blocks(void *none)
{
    (void)none;
    open_and_fill(6);
    for (uint32_t key = 0; key < 6; key++)
        put(0, key);
    sync_store();
    put_sized(0, 0, 300);
    machine.observe = heap_scan_after_each_store;
    for (uint32_t key = 0; key < 6; key++)
        put(0, key);
}

static void reusing_a_block_does_not_revive_its_old_version(void **state)
{
    (void)state;
    world_begin(test_seed(), DISK_OF_LINES, 1);
    assert_true(live(reuse_blocks));
    assert_true(world->counts.heap_scans > 0);
}

static uint64_t lost_superblock;

static uint32_t all_but_a_descriptor(struct doubt doubt, void *context)
{
    (void)context;
    return superblock_described_at(doubt.offset) == lost_superblock ? 0 : UINT32_MAX;
}

static void grow_a_leaf(void *none)
{
    (void)none;
    open_and_fill(0);
    for (uint32_t key = MAP_HASH; key < 16 * KEY_MAPS; key += KEY_MAPS)
        put(0, key);
    die_by_cut_as(all_but_a_descriptor, NULL);
}

/* Each size takes a free superblock, and overwrites its start. */
static void use_free_space(void *none)
{
    (void)none;
    open_store(RKV_BUFFERED);
    for (uint32_t key = MAP_SKIPLIST; key < 24; key += KEY_MAPS)
        put_sized(0, key, 2000 + 500 * key);
    imagine_kill();
}

static void a_node_whose_descriptor_was_lost_is_not_kept(void **state)
{
    (void)state;
    for (lost_superblock = 10; lost_superblock < 15; lost_superblock++) {
        world_begin(test_seed(), DISK_OF_LINES, 1);
        assert_true(live(grow_a_leaf));
        assert_true(live(use_free_space));
    }
    assert_true(world->counts.heap_scans > 0);
}

static uint32_t dropped_at;

static uint32_t the_drop_and_the_header(struct doubt doubt, void *context)
{
    return only_the_header(doubt, context) | only_units_new_since(doubt, &dropped_at);
}

static void tear_the_slot(enum event event)
{
    if (event == EVENT_STORE && is_in_slots(machine.offset))
        imagine_cut_as(the_drop_and_the_header, NULL);
}

/* With its time but not yet its digest, the slot describes an empty store. So does the disk, which
 * has the end of one map and not the beginning of the other. */
static void replace_the_only_map(void *none)
{
    (void)none;
    store = life_open(RKV_BUFFERED);
    struct writer *first = life_writer(store, 0, RKV_BUFFERED);
    writer_call(first, &(struct call){.kind = CALL_CREATE});
    sync_store();
    writer_call(life_writer(store, 1, RKV_BUFFERED), &(struct call){.kind = CALL_CREATE});
    machine_catch_up();
    dropped_at = medium_now();
    writer_call(first, &(struct call){.kind = CALL_DROP});
    machine.observe = tear_the_slot;
    sync_store();
}

static void a_slot_that_is_half_written_is_passed_over(void **state)
{
    (void)state;
    world_begin(test_seed(), DISK_OF_LINES, 2);
    assert_true(live(replace_the_only_map));
    assert_true(world->counts.heap_scans > 0);
}

static uint32_t only_the_blocks(struct doubt doubt, void *context)
{
    return superblock_described_at(doubt.offset) != 0 ? 0
                                                      : all_but_the_thread_digests(doubt, context);
}

/* Values hold a copy of a deleted record, and one lands in that record's old superblock, just where
 * the old descriptor and its salt say that a block starts. */
static void store_a_copy_of_a_record(void *none)
{
    (void)none;
    enum {
        BLOCK = 2048
    };
    static uint8_t value[6 * BLOCK];
    rkv_map *map = NULL;
    open_and_fill(1);
    put_sized(0, MAP_SKIPLIST, BLOCK - 100);
    DEMAND_OK(map_find(store, MAP_SKIPLIST, 0, &map));
    memcpy(value + BLOCK - version_header_size(), first_version(store, map), BLOCK);
    erase(0, MAP_SKIPLIST);
    sync_store();
    reclaim_now(store, true);

    for (size_t blocks = 2; blocks <= 6; blocks++)
        DEMAND_OK(rkv_put(map, "", 0, value, blocks * BLOCK - 50));
    imagine_cut_as(only_the_blocks, NULL);
}

static void a_value_that_looks_like_a_record_is_not_taken_for_one(void **state)
{
    (void)state;
    world_begin(test_seed(), DISK, 1);
    assert_true(live(store_a_copy_of_a_record));
}

enum {
    FIRST_ZONE = 64 << 20,
    KEEP_LENGTH = 1,
    KEEP_STATE = 2,
    KEEP_REST = 4,
};

static unsigned kept_parts;

static uint32_t chosen_parts(struct doubt doubt, void *context)
{
    (void)context;
    const unsigned part = doubt.offset >= MEDIUM_SIZE      ? KEEP_LENGTH
                          : is_in_heap_state(doubt.offset) ? KEEP_STATE
                                                           : KEEP_REST;
    return (kept_parts & part) != 0 ? UINT32_MAX : 0;
}

static void grow_past_the_first_zone(void *none)
{
    (void)none;
    open_and_fill(2);
    DEMAND(hog_space(store, FIRST_ZONE - (4 << 20)), "%s", rkv_error_message());
    put(0, 0);
    sync_store();
    for (uint32_t key = 0; key < 20; key++)
        put_sized(0, key, MAX_VALUE);
    DEMAND(medium_length() > FIRST_ZONE, "the file did not reach its second zone");
    if (kept_parts != 0)
        die_by_cut_as(chosen_parts, NULL);
    sync_store();
    imagine_heap_scan();
}

/* The next life makes the same growth again. */
static void a_growth_that_adds_a_table_of_descriptors_may_survive_in_part(void **state)
{
    (void)state;
    static const unsigned cases[] = {KEEP_LENGTH | KEEP_REST, KEEP_STATE | KEEP_REST,
                                     KEEP_LENGTH | KEEP_STATE};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        world_begin(test_seed(), DISK, 1);
        world->max_size = MEDIUM_SIZE;
        world->check_every = 1;
        kept_parts = cases[i];
        assert_true(live(grow_past_the_first_zone));
        kept_parts = 0;
        assert_true(live(grow_past_the_first_zone));
    }
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        SCRIPT(the_unsynced_writes_of_one_thread_survive_in_order),
        SCRIPT(those_of_two_threads_may_be_taken_at_different_instants),
        SCRIPT(a_length_is_durable_before_a_checkpoint_that_needs_it),
        SCRIPT(any_one_sector_or_line_may_be_lost),
        SCRIPT(reusing_a_block_does_not_revive_its_old_version),
        SCRIPT(a_node_whose_descriptor_was_lost_is_not_kept),
        SCRIPT(a_slot_that_is_half_written_is_passed_over),
        SCRIPT(a_value_that_looks_like_a_record_is_not_taken_for_one),
        SCRIPT(a_growth_that_adds_a_table_of_descriptors_may_survive_in_part),
    };
    const struct CMUnitTest with_frames[] = {
        SCRIPT(the_unsynced_writes_of_one_thread_survive_in_order),
        SCRIPT(any_one_sector_or_line_may_be_lost),
        SCRIPT(reusing_a_block_does_not_revive_its_old_version),
        SCRIPT(a_node_whose_descriptor_was_lost_is_not_kept),
        SCRIPT(a_value_that_looks_like_a_record_is_not_taken_for_one),
        SCRIPT(a_growth_that_adds_a_table_of_descriptors_may_survive_in_part),
    };
    select_tests(count, arguments);
    return cmocka_run_group_tests(tests, without_journal, NULL) +
           cmocka_run_group_tests(with_frames, with_journal, NULL);
}
