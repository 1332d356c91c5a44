/* The same work on the usual number of records and on ten times as many. */
#include "groups.h"

#include "usage.h"

#include <stdio.h>

#define GROWTH 10

static const struct table ratios = {
    .title = "Ten times the records: the cost of each, against the usual number",
    .unit = "Ratio",
    .lower_is_better = true,
    .targets = (const struct target[]){{.bound = 2}, {0}},
};

static const struct table large_store = {
    .title = "Ten times the records: opening and memory",
    .unit = "Milliseconds, or percent of the file's size",
    .lower_is_better = true,
    .targets = (const struct target[]){{"clean open and one get", 0, NULL, 10, NULL},
                                       {"memory in use", 0, NULL, 5, NULL},
                                       {"memory after recovery", 0, NULL, 5, NULL},
                                       {0}},
};

static bool is_large(const struct trial *trial)
{
    return trial->records > options.records;
}

static void note_cost(const struct trial *trial, const char *work, double millions_a_second)
{
    const double cost_ns = 1e3 / millions_a_second;
    char row[64];
    snprintf(row, sizeof row, "%s, %u records", work, trial->records);
    note(trial, row, cost_ns);

    snprintf(row, sizeof row, "%s, %u records", work, options.records);
    if (is_large(trial))
        note_in(&ratios, trial, work,
                cost_ns / results_latest(&trial->group->table, row, trial->threads,
                                         &trial->driver->engine));
}

static void work_and_crash(void *context)
{
    struct trial *trial = context;
    const uint64_t baseline = anonymous_memory();
    trial_open(trial);
    note_cost(trial, "load", run_load(trial));
    note_cost(trial, "get", run_gets(trial, timed(1)));
    note_cost(trial, "overwrite", run_overwrites(trial, timed(2)));
    if (is_large(trial))
        note_in(&large_store, trial, "memory in use", trial_memory_percent(trial, baseline));
    crash();
}

static void run_one_size(struct trial *trial)
{
    run_until_crash(work_and_crash, trial);

    const uint64_t baseline = anonymous_memory();
    trial->full_recovery = true;
    note_cost(trial, "recovery", trial->records / time_open(trial) / 1e6);
    trial->full_recovery = false;
    const double memory = trial_memory_percent(trial, baseline);
    count_survivors(trial);
    trial_close(trial);

    if (is_large(trial)) {
        note_in(&large_store, trial, "memory after recovery", memory);
        note_in(&large_store, trial, "clean open and one get", time_open(trial) * 1e3);
        trial_close(trial);
    }
}

/* It compares an engine with itself and is slow, so a peer runs only if it is asked for by name. */
static void run_scale(struct trial *trial)
{
    if (!takes_part(trial, ""))
        return;
    run_one_size(trial);
    scratch_clear();
    trial->records *= GROWTH;
    run_one_size(trial);
}

const struct group group_scale = {
    .name = "scale",
    .rows = "scale",
    .run = run_scale,
    .threads = {1},
    .divisor = 1,
    .shape = USUAL_SHAPE,
    .table = {.title = "Cost against size",
              .unit = "Nanoseconds an operation, or a recovered record",
              .lower_is_better = true},
};
