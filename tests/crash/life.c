#include "life.h"

#include "inside.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

struct world *world;

static bool opening;
static void (*first_thread)(void *none);

static void load_medium(void)
{
    medium_load(world->path.text, world->storage == DISK ? SECTOR_SIZE : LINE_SIZE);
}

static rkv_options options_for(rkv_durability durability)
{
    rkv_options options = RKV_OPTIONS_INIT;
    options.durability = durability;
    options.checkpoint_ms = 0;
    options.max_size = world->max_size;
    return options;
}

static void create_store(void)
{
    const rkv_options options = options_for(RKV_BUFFERED);
    rkv_store *store = NULL;
    machine.random = random_next(&world->random);
    DEMAND_OK(rkv_open(world->path.text, &options, &store));
    DEMAND_OK(rkv_close(store));
}

void world_begin(uint64_t seed, enum storage storage, unsigned writers)
{
    static const struct state empty;
    if (world == NULL)
        world = shared_memory(sizeof *world);
    world->path = test_path("store");
    world->image = test_path("image");
    world->random = seed;
    world->max_size = 16 << 20;
    world->storage = storage;
    world->check_every = 4;
    world->habits = (struct habits){.keys = MAX_KEYS};
    world->flushed = world->torn = false;
    world->history.writers = writers;
    history_restart(&world->history, &empty);
    assert_int_equal(in_child(create_store), 0);
    load_medium();
}

void world_use_journal(bool use)
{
    scratch_is_in_memory = !use;
}

void world_move(enum storage storage)
{
    if (!world->torn)
        history_make_durable(&world->history, world->history.now);
    world->storage = storage;
    load_medium();
}

static void run_threads(void)
{
    machine.pmem = world->storage == PMEM;
    machine.random = random_next(&world->random);
    threads_run(random_next(&world->random), first_thread, NULL);
    machine_catch_up();
}

bool live(void (*body)(void *none))
{
    first_thread = body;
    const int status = in_child(run_threads);
    if (status > 0 && status < 256)
        print_error("the process ended by signal %d\n", status % 128);
    return status == 0;
}

void select_tests(int count, char **arguments)
{
    if (count > 1)
        cmocka_set_test_filter(arguments[1]);
}

int print_counts(void **state)
{
    (void)state;
    const struct counts counts = world->counts;
    print_message("%zu images: %zu went back to a checkpoint, %zu of them past a newer slot; %zu "
                  "lucky traces, %zu of them at several instants\n"
                  "%zu lives ended by a cut and %zu by a kill, %zu of them in an open; %zu syncs "
                  "failed\n",
                  counts.images, counts.heap_scans, counts.rejected_slots, counts.lucky_traces,
                  counts.several_instants, counts.cuts, counts.kills, counts.in_recovery,
                  counts.failed_syncs);
    if (counts.replays != 0)
        print_message("%zu replays", counts.replays);
    for (size_t i = 0; counts.replays != 0 && i < MILESTONES; i++) {
        if (counts.milestones[i] != 0)
            print_message(", %zu %s", counts.milestones[i], milestone_names[i]);
    }
    print_message("%s", counts.replays != 0 ? "\n" : "");
    world->counts = (struct counts){0};
    return 0;
}

/* The table of promises. `torn` if the power has failed since the writes were made. */
static const struct state *judge(rkv_store *store, bool torn)
{
    static struct state state;
    const struct history *history = &world->history;
    const bool may_lose = torn && !world->flushed;
    const bool scanned = stats_of(store).recovery == RKV_RECOVERY_CHECKPOINT;
    DEMAND(torn || !scanned, "a kill was taken for a power cut");

    state_read(store, &state);
    const enum verdict verdict =
        history_judge(history, &state, may_lose ? history->durable : history->now);
    DEMAND(verdict != NO_INSTANT, "%s",
           history_judge(history, &state, 0) != NO_INSTANT
               ? "a write that was promised is lost"
               : "a writer's calls survived out of order, or in part");

    /* An earlier recovery's checkpoint may be of what a lucky trace kept. */
    if (verdict == SEVERAL_INSTANTS) {
        DEMAND(may_lose && history->writers > 1 && (!scanned || world->torn),
               "the store holds a state that it never was in");
        world->counts.several_instants++;
    }
    return &state;
}

/* Returns how rare the outcome is, from 0 to 2. */
static unsigned judge_image(bool torn, bool mixed)
{
    rkv_store *store = open_for_reading(world->image.text);
    judge(store, torn || world->torn);
    const rkv_recovery recovery = stats_of(store).recovery;
    const bool scanned = recovery == RKV_RECOVERY_CHECKPOINT;
    const bool rejected = scanned && has_later_slot(store, world->image.text);
    const bool replayed = scanned && has_replayed(store, world->image.text);
    const bool lucky = recovery == RKV_RECOVERY_KEPT_ALL && mixed && !world->flushed;
    DEMAND_OK(rkv_close(store));
    if (world->counts.images % world->check_every == 0)
        demand_sound(world->image.text);

    world->counts.images++;
    world->counts.heap_scans += scanned;
    world->counts.rejected_slots += rejected;
    world->counts.replays += replayed;
    world->counts.lucky_traces += lucky;
    return rejected || lucky ? 2 : scanned;
}

rkv_store *life_open(rkv_durability durability)
{
    const rkv_options options = options_for(durability);
    rkv_store *store = NULL;
    opening = true;
    const rkv_status status = rkv_open(world->path.text, &options, &store);
    opening = false;
    if (status == RKV_IO && machine.failed_syncs != 0)
        return NULL;
    DEMAND(status == RKV_OK, "the store does not open: %s", rkv_error_message());

    /* An open ends with a checkpoint, so what it shows can never be lost. */
    static struct state opened;
    void (*observe)(enum event) = machine.observe;
    machine.observe = NULL;
    opened = *judge(store, world->torn);
    machine.observe = observe;
    history_restart(&world->history, &opened);
    world->flushed = machine.pmem;
    world->torn = false;
    return store;
}

rkv_store *life_join(rkv_durability durability)
{
    const rkv_options options = options_for(durability);
    rkv_store *store = NULL;
    DEMAND_OK(rkv_open(world->path.text, &options, &store));
    DEMAND(stats_of(store).recovery != RKV_RECOVERY_CHECKPOINT, "a kill was taken for a power cut");
    return store;
}

void life_close(rkv_store *store)
{
    const uint32_t called = history_tick(&world->history);
    const rkv_status status = rkv_close(store);
    DEMAND(status == RKV_OK || (status == RKV_IO && machine.failed_syncs != 0),
           "the store does not close: %s", rkv_error_message());
    if (status == RKV_OK)
        history_make_durable(&world->history, called);
}

struct writer *life_writer(rkv_store *store, unsigned number, rkv_durability durability)
{
    static struct writer writers[MAX_WRITERS];
    struct writer *writer = &writers[number];
    writer->store = store;
    writer->history = &world->history;
    writer->habits = &world->habits;
    writer->number = number;
    writer->random = random_next(&world->random);
    writer->synced = durability == RKV_SYNC;
    return writer;
}

static medium_chooser *chooser;
static void *chooser_context;
static unsigned rarity;

static void cut_and_judge(void)
{
    machine_catch_up();
    const bool mixed = chooser != NULL ? medium_cut_as(world->image.text, chooser, chooser_context)
                                       : medium_cut(world->image.text, &world->random);
    rarity = judge_image(chooser != medium_latest, mixed);
}

void imagine_cut_as(medium_chooser *when, void *context)
{
    chooser = when;
    chooser_context = context;
    threads_aside(cut_and_judge);
}

void imagine_cut(void)
{
    imagine_cut_as(NULL, NULL);
}

void imagine_kill(void)
{
    imagine_cut_as(medium_latest, NULL);
}

static _Noreturn void die(size_t *count)
{
    ++*count;
    world->counts.in_recovery += opening;
    world->counts.failed_syncs += machine.failed_syncs;
    _exit(0);
}

void die_by_kill(void)
{
    machine_catch_up();
    DEMAND(medium_mirrors(world->path.text), "the simulation has missed a store");
    die(&world->counts.kills);
}

static _Noreturn void keep_image(void)
{
    DEMAND(rename(world->image.text, world->path.text) == 0, "cannot keep the image");
    world->torn = true;
    load_medium();
    die(&world->counts.cuts);
}

void die_by_cut(void)
{
    do
        imagine_cut();
    while (rarity < 2 && !ONE_IN(&world->random, rarity == 1 ? 2 : 4));
    keep_image();
}

void die_by_cut_as(medium_chooser *when, void *context)
{
    imagine_cut_as(when, context);
    keep_image();
}
