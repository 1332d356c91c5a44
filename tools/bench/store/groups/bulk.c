/* A whole load in one transaction. */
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
