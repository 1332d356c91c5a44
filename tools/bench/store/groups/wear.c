/*
 * The bytes that reach the device for each put, under a steady trickle of overwrites.
 *
 * A trial lasts minutes and mostly sleeps, so trials run side by side in batches, each in a process
 * and on a loop device of its own.
 */
#include "groups.h"

#include "device.h"
#include "pacing.h"
#include "usage.h"

#include <stdio.h>
#include <sys/mman.h>

enum {
    LONG_SECONDS = 60,
    /* Linux writes a dirty page back after this long, unless it was set otherwise. The benchmark
     * does so itself, so that its figures do not depend on that setting. */
    WRITE_BACK_SECONDS = 30,
    CACHED_RATE = 100, /* the usual one, where the file starts in the page cache */

    /* A batch must fit in memory, and leave the processors time to keep every pace. */
    MAX_BATCH_TRIALS = 24,
    MAX_BATCH_RATE = 400000,
    MEMORY_PER_DATA_BYTE = 6 /* for the image and the page cache */
};

static const unsigned usual_rates[] = {10, 100, 1000, 10000, 100000, 0};

static const struct target targets[] = {
    {"10 a second", 0, NULL, 1.5, "lmdb"},     {"100 a second", 0, NULL, 1.5, "lmdb"},
    {"1000 a second", 0, NULL, 1, "lmdb"},     {"10000 a second", 0, NULL, 0.5, "lmdb"},
    {"100000 a second", 0, NULL, 0.5, "lmdb"}, {0},
};

/* clang-format off */
#define WEAR_TABLE(start) {"Wear under paced overwrites, " start, "Bytes a put", true, targets}
/* clang-format on */

/* How the page cache holds the files at the start. The peers start only in the first way. */
static const struct start {
    const char *row;
    cache_action *action; /* or NULL */
    bool scan;
    struct table table;
} starts[] = {
    {"wear", cache_evict, false, WEAR_TABLE("from a cold cache")},
    {"wear-load", NULL, false, WEAR_TABLE("with rkv's file as its load left it")},
    {"wear-cp", cache_by_cp, false, WEAR_TABLE("with rkv's file as cp left it")},
    {"wear-cat", cache_by_cat, false, WEAR_TABLE("with rkv's file as cat left it")},
    {"wear-scan", cache_evict, true, WEAR_TABLE("after rkv has scanned its cold file")},
};

static const struct table shortfalls = {
    .title = "Wear: the trials that fell behind their pace",
    .unit = "Percent of the puts that were due",
};

struct wear_trial {
    struct trial trial;
    const struct start *start;
    unsigned rate;
    struct loop loop;
    bool failed;
    uint64_t puts, bytes; /* set by its process */
};

struct batch {
    size_t count;
    uint64_t rate; /* of all its trials */
    struct wear_trial trials[MAX_BATCH_TRIALS];
};

/* ---- One trial ---- */

static void prepare(void *context)
{
    struct wear_trial *wear = context;
    scratch_use(wear->loop.directory);
    load_and_close(&wear->trial);
    scratch_sync();
    if (wear->start->action != NULL)
        scratch_set_cache(wear->start->action);
}

/* Ends with a write-back, and returns the number of puts. */
static uint64_t write_for(const struct wear_trial *wear, unsigned seconds, uint64_t *random)
{
    uint64_t puts = 0;
    while (seconds > 0) {
        const unsigned part = (seconds - 1) % WRITE_BACK_SECONDS + 1;
        puts += paced_overwrites(&wear->trial, wear->rate, part, random);
        scratch_sync();
        seconds -= part;
    }
    return puts;
}

static void measure(void *context)
{
    struct wear_trial *wear = context;
    scratch_use(wear->loop.directory);
    paced_open(&wear->trial);
    if (wear->start->scan)
        expect_all_records(&wear->trial);

    uint64_t random = 0;
    write_for(wear, options.warm_up_seconds, &random);
    const struct traffic before = device_traffic(NULL);
    wear->puts = write_for(wear, long_seconds(LONG_SECONDS), &random);
    wear->bytes = device_traffic(&before).bytes_written;
    trial_close(&wear->trial);
}

static void verify(void *context)
{
    struct wear_trial *wear = context;
    scratch_use(wear->loop.directory);
    wear->trial.no_readahead = false;
    trial_open(&wear->trial);
    expect_all_records(&wear->trial);
    trial_close(&wear->trial);
}

/* ---- Which trials there are ---- */

static bool is_measured(const struct start *start, unsigned rate)
{
    return is_picked(options.rows, start->row) &&
           (start == starts || options.rates[0] != 0 || rate == CACHED_RATE);
}

/* A peer's one trial at a rate is the baseline for every start. */
static bool belongs_in(const struct start *table_start, const struct wear_trial *wear)
{
    return is_measured(table_start, wear->rate) &&
           wear->start == (is_peer(&wear->trial.driver->engine) ? starts : table_start);
}

static bool is_needed(const struct wear_trial *wear)
{
    for (size_t i = 0; i < COUNT_OF(starts); i++)
        if (belongs_in(&starts[i], wear))
            return wear->trial.driver->has_durable_puts;
    return false;
}

/* ---- Batches ---- */

static void note_figures(const struct wear_trial *wear)
{
    char row[64];
    snprintf(row, sizeof row, "%u a second", wear->rate);
    for (size_t i = 0; i < COUNT_OF(starts); i++)
        if (belongs_in(&starts[i], wear))
            note_in(&starts[i].table, &wear->trial, row, (double)wear->bytes / (double)wear->puts);

    const double percent = 100 * (double)wear->puts / wear->rate / long_seconds(LONG_SECONDS);
    snprintf(row, sizeof row, "%s, %u a second", wear->start->row, wear->rate);
    if (percent < 98)
        note_in(&shortfalls, &wear->trial, row, percent);
}

static void run_side_by_side(struct batch *batch, void (*job)(void *))
{
    pid_t children[MAX_BATCH_TRIALS] = {0};
    for (size_t i = 0; i < batch->count; i++)
        if (!batch->trials[i].failed)
            children[i] = start_job(job, &batch->trials[i]);
    for (size_t i = 0; i < batch->count; i++)
        if (children[i] != 0 && !finish_job(children[i]))
            batch->trials[i].failed = true;
}

/* Empties the batch. No trial is measured while another loads or is verified. */
static void run_batch(struct batch *batch)
{
    for (size_t i = 0; i < batch->count; i++)
        device_create(&batch->trials[i].loop, &batch->trials[i].trial);
    run_side_by_side(batch, prepare);
    run_side_by_side(batch, measure);
    run_side_by_side(batch, verify);

    for (size_t i = 0; i < batch->count; i++) {
        const struct wear_trial *wear = &batch->trials[i];
        device_destroy(&wear->loop);
        if (wear->failed)
            suite_note_failure(group_wear.name, wear->trial.driver->engine.name);
        else
            note_figures(wear);
    }
    batch->count = 0;
    batch->rate = 0;
}

static void add_to_batch(struct batch *batch, const struct wear_trial *wear)
{
    const uint64_t memory =
        (batch->count + 1) * MEMORY_PER_DATA_BYTE * trial_data_bytes(&wear->trial);
    if (batch->count == MAX_BATCH_TRIALS || batch->rate + wear->rate > MAX_BATCH_RATE ||
        memory > available_memory())
        run_batch(batch);
    batch->trials[batch->count++] = *wear;
    batch->rate += wear->rate;
}

static void run_wear(const struct driver *const *picked)
{
    struct batch *batch = allocate_shared(sizeof *batch);
    struct wear_trial wear = {
        .trial = {.group = &group_wear, .threads = 1, .records = options.records}};
    const unsigned *rates = options.rates[0] != 0 ? options.rates : usual_rates;
    for (; (wear.rate = *rates) != 0; rates++) {
        for (wear.start = starts; wear.start < starts + COUNT_OF(starts); wear.start++) {
            for (const struct driver *const *driver = picked; *driver != NULL; driver++) {
                wear.trial.driver = *driver;
                if (is_needed(&wear))
                    add_to_batch(batch, &wear);
            }
        }
    }
    run_batch(batch);
    munmap(batch, sizeof *batch);
}

const struct group group_wear = {
    .name = "wear",
    .rows = "wear,wear-load,wear-cp,wear-cat,wear-scan",
    .run_together = run_wear,
    .needs_loop_device = true,
    .runs = 1,
    .shape = USUAL_SHAPE,
};
