/* The two extremes of committing: a whole load at once, and a sync for every put. */
#include "groups.h"

static double load_anew(struct trial *trial, double (*load)(const struct trial *))
{
    scratch_clear();
    trial_open(trial);
    const double rate = load(trial);
    expect_all_records(trial);
    trial_close(trial);
    return rate;
}

/* A peer loads in one transaction for both rows. In "bulk-load" ours use plain puts. */
static void run_bulk(struct trial *trial)
{
    if (trial->driver->begin == NULL)
        return;
    const bool peer = is_peer(&trial->driver->engine);
    const double at_once =
        peer || wants(trial, "bulk-txn") ? load_anew(trial, run_load_in_transactions) : 0;
    if (wants(trial, "bulk-load"))
        note(trial, "bulk-load", peer ? at_once : load_anew(trial, run_load));
    if (wants(trial, "bulk-txn"))
        note(trial, "bulk-txn", at_once);
}

const struct group group_bulk = {
    .name = "bulk",
    .rows = "bulk-load,bulk-txn",
    .run = run_bulk,
    .threads = {1},
    .divisor = 1,
    .shape = USUAL_SHAPE,
    .table = {.title = "LMDB loading in one transaction, beside plain puts and one transaction",
              .unit = MILLIONS},
};

static void run_sync(struct trial *trial)
{
    if (!trial->driver->has_durable_puts)
        return;
    trial_open(trial);
    run_load(trial);
    trial_close(trial);

    /* The page cache must hold the file as a durable open reads it, not as the load left it. */
    scratch_evict();
    trial->durable = true;
    trial_open(trial);
    expect_all_records(trial);
    note(trial, "sync-put", run_inserts(trial, timed(1.5)) * 1e6);
    trial_close(trial);
}

const struct group group_sync = {
    .name = "sync",
    .rows = "sync-put",
    .run = run_sync,
    .threads = {1, 8},
    .divisor = 10,
    .shape = USUAL_SHAPE,
    .table = {.title = "Puts that survive a power cut, a tenth of the records",
              .unit = "Puts a second",
              .targets = (const struct target[]){{NULL, 1, NULL, 1, "lmdb"},
                                                 {NULL, 8, NULL, 3, "lmdb"},
                                                 {0}}},
};
