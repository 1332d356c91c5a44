/* Commits of maps, ranges and drafts are whole or absent wherever the power fails or they die. */
#include "txn/stage.h"

#define XXH_INLINE_ALL
#include <string.h>
#include <xxhash.h>

enum {
    KEYS = 10,
    RUN = 140, /* new keys: two leaves of a skiplist, and some more */
};

static void (*script)(rkv_store *handle);

static bool add_record(void *digest, const void *key, size_t key_size, const void *value,
                       size_t value_size)
{
    *(uint64_t *)digest += XXH64(key, key_size, XXH64(value, value_size, 0));
    return true;
}

static bool add_map(void *digest, const char *name, rkv_kind kind, rkv_map *map)
{
    uint64_t records = kind;
    DEMAND_OK(rkv_scan(map, NULL, 0, NULL, 0, add_record, &records));
    *(uint64_t *)digest += XXH64(name, strlen(name), records);
    return true;
}

static uint64_t digest_of(rkv_store *handle)
{
    uint64_t digest = 0;
    DEMAND_OK(rkv_map_list(handle, add_map, &digest));
    return digest;
}

static void change_maps(rkv_store *handle)
{
    rkv_map *hash = map_named(handle, "hash", RKV_HASH);
    rkv_map *made = NULL;
    rkv_txn *txn = txn_begun(handle);
    DEMAND_OK(rkv_txn_map_open(txn, "made", RKV_SKIPLIST, &made));
    number_put(txn, made, 0, number_get(txn, hash, 0));
    DEMAND_OK(rkv_txn_map_clear(txn, hash));
    number_put(txn, hash, 1, 2);
    DEMAND_OK(rkv_txn_map_drop(txn, map_named(handle, "skiplist", RKV_SKIPLIST)));
    DEMAND_OK(rkv_txn_commit(txn));
}

static void delete_a_range(rkv_store *handle)
{
    numbers_delete(map_named(handle, "skiplist", RKV_SKIPLIST), 2, KEYS - 2);
}

static void load(rkv_store *handle, bool as_drafts)
{
    rkv_map *skiplist = map_named(handle, "skiplist", RKV_SKIPLIST);
    rkv_map *made = NULL;
    rkv_txn *txn = txn_begun(handle);
    if (as_drafts)
        make_large(txn, skiplist);
    DEMAND_OK(rkv_txn_map_open(txn, "made", RKV_HASH, &made));
    numbers_put(txn, made, 0, KEYS, 2);
    numbers_put(txn, skiplist, KEYS - 1, KEYS + RUN, 2);
    DEMAND_OK(rkv_txn_commit(txn));
}

static void load_runs(rkv_store *handle)
{
    load(handle, false);
}

static void load_drafts(rkv_store *handle)
{
    load(handle, true);
}

/* In shared memory. A rehearsal learns them. */
static struct {
    uint64_t before;
    uint64_t after;
    uint64_t events;
    uint64_t fences;
} * known;

static uint64_t events;
static uint64_t fences;

static void open_and_prepare(void)
{
    store = stage_open();
    numbers_put(NULL, map_named(store, "hash", RKV_HASH), 0, KEYS, 1);
    numbers_put(NULL, map_named(store, "skiplist", RKV_SKIPLIST), 0, KEYS, 1);
    DEMAND_OK(rkv_sync(store));
    known->before = digest_of(store);
}

static void count_event(enum event event)
{
    events++;
    fences += event == EVENT_FENCE;
}

static void rehearse(void *none)
{
    (void)none;
    open_and_prepare();
    machine.observe = count_event;
    script(store);
    known->events = events;
    known->fences = fences;
    known->after = digest_of(store);
    DEMAND(known->after != known->before, "the script does nothing");
}

static medium_chooser *chooser;
static bool has_returned;

static void judge_image(void)
{
    machine_catch_up();
    if (chooser != NULL)
        (void)medium_cut_as(world->image.text, chooser, NULL);
    else
        (void)medium_cut(world->image.text, &world->random);
    rkv_store *image = open_for_reading(world->image.text);
    const uint64_t digest = digest_of(image);
    DEMAND_OK(rkv_close(image));
    DEMAND(digest == known->after || (digest == known->before && !has_returned),
           "a commit has survived in part, or is lost");
    if (world->counts.images++ % world->check_every == 0)
        demand_sound(world->image.text);
}

static void imagine(medium_chooser *when)
{
    chooser = when;
    threads_aside(judge_image);
}

/* On persistent memory the most is in doubt just before a fence. */
static void cut_now_and_then(enum event event)
{
    const uint64_t chances = machine.pmem ? known->fences : known->events;
    if ((machine.pmem && event != EVENT_FENCE) ||
        random_below(&world->random, chances) >= test_rounds(machine.pmem ? 60 : 20))
        return;
    imagine(machine.pmem ? only_the_last_store : medium_latest);
    imagine(NULL);
}

static void play_with_cuts(void *none)
{
    (void)none;
    open_and_prepare();
    machine.observe = cut_now_and_then;
    script(store);
    machine.observe = NULL;
    has_returned = true;
    imagine(machine.pmem ? nothing : medium_latest);
    DEMAND_OK(rkv_sync(store));
    imagine(nothing);
}

static uint64_t fatal_event;

static void die_in_time(enum event event)
{
    (void)event;
    if (thread_process() != 0 && events++ == fatal_event)
        process_die();
}

static void play_victim(void *none)
{
    (void)none;
    rkv_store *own = stage_open();
    machine.observe = die_in_time;
    script(own);
    process_die();
}

static void survive_a_kill(void *none)
{
    (void)none;
    open_and_prepare();
    thread_await(thread_start_process(play_victim, NULL));
    machine.observe = NULL;
    const uint64_t digest = digest_of(store);
    DEMAND(digest == known->before || digest == known->after, "a dead commit shows in part");
    DEMAND_OK(rkv_sync(store));
    collect_and_audit();
    if (digest == known->before)
        script(store);
    DEMAND(digest_of(store) == known->after, "a dead commit has changed its mind");
}

static void play_life(enum storage storage, void (*body)(void *none))
{
    world_begin(test_seed(), storage, 0);
    assert_true(live(body));
}

static void crash_in(void (*chosen)(rkv_store *handle))
{
    static const enum storage storages[] = {DISK, PMEM};
    uint64_t random = test_seed();
    script = chosen;
    known = shared_memory(sizeof *known);
    for (size_t i = 0; i < COUNT_OF(storages); i++) {
        play_life(storages[i], rehearse);
        play_life(storages[i], play_with_cuts);
        for (size_t kills = test_rounds(6), kill = 0; kill < kills; kill++) {
            fatal_event = (kill * known->events + random_below(&random, known->events)) / kills;
            play_life(storages[i], survive_a_kill);
        }
    }
}

static void maps_are_made_cleared_and_dropped_together(void **state)
{
    (void)state;
    crash_in(change_maps);
}

static void a_range_is_deleted_wholly_or_not_at_all(void **state)
{
    (void)state;
    crash_in(delete_a_range);
}

static void runs_of_new_keys_are_whole_or_absent(void **state)
{
    (void)state;
    crash_in(load_runs);
}

static void drafts_are_whole_or_absent_and_their_space_comes_back(void **state)
{
    (void)state;
    crash_in(load_drafts);
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(maps_are_made_cleared_and_dropped_together),
        cmocka_unit_test(a_range_is_deleted_wholly_or_not_at_all),
        cmocka_unit_test(runs_of_new_keys_are_whole_or_absent),
        cmocka_unit_test(drafts_are_whole_or_absent_and_their_space_comes_back),
    };
    select_tests(count, arguments);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
