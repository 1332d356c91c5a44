/* One thread is stopped at each of its steps in turn, another runs, and then the power fails. */
#include "script.h"

enum {
    ACTOR,
    RIVAL,
    THIRD,
    PATIENCE = 4000, /* steps, after which a rival is taken to be waiting for the actor */
};

/* A thread that stops at its nth event. On persistent memory only fences count: just before one,
 * the most is in doubt. */
struct part {
    void (*script)(void);
    unsigned stop;
    unsigned number;
    struct thread *thread;
};

static struct part *stopping;

static void count_event(enum event event)
{
    if (stopping != NULL && stopping->number == thread_number &&
        (!machine.pmem || event == EVENT_FENCE) && --stopping->stop == 0)
        thread_stop();
}

static void play_part(void *context)
{
    struct part *part = context;
    part->number = thread_number;
    part->script();
}

/* Returns once the part has ended, has stopped or seems to wait. */
static void part_begin(struct part *part)
{
    stopping = part->stop != 0 ? part : NULL;
    machine.observe = count_event;
    part->thread = thread_start(play_part, part);
    if (part->stop == 0)
        thread_allow(part->thread, PATIENCE);
    thread_await(part->thread);
    stopping = NULL;
}

static void imagine_crashes(void)
{
    imagine_cut_as(machine.pmem ? nothing : medium_latest, NULL);
    if (machine.pmem)
        imagine_cut();
}

/* Gives false if the actor ended before that step. */
static bool race_at(unsigned step, void (*actor_script)(void), void (*rival_script)(void))
{
    struct part actor = {actor_script, .stop = step};
    struct part rival = {.script = rival_script};
    part_begin(&actor);
    const bool stopped = !thread_has_ended(actor.thread);
    part_begin(&rival);
    imagine_crashes();
    thread_allow(rival.thread, UINT64_MAX);
    thread_join(actor.thread);
    thread_join(rival.thread);
    imagine_cut_as(nothing, NULL);
    if (!machine.pmem)
        imagine_heap_scan();
    return stopped;
}

static void (*scripts[2])(void);

static void race_at_each_step(void *none)
{
    (void)none;
    open_and_fill(6);
    for (unsigned step = 1; race_at(step, scripts[ACTOR], scripts[RIVAL]); step++)
        reclaim();
    sync_store();
    imagine_heap_scan();
}

static void race(enum storage storage, void (*actor)(void), void (*rival)(void))
{
    scripts[ACTOR] = actor;
    scripts[RIVAL] = rival;
    world_begin(test_seed(), storage, 3);
    assert_true(live(race_at_each_step));
}

static void actor_puts(void)
{
    put_hot(ACTOR);
}

static void rival_gets(void)
{
    get_hot(RIVAL);
}

static void rival_replaces_and_reuses(void)
{
    put_hot(RIVAL);
    reclaim();
    put(RIVAL, 0);
    put(RIVAL, 1);
}

static void rival_puts_and_syncs(void)
{
    put_hot(RIVAL);
    sync_store();
}

static void what_a_get_has_seen_is_durable_on_persistent_memory(void **state)
{
    (void)state;
    race(PMEM, actor_puts, rival_gets);
}

static void a_put_may_be_overtaken_anywhere(void **state)
{
    (void)state;
    race(DISK, actor_puts, rival_replaces_and_reuses);
    race(PMEM, actor_puts, rival_replaces_and_reuses);
}

static void a_checkpoint_may_begin_anywhere_in_a_put(void **state)
{
    (void)state;
    race(DISK, actor_puts, rival_puts_and_syncs);
}

static void actor_syncs(void)
{
    sync_store();
}

static void overwrite_during_each_step_of_a_sync(void *none)
{
    (void)none;
    open_and_fill(6);
    for (unsigned step = 1; step < 20; step++) {
        put_hot(ACTOR);
        race_at(step, actor_syncs, rival_replaces_and_reuses);
        race_at(step, actor_syncs, rival_puts_and_syncs);
    }
}

static void writes_and_syncs_may_come_anywhere_in_a_checkpoint(void **state)
{
    (void)state;
    world_begin(test_seed(), DISK, 2);
    assert_true(live(overwrite_during_each_step_of_a_sync));
}

/* The reader has read the clock for a version that it met unsettled. The version then gets a later
 * time from its writer, and a checkpoint falls between the two. */
static void settle_late(void *none)
{
    (void)none;
    open_and_fill(1);
    for (unsigned step = 1; step < 25; step++) {
        struct part writer = {actor_puts, .stop = step};
        struct part reader = {rival_gets, .stop = 2};
        struct part syncer = {.script = sync_store};
        put(THIRD, 0);
        part_begin(&writer);
        part_begin(&reader);
        part_begin(&syncer);
        thread_allow(writer.thread, UINT64_MAX);
        thread_await(writer.thread);
        thread_allow(syncer.thread, PATIENCE);
        thread_await(syncer.thread);
        thread_join(reader.thread);
        thread_join(writer.thread);
        thread_join(syncer.thread);
        imagine_heap_scan();
    }
}

static void a_version_gets_its_time_once(void **state)
{
    (void)state;
    world_begin(test_seed(), DISK, 3);
    assert_true(live(settle_late));
}

static void actor_transfers(void)
{
    transfer(ACTOR, 0, 1);
}

static void rival_transfers(void)
{
    transfer(RIVAL, 1, 2);
    reclaim();
    transfer(RIVAL, 2, 3);
}

static void a_commit_may_be_helped_or_aborted_anywhere(void **state)
{
    (void)state;
    race(PMEM, actor_transfers, rival_transfers);
    race(DISK, actor_transfers, rival_transfers);
}

/* The index's growth, on persistent memory. */

static uint32_t next_key;
static uint32_t insert_began;
static bool judging_all;
static struct thread *inserter;

static void rival_inserts(void *none)
{
    (void)none;
    put(RIVAL, next_key);
    imagine_cut_as(nothing, NULL);
}

static void insert_for(unsigned writer)
{
    put(writer, next_key++ * KEY_MAPS + MAP_SKIPLIST);
}

static void actor_inserts(void)
{
    insert_for(ACTOR);
}

static void rival_inserts_behind(void)
{
    insert_for(RIVAL);
}

/* With three keys a round, the actor's slot comes to lie at each place in a line. */
static void insert_side_by_side(void *none)
{
    (void)none;
    open_and_fill(0);
    for (unsigned round = 0; round < 16; round++) {
        race_at(2 + round / 8, actor_inserts, rival_inserts_behind);
        insert_for(ACTOR);
    }
}

static void a_key_is_not_hidden_behind_an_insert_that_was_lost(void **state)
{
    (void)state;
    world_begin(test_seed(), PMEM, 2);
    assert_true(live(insert_side_by_side));
}

/* Only an insert that has built a node is worth an image at each step. */
static void interfere(enum event event)
{
    if (thread_number != 1 || event != EVENT_FENCE ||
        (!judging_all && medium_now() - insert_began < 60))
        return;
    imagine_cut_as(only_the_last_store, NULL);
    if (inserter == NULL && ONE_IN(&world->random, 2)) {
        inserter = thread_start(rival_inserts, NULL);
        thread_allow(inserter, PATIENCE);
        thread_await(inserter);
    }
}

static void grow_indexes(void *none)
{
    (void)none;
    open_and_fill(0);
    machine.observe = interfere;
    for (next_key = 0; next_key < MAX_KEYS; next_key++) {
        if (next_key % KEY_MAPS == MAP_OWN ||
            (next_key % KEY_MAPS == MAP_SKIPLIST && next_key > 700))
            continue;
        insert_began = medium_now();
        judging_all = next_key < 90;
        put(ACTOR, next_key);
        if (inserter != NULL)
            thread_join(inserter);
        inserter = NULL;
    }
    machine.observe = NULL;
    imagine_cut_as(nothing, NULL);
}

static void indexes_grow_safely_on_persistent_memory(void **state)
{
    (void)state;
    world_begin(test_seed(), PMEM, 2);
    assert_true(live(grow_indexes));
}

/* A snapshot keeps the clearing thread from emptying the old map, so another does it later. */

static uint32_t cleared_at;

static void keep_only_the_deletes(enum event event)
{
    (void)event;
    imagine_cut_as(only_units_new_since, &cleared_at);
}

static void tidy(void *none)
{
    (void)none;
    machine.observe = keep_only_the_deletes;
    sync_store();
}

static void clear_under_a_snapshot(void *none)
{
    (void)none;
    rkv_snapshot *snapshot = NULL;
    open_and_fill(9);
    DEMAND_OK(rkv_snapshot_begin(store, &snapshot));
    change_map(0, CALL_CLEAR);
    DEMAND_OK(rkv_snapshot_end(snapshot));
    machine_catch_up();
    cleared_at = medium_now();
    thread_join(thread_start(tidy, NULL));
}

static void a_map_is_not_emptied_unless_its_clearing_survives(void **state)
{
    (void)state;
    world_begin(test_seed(), DISK_OF_LINES, 1);
    assert_true(live(clear_under_a_snapshot));
}

static void put_once(void *none)
{
    (void)none;
    put(0, next_key++ % 6);
}

/* The header has thread digests for 256. */
static void write_from_many_threads(void *none)
{
    (void)none;
    open_and_fill(6);
    for (unsigned count = 0; count < 270; count++) {
        thread_await(thread_start(put_once, NULL));
        if (count >= 250) {
            imagine_kill();
            imagine_cut();
        }
    }
    imagine_cut_as(only_the_header, NULL);
    die_by_kill();
}

static void hundreds_of_threads_may_have_written(void **state)
{
    (void)state;
    world_begin(test_seed(), DISK, 1);
    assert_true(live(write_from_many_threads));
    assert_true(live(write_from_many_threads));
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        SCRIPT(what_a_get_has_seen_is_durable_on_persistent_memory),
        SCRIPT(a_put_may_be_overtaken_anywhere),
        SCRIPT(a_checkpoint_may_begin_anywhere_in_a_put),
        SCRIPT(writes_and_syncs_may_come_anywhere_in_a_checkpoint),
        SCRIPT(a_version_gets_its_time_once),
        SCRIPT(a_commit_may_be_helped_or_aborted_anywhere),
        SCRIPT(a_key_is_not_hidden_behind_an_insert_that_was_lost),
        SCRIPT(indexes_grow_safely_on_persistent_memory),
        SCRIPT(a_map_is_not_emptied_unless_its_clearing_survives),
        SCRIPT(hundreds_of_threads_may_have_written),
    };
    select_tests(count, arguments);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
