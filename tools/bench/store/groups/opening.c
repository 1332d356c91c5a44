/* Opening a database: after a kill, after a close, and with nothing in the page cache. */
#include "groups.h"

#include <stdio.h>

#define COLD_GETS 2000
#define VISITS    101

static const struct table survivors = {
    .title = "Records that survived the kill",
    .unit = "Percent",
};

static void load_and_crash(void *context)
{
    struct trial *trial = context;
    trial_open(trial);
    run_load(trial);
    crash();
}

/* Leaves the database open, and whole. */
static void open_after_kill(struct trial *trial)
{
    run_until_crash(load_and_crash, trial);
    note(trial, "open-killed", time_open(trial) * 1e3);

    const uint64_t kept = count_survivors(trial);
    note_in(&survivors, trial, "open-killed", 100 * (double)kept / trial->records);
    if (kept < trial->records)
        run_load(trial);
}

static const struct table visits = {
    .title = "Opening, one get and closing",
    .unit = "Milliseconds",
    .lower_is_better = true,
    .targets = (const struct target[]){{.bound = 3, .baseline = "lmdb"}, {0}},
};

static void time_visits(struct trial *trial, const char *row, bool read_only)
{
    struct latency latency = {0};
    trial->read_only = read_only;
    for (int visit = 0; visit < VISITS; visit++) {
        const uint64_t opening_ns = (uint64_t)(time_open(trial) * 1e9);
        const uint64_t start_ns = now_ns();
        trial_close(trial);
        latency_add(&latency, opening_ns + now_ns() - start_ns);
    }
    trial->read_only = false;
    note_in(&visits, trial, row, (double)latency_quantile_ns(&latency, 0.5) / 1e6);
}

static void get_some(const struct trial *trial)
{
    run_gets(trial, (struct limit){.operations = COLD_GETS});
}

static void time_cold(struct trial *trial, const char *row, void (*read)(const struct trial *))
{
    if (!wants(trial, row))
        return;
    scratch_set_cache(cache_evict);
    const uint64_t start_ns = now_ns();
    trial_open(trial);
    read(trial);
    note(trial, row, seconds_since(start_ns) * 1e3);
    trial_close(trial);
}

static void run_opening(struct trial *trial)
{
    if (wants(trial, "open-killed")) {
        open_after_kill(trial);
    } else {
        trial_open(trial);
        run_load(trial);
    }
    if (trial->driver->compact != NULL)
        trial->driver->compact(trial->database);
    trial_close(trial);

    if (wants(trial, "open-clean")) {
        note(trial, "open-clean", time_open(trial) * 1e3);
        trial_close(trial);
    }
    const struct engine *engine = &trial->driver->engine;
    if (wants(trial, "open-close") && (!is_peer(engine) || is_picked("lmdb", engine->name))) {
        time_visits(trial, "for reading only", true);
        time_visits(trial, "for writing too", false);
    }
    time_cold(trial, "cold-get", get_some);
    time_cold(trial, "cold-scan", expect_all_records);
}

const struct group group_open = {
    .name = "open",
    .rows = "open-killed,open-clean,open-close",
    .run = run_opening,
    .threads = {1},
    .divisor = 1,
    .shape = USUAL_SHAPE,
    .table = {.title = "Opening and one get",
              .unit = "Milliseconds",
              .lower_is_better = true,
              .targets = (const struct target[]){{"open-killed", 0, NULL, 0.5, "tkrzw-hash"},
                                                 {"open-clean", 0, NULL, 10, NULL},
                                                 {0}}},
};

static void run_restart(struct trial *trial)
{
    if (!takes_part(trial, "lmdb,tkrzw-hash"))
        return;

    const uint32_t sizes[] = {options.records / 20, options.records, options.records * 5};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        char row[32];
        snprintf(row, sizeof row, "%u records", sizes[i]);
        trial->records = sizes[i];
        run_until_crash(load_and_crash, trial);
        note(trial, row, time_open_and_put(trial) * 1e3);
        count_survivors(trial);
        trial_close(trial);
        scratch_clear();
    }
}

const struct group group_restart = {
    .name = "restart",
    .rows = "restart",
    .run = run_restart,
    .threads = {1},
    .divisor = 1,
    .shape = USUAL_SHAPE,
    .table = {.title = "Opening after a kill, one get and one put",
              .unit = "Milliseconds",
              .lower_is_better = true,
              .targets =
                  (const struct target[]){{"1000000 records", 0, NULL, 0.02, "tkrzw-hash"}, {0}}},
};

const struct group group_cold = {
    .name = "cold",
    .rows = "cold-get,cold-scan",
    .run = run_opening,
    .threads = {1},
    .divisor = 4,
    .shape = USUAL_SHAPE,
    .table = {.title = "A cold cache, a quarter of the records: opening, then 2,000 gets or a scan",
              .unit = "Milliseconds",
              .lower_is_better = true},
};
