/* Puts that survive a power cut when they return: a short burst, and a long run. */
#include "groups.h"

#include <stdlib.h>

#define LONG_SECONDS 40 /* so that a checkpoint of rkv's falls in it */

static const struct target targets[] = {{.bound = 1.2, .baseline = "rocksdb"}, {0}};

static const struct table pauses = {
    .title = "The time of one put that survives a power cut",
    .unit = "Microseconds",
    .lower_is_better = true,
};

static void run_sync(struct trial *trial)
{
    if (!trial->driver->has_durable_puts)
        return;
    load_and_open_durably(trial);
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
              .targets = targets},
};

static void run_sync_long(struct trial *trial)
{
    if (!trial->driver->has_durable_puts || !takes_part(trial, "rocksdb"))
        return;
    load_and_open_durably(trial);
    trial->latencies = allocate_zeroed(trial->threads, sizeof *trial->latencies);
    const struct limit limit = {.seconds = long_seconds(LONG_SECONDS)};
    note(trial, "sync-overwrite", run_overwrites(trial, limit) * 1e6);

    const struct latency latency = take_latency(trial);
    note_latency(&pauses, trial, "sync-overwrite", &latency);
    free(trial->latencies);
    trial_close(trial);
}

const struct group group_sync_long = {
    .name = "sync-long",
    .rows = "sync-overwrite",
    .run = run_sync_long,
    .runs = 1,
    .threads = {1, 8},
    .divisor = 1,
    .shape = USUAL_SHAPE,
    .table = {.title = "A long run of overwrites that survive a power cut",
              .unit = "Puts a second",
              .targets = targets},
};
