#include "sharing/trial.h"

#include "sharing/leftovers.h"

#include <string.h>
#include <unistd.h>

enum {
    SYNC_STEPS = 5000 /* of the scheduler: ample for a sync that waits for nobody */
};

static struct trial trial;
static struct outcome *outcome; /* in shared memory */

rkv_store *victim;
uint32_t scene_round;

/* Killing. */

static struct {
    unsigned process;
    uint32_t steps;
    uint32_t fatal_step;
} doomed;

static void count_step(enum event event)
{
    if (thread_process() == doomed.process && !follows_dull_store(event) &&
        doomed.steps++ == doomed.fatal_step)
        process_die();
}

static void doom(uint32_t fatal_step)
{
    doomed.process = thread_process();
    doomed.steps = 0;
    doomed.fatal_step = fatal_step;
    machine.observe = count_step;
}

static void be_victim(void *none)
{
    (void)none;
    const struct scene *scene = trial.scene;
    victim = life_join(RKV_BUFFERED);
    writer_move(writer_of(VICTIM), victim);
    if (scene->prepare != NULL)
        scene->prepare();

    for (scene_round = 0; scene_round <= trial.round; scene_round++) {
        doom(scene_round == trial.round ? trial.step : NEVER_DIES);
        scene->act();
        if (doomed.steps > outcome->steps)
            *outcome = (struct outcome){.longest_round = scene_round, .steps = doomed.steps};
    }
    process_die();
}

/* It opens before the death, for an open would reap. */
static void be_reaper(void *none)
{
    (void)none;
    rkv_store *handle = life_join(RKV_BUFFERED);
    thread_stop();
    if (trial.sequel == REAPER_DIES)
        doom(trial.reaper_step);
    reap_now(handle);
    if (trial.sequel == REAPER_DIES)
        outcome->reaper_steps = doomed.steps;
    process_die();
}

/* Surviving. */

static void take_over(void)
{
    outcome->took_effect |= writer_move(writer_of(VICTIM), store);
}

/* Blocks of the sizes that the victim used come back into use. */
static void overwrite(void)
{
    if (!writer_of(VICTIM)->holdings.has_map)
        change_map(VICTIM, CALL_CREATE);
    for (uint32_t key = 0; key <= FIRST_KEYS; key++)
        put(VICTIM, key);
    put_hot(SURVIVOR);
    commit(SURVIVOR, 0, FIRST_KEYS, 1U << random_below(&world->random, FIRST_KEYS));
}

static void sync_beside(void *none)
{
    (void)none;
    sync_store();
}

static void overtake(struct thread *reaper)
{
    for (uint32_t step = 0; step < trial.reaper_step && !thread_has_ended(reaper); step++) {
        thread_allow(reaper, 1);
        thread_await(reaper);
        outcome->reaper_steps++;
    }
    take_over();
    overwrite();
    reclaim();
    overwrite();

    /* A sync may wait for the reaper. If it does not, its checkpoint must be right. */
    struct thread *syncer = thread_start(sync_beside, NULL);
    thread_allow(syncer, SYNC_STEPS);
    thread_await(syncer);
    if (thread_has_ended(syncer))
        imagine_heap_scan();
    thread_allow(syncer, UINT64_MAX);
    thread_join(reaper);
    thread_join(syncer);
}

static void meet_the_death(struct thread *reaper)
{
    if (trial.sequel == REAPER_IS_OVERTAKEN)
        overtake(reaper);
    else if (trial.sequel == REAPER_DIES)
        thread_join(reaper);
    machine.observe = NULL;
    demand_commits_pinned(store);

    if (trial.sequel == OVERWRITE_FIRST) {
        take_over();
        overwrite();
    }
    reap_now(store);
    demand_all_reaped(store);
    take_over();
}

static uint32_t all_but_the_new_slot(struct doubt doubt, void *before)
{
    return is_in_slots(doubt.offset) ? *(const uint32_t *)before
                                     : all_but_the_thread_digests(doubt, NULL);
}

static unsigned cuts_in_the_sync;

/* The flush before must be whole, even if the victim began it. So the power fails as a frame is
 * about to be written, or as a slot is synced. A write forces the heap scan. */
static void cut_in_the_sync(enum event event)
{
    static uint32_t before_the_slot;
    static bool was_in_slots;
    const bool in_slots = is_in_slots(machine.offset);
    if (event == EVENT_STORE && in_slots && !was_in_slots)
        before_the_slot = medium_now();
    was_in_slots = in_slots;
    if (event != EVENT_CALL && (event != EVENT_SYNC || !in_slots))
        return;

    uint32_t before = event == EVENT_CALL ? medium_now() : before_the_slot;
    const size_t heap_scans = world->counts.heap_scans;
    put(SURVIVOR, 0);
    imagine_cut_as(all_but_the_new_slot, &before);
    cuts_in_the_sync += world->counts.heap_scans > heap_scans;
}

static void write_on(void)
{
    if (trial.scene->follow != NULL)
        trial.scene->follow();
    if (machine.pmem)
        imagine_cut_as(nothing, NULL);
    overwrite();
    reclaim();
    overwrite();
    machine.observe = cut_in_the_sync;
    sync_store();
    machine.observe = NULL;
    DEMAND(machine.pmem || cuts_in_the_sync > 0, "no cut went back to the flush before");
    imagine_kill();

    overwrite();
    reclaim();
    overwrite();
    if (machine.pmem)
        imagine_cut_as(nothing, NULL);
    else
        imagine_heap_scan();
}

static void check_the_closed_file(void)
{
    demand_sound(world->path.text);
}

static void wind_up(void)
{
    for (int round = 0; round < 2; round++) {
        sync_store();
        reclaim_now(store, true);
    }
    demand_all_reclaimed(store);
    close_last();

    store = life_open(RKV_BUFFERED);
    DEMAND(stats_of(store).leaked_bytes == 0, "a first open has left a leak");
    life_close(store);
    threads_aside(check_the_closed_file);
}

static void fill(void)
{
    open_store(RKV_BUFFERED);
    commit(SURVIVOR, 0, FIRST_KEYS, 0);
    commit(VICTIM, 0, FIRST_KEYS, 0);
    put_hot(SURVIVOR);
    sync_store();
}

static void survive(void *none)
{
    (void)none;
    static struct state before;
    static struct state after;
    rkv_snapshot *snapshot = NULL;
    struct thread *reaper = NULL;

    machine.boot = trial.scene->resumable;
    fill();
    if (trial.scene->watched) {
        DEMAND_OK(rkv_snapshot_begin(store, &snapshot));
        state_read_in(snapshot, &before);
    }
    if (trial.scene->alone)
        life_close(store);
    if (trial.sequel >= REAPER_DIES)
        thread_await(reaper = thread_start_process(be_reaper, NULL));
    thread_join(thread_start_process(be_victim, NULL));
    machine.observe = NULL;

    demand_an_end_within(10);
    if (trial.scene->alone) {
        store = life_join(RKV_BUFFERED);
        writer_move(writer_of(SURVIVOR), store);
    }
    meet_the_death(reaper);
    if (trial.rehearsal)
        _exit(0);

    write_on();
    if (snapshot != NULL) {
        state_read_in(snapshot, &after);
        DEMAND(memcmp(&before, &after, sizeof after) == 0, "the survivor's snapshot has changed");
        DEMAND_OK(rkv_snapshot_end(snapshot));
    }
    wind_up();
    if (trial.step % 8 == 0) /* It costs as much as an image, and checks only the machine. */
        die_by_kill();
    _exit(0);
}

struct outcome trial_hold(struct trial chosen)
{
    if (outcome == NULL)
        outcome = shared_memory(sizeof *outcome);
    *outcome = (struct outcome){0};
    trial = chosen;
    world_begin(test_seed(), trial.storage, 2);
    world->stamps = 0;
    world->check_every = 16;
    if (trial.scene->max_size != 0)
        world->max_size = trial.scene->max_size;
    if (!live(survive))
        fail_msg("%s, on %s: at step %u, with sequel %d and the reaper's step %u",
                 trial.scene->name, trial.storage == PMEM ? "persistent memory" : "a disk",
                 trial.step, (int)trial.sequel, trial.reaper_step);
    return *outcome;
}
