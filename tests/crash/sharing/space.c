/*
 * Live collections, shrinking, merges of index nodes and the quick open: killed at each step, cut
 * off from the power at each step, and run beside calls that stop and go on.
 */
#include "base/store.h" /* for its heap */
#include "sharing/leftovers.h"
#include "sharing/series.h"

#include <inttypes.h>
#include <string.h>

enum {
    HASH_KEYS = 490, /* enough for a branch */
    HASH_ROUNDS = 16,
    SKIPLIST_KEYS = 70,
    SKIPLIST_ROUNDS = 30,
    SUPERBLOCK = 65536,
};

/* Power cuts. */

static const struct scene *scene_in_hand;
static size_t cut_odds; /* 0 in the rehearsal, which counts the steps */

static void cut_at_some_steps(enum event event)
{
    if (follows_dull_store(event))
        return;
    if (cut_odds == 0) {
        world->remembered++;
    } else if (event == EVENT_SYNC || ONE_IN(&world->random, cut_odds)) {
        imagine_cut_as(only_the_last_store, NULL);
        imagine_cut_as(machine.pmem ? nothing : all_but_the_thread_digests, NULL);
        imagine_cut();
    }
}

static void play(void *none)
{
    (void)none;
    const struct scene *scene = scene_in_hand;
    machine.boot = scene->resumable;
    open_store(RKV_BUFFERED);
    victim = store;
    commit(VICTIM, 0, FIRST_KEYS, 0);
    scene->prepare();
    machine.observe = cut_at_some_steps;
    for (scene_round = 0; scene_round == 0 || scene_round < scene->rounds; scene_round++)
        scene->act();
    machine.observe = NULL;
    imagine_cut();
    die_by_kill();
}

/* Cuts at each sync, and at about test_rounds(`usual`) of the other steps. */
static void cut_at_each_step(const struct scene *scene, size_t usual)
{
    scene_in_hand = scene;
    for (int run = 0; run < 4; run++) {
        cut_odds = run % 2 == 0 ? 0 : 1 + world->remembered / test_rounds(usual);
        world_begin(test_seed(), run < 2 ? DISK : PMEM, 2);
        world->stamps = 0;
        world->remembered = 0;
        if (!live(play))
            fail_msg("%s, on %s", scene->name, run < 2 ? "a disk" : "persistent memory");
    }
}

/* What a death leaves to a collection. */

static void warm_up(void)
{
    commit(VICTIM, 3, 3, 0);
}

static void write_all_ways(void)
{
    put(VICTIM, MAP_SKIPLIST);
    erase(VICTIM, MAP_HASH);
    commit(VICTIM, FIRST_KEYS - 2, 3, 1);
    put_sized(VICTIM, MAP_OWN, 200000);
}

static void sync_and_reclaim(void)
{
    DEMAND_OK(sync_noted(victim, &world->history));
    reclaim_now(victim, true);
}

static void drop_map(void)
{
    change_map(VICTIM, CALL_DROP);
}

static void a_collection_finds_all_that_a_death_has_lost(void **state)
{
    (void)state;
    static const struct scene scenes[] = {
        {"writes", write_all_ways, warm_up, .follow = collect_and_audit},
        {"freeing", sync_and_reclaim, write_all_ways, .follow = collect_and_audit},
        {"a drop", drop_map, warm_up, .follow = collect_and_audit},
    };
    for (size_t i = 0; i < COUNT_OF(scenes); i++)
        kill_at_each_step(&scenes[i], 4);
}

static void lose_what_is_still_seen(void *none)
{
    (void)none;
    static struct state before;
    static struct state after;
    rkv_snapshot *snapshot = NULL;
    open_and_fill(FIRST_KEYS);
    DEMAND_OK(rkv_snapshot_begin(store, &snapshot));
    state_read_in(snapshot, &before);
    commit(0, 0, FIRST_KEYS, 1);
    lose_retired_blocks(store);

    DEMAND(collect_now(store), "a collection has given up, with no call running");
    commit(0, 0, FIRST_KEYS, 0);
    state_read_in(snapshot, &after);
    DEMAND(memcmp(&before, &after, sizeof after) == 0, "a snapshot has changed");
    DEMAND_OK(rkv_snapshot_end(snapshot));
    reclaim();
    imagine_heap_scan();
    collect_and_audit();
}

static void garbage_stays_while_a_snapshot_or_a_flush_sees_it(void **state)
{
    (void)state;
    world_begin(test_seed(), DISK, 1);
    assert_true(live(lose_what_is_still_seen));
}

/* Collecting. */

/* Blocks are retired, cached, leaked and free. */
static void make_garbage(void)
{
    write_all_ways();
    reclaim_now(victim, false);
    write_all_ways();
    leak_blocks(victim, 700, 3);
    leak_blocks(victim, (size_t)5 * SUPERBLOCK, 1);
}

static void collect_garbage(void)
{
    DEMAND(collect_now(victim), "a collection has given up, with no call running");
}

static const struct scene collecting = {"a collection", collect_garbage, make_garbage,
                                        .follow = collect_and_audit};

static void a_collection_may_end_at_every_step(void **state)
{
    (void)state;
    kill_at_each_step(&collecting, 6);
    cut_at_each_step(&collecting, 4);
}

/* Merging. The longest round is the one that merges. */

static uint32_t key_in(unsigned map, uint32_t number)
{
    return FIRST_KEYS + number * KEY_MAPS + map;
}

static void fill_and_thin_out(unsigned map, uint32_t keys, uint32_t left)
{
    for (uint32_t number = 0; number < keys; number++)
        put(VICTIM, key_in(map, number));
    for (uint32_t number = left; number < keys; number++)
        erase(VICTIM, key_in(map, number));
    sync_and_reclaim();
}

static void erase_and_reclaim(unsigned map)
{
    erase(VICTIM, key_in(map, scene_round));
    reclaim_now(victim, false);
}

static void demand_a_merge(unsigned map, uint32_t rounds)
{
    const size_t leaves = leaves_of(writer_of(VICTIM)->maps[map]);
    DEMAND(scene_round != 0 || leaves > 1, "there is nothing to merge");
    DEMAND(scene_round != rounds - 1 || leaves == 1, "no round has merged");
}

static void thin_out_hash(void)
{
    fill_and_thin_out(MAP_HASH, HASH_KEYS, 96);
}

static void erase_in_hash(void)
{
    erase_and_reclaim(MAP_HASH);
    demand_a_merge(MAP_HASH, HASH_ROUNDS);
}

static void fill_skiplist(void)
{
    fill_and_thin_out(MAP_SKIPLIST, SKIPLIST_KEYS, SKIPLIST_KEYS - 22);
}

static void erase_in_skiplist(void)
{
    erase_and_reclaim(MAP_SKIPLIST);
    demand_a_merge(MAP_SKIPLIST, SKIPLIST_ROUNDS);
}

/* A tower whose remover has died is left in the hints alone, and must not be freed. */
static void collect_and_follow_the_hints(void)
{
    collect_and_audit();
    DEMAND(hints_lead_to_towers(writer_of(SURVIVOR)->maps[MAP_SKIPLIST]), "a hint dangles");
}

static void a_merge_may_end_at_every_step(void **state)
{
    (void)state;
    static const struct scene scenes[] = {
        {"a hash branch's merge", erase_in_hash, thin_out_hash, collect_and_audit,
         .rounds = HASH_ROUNDS},
        {"a skiplist leaf's merge", erase_in_skiplist, fill_skiplist, collect_and_follow_the_hints,
         .rounds = SKIPLIST_ROUNDS},
    };
    kill_at_each_step(&scenes[0], 2);
    kill_at_each_step(&scenes[1], 16);
    for (size_t i = 0; i < COUNT_OF(scenes); i++)
        cut_at_each_step(&scenes[i], 6);
}

/* Shrinking. */

/* Leaves records, leaves and a tower in the second chunk, and room for them in the first. */
static void scatter(void)
{
    leak_blocks(victim, SUPERBLOCK, 32);
    leak_blocks(victim, 512, 128);
    leak_blocks(victim, 48, 1365);
    for (uint32_t number = 0; number < SKIPLIST_KEYS; number++)
        put_sized(VICTIM, key_in(MAP_SKIPLIST, number), number % 8 == 0 ? 300 : 8);
    for (uint32_t number = 0; number < 12; number++)
        put_sized(VICTIM, key_in(MAP_HASH, number), 300);
    leak_blocks(victim, SUPERBLOCK, 32); /* Only a whole chunk is given back. */
    collect_garbage();
}

static void shrink_store(void)
{
    DEMAND_OK(rkv_shrink(victim));
    DEMAND(machine.punched_words > 0, "a shrink has given nothing back");
}

static void a_shrink_may_end_at_every_step(void **state)
{
    (void)state;
    static const struct scene shrinking = {"a shrink", shrink_store, scatter,
                                           .follow = collect_and_audit};
    kill_at_each_step(&shrinking, 4);
    cut_at_each_step(&shrinking, 4);
}

/* The quick open. */

static void demand_a_quick_open(void)
{
    DEMAND(stats_of(store).quick_open, "an open after a kill has recovered the store");
    collect_and_audit();
}

static void die_in_a_commit(enum event event)
{
    static unsigned stores;
    if (event == EVENT_STORE && ++stores == 60)
        process_die();
}

static void write_and_die(void *none)
{
    (void)none;
    writer_move(writer_of(VICTIM), life_join(RKV_BUFFERED));
    write_all_ways();
    machine.observe = die_in_a_commit;
    commit(VICTIM, 0, FIRST_KEYS, 2);
    process_die();
}

static void leave_a_dead_writer(void)
{
    life_close(victim);
    thread_join(thread_start_process(write_and_die, NULL));
    machine.observe = NULL;
}

static void open_quickly(void)
{
    victim = life_join(RKV_BUFFERED);
    DEMAND(stats_of(victim).quick_open, "an open after a kill has recovered the store");
}

static void a_quick_open_follows_a_death_at_every_step(void **state)
{
    (void)state;
    kill_at_each_step(&(struct scene){"writes before a quick open", write_all_ways, warm_up,
                                      demand_a_quick_open, .alone = true, .resumable = true},
                      6);
}

static void a_quick_open_may_end_at_every_step(void **state)
{
    (void)state;
    static const struct scene opening = {"a quick open",      open_quickly,  leave_a_dead_writer,
                                         demand_a_quick_open, .alone = true, .resumable = true};
    kill_at_each_step(&opening, 4);
    cut_at_each_step(&opening, 6);
}

static void recover_in_full(void)
{
    rkv_options options = RKV_OPTIONS_INIT;
    options.checkpoint_ms = 0;
    options.max_size = world->max_size;
    options.full_recovery = true;
    DEMAND_OK(rkv_open(world->path.text, &options, &victim));
}

static void close_victim(void)
{
    life_close(victim);
}

/* The open after such a death may be of either kind. */
static void it_never_resumes_what_a_recovery_or_a_close_has_begun(void **state)
{
    (void)state;
    static const struct scene scenes[] = {
        {"a forced recovery", recover_in_full, leave_a_dead_writer, collect_and_audit,
         .alone = true, .resumable = true},
        {"the last close", close_victim, write_all_ways, collect_and_audit, .alone = true,
         .resumable = true},
    };
    for (size_t i = 0; i < COUNT_OF(scenes); i++)
        kill_at_each_step(&scenes[i], 6);
}

/* Stopping at each step. */

static void write_once(void *none)
{
    (void)none;
    put(VICTIM, MAP_SKIPLIST);
    commit(VICTIM, 0, 2, 1);
}

static void collect_beside_stopped_calls(void *none)
{
    (void)none;
    unsigned postponed = 0;
    open_store(RKV_BUFFERED);
    for (uint64_t steps = 1, ended = false; !ended; steps += 1 + 12 / test_rounds(1)) {
        struct thread *writer = thread_start(write_once, NULL);
        thread_allow(writer, steps);
        thread_await(writer);
        ended = thread_has_ended(writer);
        postponed += !collect_now(store);
        put(SURVIVOR, MAP_SKIPLIST);
        thread_join(writer);
        demand_all_reaped(store);
    }
    DEMAND(postponed > 0, "no collection has met a stopped call");
    imagine_kill();
    collect_and_audit();
}

static void a_stopped_call_postpones_a_collection_and_goes_on_unharmed(void **state)
{
    (void)state;
    world_begin(test_seed(), DISK, 2);
    assert_true(live(collect_beside_stopped_calls));
}

static void mark_free_blocks(void *gc)
{
    DEMAND(ralloc_live_mark_free(store->heap, gc) == RALLOC_OK, "%s", ralloc_error_message());
}

/* A tombstone in such a block would be taken for a dead writer's, and be retired twice. */
static void carve_beside_the_marking(void *none)
{
    (void)none;
    enum {
        SIZE = 28000, /* A span of these has several superblocks. */
        BLOCKS = 6
    };
    open_store(RKV_BUFFERED);
    leak_blocks(store, (size_t)8 * SUPERBLOCK, 1);
    for (uint64_t steps = 1; steps < 150; steps++) {
        DEMAND(collect_now(store), "a collection has given up, with no call running");
        free_everything(store);
        ralloc_gc *gc = NULL;
        ralloc_live_begin(store->heap);
        struct thread *collector = thread_start(mark_free_blocks, &gc);
        thread_allow(collector, steps);
        thread_await(collector);
        const void *blocks[BLOCKS];
        for (size_t i = 0; i < BLOCKS; i++)
            blocks[i] = leak_blocks(store, SIZE, 1);
        thread_join(collector);
        for (size_t i = 0; i < BLOCKS; i++)
            DEMAND(!ralloc_mark(gc, blocks[i]), "a new block was not marked already");
        ralloc_live_end(store->heap);
        ralloc_gc_discard(gc);
    }
}

static void a_span_may_be_carved_at_every_step_of_the_marking(void **state)
{
    (void)state;
    world_begin(test_seed(), DISK, 1);
    assert_true(live(carve_beside_the_marking));
}

static void leak_in_two_opens(void *none)
{
    (void)none;
    open_store(RKV_BUFFERED);
    ralloc_live_begin(store->heap);
    leak_blocks(store, (size_t)5 * SUPERBLOCK, 1);
    ralloc_live_end(store->heap);
    life_close(store);

    open_store(RKV_BUFFERED);
    leak_blocks(store, (size_t)5 * SUPERBLOCK, 1);
    collect_and_audit();
}

static void a_use_in_an_earlier_open_hides_no_garbage(void **state)
{
    (void)state;
    world_begin(test_seed(), DISK, 1);
    assert_true(live(leak_in_two_opens));
}

/* Stopping anywhere. Only one thread runs at a time, for a few steps or for many. */

enum {
    WRITERS = 2,
    CALLS = 150,
};

static unsigned writers_left;

/* Until all have ended. Then it judges the store, and ends the life. */
static void take_turns(struct thread *const *threads, size_t count, uint32_t longest)
{
    uint64_t *random = &world->random;
    for (size_t i = 0; i < count; i++)
        thread_allow(threads[i], 0);
    for (size_t ended = 0; ended < count;) {
        struct thread *thread = threads[random_below(random, count)];
        if (thread_has_ended(thread))
            continue;
        thread_allow(thread,
                     1 + random_below(random, ONE_OF(random, 10, 100, longest / 3, longest)));
        thread_await(thread);
        ended += thread_has_ended(thread);
    }
    demand_all_reaped(store);
    imagine_kill();
    imagine_heap_scan();
    collect_and_audit();
    die_by_kill();
}

static void write_randomly(void *writer)
{
    uint64_t *random = &world->random;
    for (int calls = 0; calls < CALLS; calls++) {
        writer_call_any(writer);
        if (ONE_IN(random, 6))
            reclaim_now(store, ONE_IN(random, 8));
        if (ONE_IN(random, 30))
            sync_store();
    }
    writers_left--;
}

static void keep_collecting(void *none)
{
    (void)none;
    while (writers_left > 0) {
        if (ONE_IN(&world->random, 8))
            DEMAND_OK(rkv_shrink(store));
        else if (collect_now(store))
            world->remembered++;
        thread_stop(); /* or a writer might never get the catalog's lock */
    }
}

static void collect_in_turns(void *none)
{
    (void)none;
    open_store(RKV_BUFFERED);
    writers_left = WRITERS;
    struct thread *threads[1 + WRITERS] = {thread_start(keep_collecting, NULL)};
    for (unsigned i = 0; i < WRITERS; i++)
        threads[1 + i] = thread_start(write_randomly, writer_of(i));
    take_turns(threads, 1 + WRITERS, 3000);
}

static void calls_and_a_collection_may_stop_anywhere(void **state)
{
    (void)state;
    uint64_t collections = 0;
    for (uint64_t round = 0; round < test_rounds(3) || (collections == 0 && round < 20); round++) {
        const uint64_t seed = test_seed() + round;
        uint64_t random = seed;
        world_begin(random_next(&random), seed % 3 == 0 ? PMEM : DISK, WRITERS);
        world->stamps = 0;
        world->remembered = 0;
        world->max_size = MEDIUM_SIZE;
        world->habits = habits_choose(&random, ONE_OF(&random, 6, 24, 400, 400));
        if (!live(collect_in_turns))
            fail_msg("with RKV_TEST_SEED=%" PRIu64, seed);
        collections += world->remembered;
    }
    print_message("%" PRIu64 " collections ran to their end\n", collections);
    assert_true(collections > 0);
}

static unsigned merged_map;

static void erase_what_is_left(void *none)
{
    (void)none;
    for (scene_round = 0; scene_round < 40; scene_round++)
        erase_and_reclaim(merged_map);
    writers_left = 0;
}

/* A key that is erased and reclaimed takes a new slot the next time. */
static void write_beside(void *none)
{
    (void)none;
    for (int calls = 0; writers_left > 0 && calls < MAX_CALLS - 10; calls++) {
        const uint32_t key = key_in(merged_map, (uint32_t)random_below(&world->random, 16));
        if (ONE_IN(&world->random, 3))
            erase(SURVIVOR, key);
        else
            put(SURVIVOR, key);
        if (ONE_IN(&world->random, 8))
            reclaim();
    }
}

static void merge_in_turns(void *none)
{
    (void)none;
    open_store(RKV_BUFFERED);
    victim = store;
    (merged_map == MAP_HASH ? thin_out_hash : fill_skiplist)();
    writers_left = 1;
    struct thread *const threads[WRITERS] = {thread_start(write_beside, NULL),
                                             thread_start(erase_what_is_left, NULL)};
    take_turns(threads, WRITERS, 300);
}

static void writes_and_a_merge_may_stop_anywhere(void **state)
{
    (void)state;
    for (uint64_t seed = test_seed(); seed < test_seed() + test_rounds(8); seed++) {
        merged_map = seed % 2 == 0 ? MAP_HASH : MAP_SKIPLIST;
        world_begin(seed, seed % 3 == 0 ? PMEM : DISK, WRITERS);
        world->stamps = 0;
        if (!live(merge_in_turns))
            fail_msg("with RKV_TEST_SEED=%" PRIu64, seed);
    }
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        SCRIPT(a_collection_finds_all_that_a_death_has_lost),
        SCRIPT(garbage_stays_while_a_snapshot_or_a_flush_sees_it),
        SCRIPT(a_collection_may_end_at_every_step),
        SCRIPT(a_merge_may_end_at_every_step),
        SCRIPT(a_shrink_may_end_at_every_step),
        SCRIPT(a_quick_open_follows_a_death_at_every_step),
        SCRIPT(a_quick_open_may_end_at_every_step),
        SCRIPT(it_never_resumes_what_a_recovery_or_a_close_has_begun),
        SCRIPT(a_stopped_call_postpones_a_collection_and_goes_on_unharmed),
        SCRIPT(a_span_may_be_carved_at_every_step_of_the_marking),
        SCRIPT(a_use_in_an_earlier_open_hides_no_garbage),
        SCRIPT(calls_and_a_collection_may_stop_anywhere),
        SCRIPT(writes_and_a_merge_may_stop_anywhere),
    };
    select_tests(count, arguments);
    return cmocka_run_group_tests(tests, with_journal, NULL);
}
