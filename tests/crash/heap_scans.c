/* What a heap scan meets in rare files: dead versions that a second cut could revive, and no room.
 */
#include "script.h"

#include <stdio.h>

static medium_chooser *chooser;

static void die_in_the_checkpoint(enum event event)
{
    if (event == EVENT_SYNC && is_in_slots(machine.offset))
        die_by_cut_as(chooser, NULL);
}

static void cut_at_each_sync(enum event event)
{
    if (event == EVENT_SYNC)
        imagine_cut_as(chooser, NULL);
}

static void recover_under_cuts(void *none)
{
    (void)none;
    machine.observe = cut_at_each_sync;
    life_open(RKV_BUFFERED);
}

static uint32_t all_but_the_descriptors(struct doubt doubt, void *context)
{
    (void)context;
    return superblock_described_at(doubt.offset) != 0 ? 0 : UINT32_MAX;
}

static void replace_every_record(void *none)
{
    (void)none;
    open_and_fill(300);
    for (uint32_t key = 0; key < 300; key++)
        put(0, key);
    machine.observe = die_in_the_checkpoint;
    sync_store();
}

/* Under an old descriptor, a stray word of a new node can pass as a dead version's `died`. That is
 * too rare to wait for, so this looks for the old descriptor itself. */
static void demand_no_span_over_another(enum event event)
{
    cut_at_each_sync(event);
    for (uint64_t at = 0; event == EVENT_SYNC && at < medium_length() >> 16; at++) {
        const uint64_t salt = *(const uint64_t *)(machine.mapping + salt_offset(at));
        const uint64_t durable = medium_durable_word(salt_offset(at));
        DEMAND(salt == durable || salt == 0 || durable == 0,
               "a span was reused before its end was durable");
    }
}

static void rebuild(void *none)
{
    (void)none;
    machine.observe = demand_no_span_over_another;
    life_open(RKV_BUFFERED);
}

static void new_indexes_revive_no_dead_version(void **state)
{
    (void)state;
    world_begin(test_seed(), DISK, 1);
    chooser = all_but_the_thread_digests;
    assert_true(live(replace_every_record));
    assert_int_equal(world->counts.heap_scans, 1);
    chooser = all_but_the_descriptors;
    assert_true(live(rebuild));
}

static uint32_t before_the_delete;

static uint32_t hiding_the_version(struct doubt doubt, void *context)
{
    if (doubt.offset == world->remembered)
        return before_the_delete;
    if (superblock_described_at(doubt.offset) == world->remembered >> 16)
        return 0;
    return all_but_the_thread_digests(doubt, context);
}

static uint32_t all_but_the_version(struct doubt doubt, void *context)
{
    return doubt.offset == world->remembered ? 0 : all_but_the_thread_digests(doubt, context);
}

/* The last value starts in a later superblock of its span. The cut loses its death, which a heap
 * scan misses only because the cut has lost that superblock's descriptor too. */
static void delete_from_a_span_tail(void *none)
{
    (void)none;
    rkv_map *map = NULL;
    open_and_fill(0);
    DEMAND_OK(map_find(store, MAP_SKIPLIST, 0, &map));
    uint32_t key = 10 * KEY_MAPS + MAP_SKIPLIST;
    put_sized(0, key, 40000);
    const uint64_t head = (uint64_t)(first_version(store, map) - machine.mapping) >> 16;
    do {
        put_sized(0, key -= KEY_MAPS, 40000);
        world->remembered = (uint64_t)(first_version(store, map) - machine.mapping);
    } while (world->remembered >> 16 == head);
    machine_catch_up();
    before_the_delete = medium_now();
    erase(0, key);
    put_hot(0); /* The sweep will then spoil the older checkpoint. */
    machine.observe = die_in_the_checkpoint;
    sync_store();
}

static void a_mended_descriptor_revives_no_dead_version(void **state)
{
    (void)state;
    world_begin(test_seed(), DISK_OF_LINES, 1);
    chooser = hiding_the_version;
    assert_true(live(delete_from_a_span_tail));
    assert_int_equal(world->counts.heap_scans, 1);
    assert_int_equal(world->counts.rejected_slots, 0);
    chooser = all_but_the_version;
    assert_true(live(recover_under_cuts));
}

static unsigned map_count;

static rkv_store *open_small(const char *path, rkv_map **maps)
{
    rkv_options options = RKV_OPTIONS_INIT;
    options.checkpoint_ms = 0;
    options.max_size = 2 << 20;
    rkv_store *opened = NULL;
    DEMAND_OK(rkv_open(path, &options, &opened));
    for (unsigned i = 0; i < map_count; i++) {
        char name[16];
        snprintf(name, sizeof name, "%u", i);
        DEMAND_OK(rkv_map_open(opened, name, RKV_HASH, &maps[i]));
    }
    return opened;
}

enum {
    MAX_MAPS = 64
};

static void heap_scan_in_the_full_store(void)
{
    rkv_map *maps[MAX_MAPS];
    medium_cut_as(world->image.text, all_but_the_thread_digests, NULL);
    const rkv_stats stats = stats_of(open_small(world->image.text, maps));
    DEMAND(stats.recovery == RKV_RECOVERY_CHECKPOINT && stats.records == world->remembered,
           "the store did not go back to its checkpoint");
}

/* Leaves that have no room to grow fill up further than a new leaf would be filled. */
static void fill_to_the_brim(void *none)
{
    (void)none;
    rkv_map *maps[MAX_MAPS];
    store = open_small(world->path.text, maps);
    for (uint64_t key = 0, refusals = 0; refusals < 200; key++)
        refusals += rkv_put(maps[key % map_count], &key, sizeof key, "", 0) != RKV_OK;
    DEMAND_OK(rkv_sync(store));
    world->remembered = stats_of(store).records;
    DEMAND_OK(rkv_delete(maps[0], &(uint64_t){0}, sizeof(uint64_t)));
    machine_catch_up();
    threads_aside(heap_scan_in_the_full_store);
}

static void a_full_store_has_room_for_its_new_indexes(void **state)
{
    (void)state;
    static const unsigned counts[] = {2, 8, MAX_MAPS};
    for (size_t i = 0; i < COUNT_OF(counts); i++) {
        map_count = counts[i];
        world_begin(test_seed(), DISK, 1);
        assert_true(live(fill_to_the_brim));
    }
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        SCRIPT(new_indexes_revive_no_dead_version),
        SCRIPT(a_mended_descriptor_revives_no_dead_version),
        SCRIPT(a_full_store_has_room_for_its_new_indexes),
    };
    world_use_journal(false);
    select_tests(count, arguments);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
