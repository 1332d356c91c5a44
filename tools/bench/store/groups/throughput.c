/* Operations a second: the main table, and the same rows where we may lose. */
#include "groups.h"

#include "usage.h"

#define HASH     "rkv-hash"
#define SKIPLIST "rkv-skiplist"

static const struct target core_targets[] = {
    {"load", 1, HASH, 1.5, BEST_PEER},
    {"load", 2, HASH, 3, BEST_PEER},
    {"load", 1, SKIPLIST, 2.5, BEST_PEER},
    {"load", 2, SKIPLIST, 5, BEST_PEER},
    {"get", 1, HASH, 1.5, BEST_PEER},
    {"get", 2, HASH, 2, BEST_PEER},
    {"get", 1, SKIPLIST, 1.6, BEST_PEER},
    {"get", 2, SKIPLIST, 1.6, BEST_PEER},
    {"overwrite", 1, HASH, 1.25, BEST_PEER},
    {"overwrite", 2, HASH, 1.5, BEST_PEER},
    {"overwrite", 1, SKIPLIST, 2, BEST_PEER},
    {"overwrite", 2, SKIPLIST, 2.5, BEST_PEER},
    {"ycsb-a", 1, HASH, 1.5, BEST_PEER},
    {"ycsb-a", 2, HASH, 2, BEST_PEER},
    {"ycsb-a", 1, SKIPLIST, 2, BEST_PEER},
    {"ycsb-a", 2, SKIPLIST, 3.5, BEST_PEER},
    {"ycsb-b", 1, HASH, 1.5, BEST_PEER},
    {"ycsb-b", 2, HASH, 2.5, BEST_PEER},
    {"ycsb-b", 1, SKIPLIST, 1.75, BEST_PEER},
    {"ycsb-b", 2, SKIPLIST, 3, BEST_PEER},
    {"scan", 0, NULL, 1.1, "lmdb"},
    {"scan-100", 0, SKIPLIST, 1, "lmdb"},
    {0},
};

static const struct table sizes = {
    .title = "File size",
    .unit = "MB",
    .lower_is_better = true,
    .targets = (const struct target[]){{"after the load", 0, NULL, 0.95, "lmdb"},
                                       {"after the overwrites", 0, NULL, 1.5, "lmdb"},
                                       {0}},
};

static const struct table memory = {
    .title = "Memory beyond the mapping",
    .unit = "Percent of the file's size",
    .lower_is_better = true,
    .targets = (const struct target[]){{.bound = 5}, {0}},
};

static void note_size(const struct trial *trial, const char *row)
{
    if (wants(trial, "size"))
        note_in(&sizes, trial, row, (double)trial_file_bytes(trial) / 1e6);
}

static void run_reads(const struct trial *trial)
{
    note_timed(trial, "get", run_gets);
    note_timed(trial, "get-many", run_many_gets);
    note_timed(trial, "scan", run_full_scans);
    if (trial->driver->engine.ordered)
        note_timed(trial, "scan-100", run_short_scans);
}

/* Where the file is measured afterwards there is one overwrite for each record. A slow peer may
 * stop early, which can only flatter its size. */
static struct limit overwrite_limit(const struct trial *trial)
{
    if (!is_picked(trial->group->rows, "size"))
        return timed(1);
    return (struct limit){trial->records, is_peer(&trial->driver->engine) ? timed(4).seconds : 0};
}

static void run_throughput(struct trial *trial)
{
    const uint64_t baseline = anonymous_memory();
    trial_open(trial);
    const double load_rate = run_load(trial);
    if (wants(trial, "load"))
        note(trial, "load", load_rate);
    if (trial->driver->compact != NULL)
        trial->driver->compact(trial->database);
    note_size(trial, "after the load");
    expect_all_records(trial);

    run_reads(trial);

    if (wants(trial, "overwrite") || wants(trial, "size") || wants(trial, "memory")) {
        const double rate = run_overwrites(trial, overwrite_limit(trial));
        if (wants(trial, "overwrite"))
            note(trial, "overwrite", rate);
    }
    if (wants(trial, "memory"))
        note_in(&memory, trial, "after the overwrites", trial_memory_percent(trial, baseline));
    note_size(trial, "after the overwrites");

    note_timed(trial, "ycsb-a", run_ycsb_a);
    note_timed(trial, "ycsb-b", run_ycsb_b);
    expect_all_records(trial);
    trial_close(trial);
}

const struct group group_core = {
    .name = "core",
    .rows = "load,get,get-many,scan,scan-100,overwrite,ycsb-a,ycsb-b,size,memory",
    .run = run_throughput,
    .threads = {1, 2},
    .divisor = 1,
    .shape = USUAL_SHAPE,
    .table = {.title = "16-byte random keys, 100-byte values",
              .unit = MILLIONS,
              .targets = core_targets},
};

const struct group group_sequential = {
    .name = "sequential",
    .rows = "load,get,scan,overwrite",
    .run = run_throughput,
    .threads = {1},
    .divisor = 4,
    .shape = {.sequential = true, .value_size = 100},
    .table = {.title = "Sequential keys, a quarter of the records", .unit = MILLIONS},
};

const struct group group_prefix = {
    .name = "prefix",
    .rows = "load,get,overwrite",
    .run = run_throughput,
    .threads = {1},
    .divisor = 4,
    .shape = {.prefix_size = MAX_PREFIX_SIZE, .value_size = 100},
    .table = {.title = "Keys with a common prefix of 64 bytes, a quarter of the records",
              .unit = MILLIONS},
};

const struct group group_small = {
    .name = "small",
    .rows = "load,get,overwrite",
    .run = run_throughput,
    .threads = {1},
    .divisor = 4,
    .shape = {.value_size = 8},
    .table = {.title = "8-byte values, a quarter of the records",
              .unit = MILLIONS,
              .targets = (const struct target[]){{NULL, 0, HASH, 1.1, BEST_PEER}, {0}}},
};

const struct group group_large = {
    .name = "large",
    .rows = "load,get,overwrite",
    .run = run_throughput,
    .threads = {1},
    .divisor = 500,
    .shape = {.value_size = MAX_VALUE_SIZE},
    .table = {.title = "64 KB values, one for every 500 records",
              .unit = MILLIONS,
              .targets = (const struct target[]){{"get", 0, NULL, 0.8, BEST_PEER},
                                                 {"overwrite", 0, NULL, 1, BEST_PEER},
                                                 {0}}},
};

const struct group group_crowd = {
    .name = "crowd",
    .rows = "load,get,overwrite,ycsb-a",
    .run = run_throughput,
    .threads = {8},
    .divisor = 4,
    .shape = USUAL_SHAPE,
    .table = {.title = "More threads than cores, a quarter of the records", .unit = MILLIONS},
};
