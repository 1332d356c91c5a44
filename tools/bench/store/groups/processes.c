/* Processes that write one database at once. Of the peers, only LMDB allows that. */
#include "groups.h"

static void run_processes(struct trial *trial)
{
    if (!trial->driver->has_writing_processes)
        return;
    trial->multiprocess = true;
    const double load_rate = run_load(trial);
    if (wants(trial, "shared-load"))
        note(trial, "shared-load", load_rate);
    if (wants(trial, "shared-overwrite"))
        note(trial, "shared-overwrite",
             run_overwrites(trial, (struct limit){.operations = trial->records}));

    trial_open(trial);
    expect_all_records(trial);
    trial_close(trial);
}

const struct group group_processes = {
    .name = "processes",
    .rows = "shared-load,shared-overwrite",
    .run = run_processes,
    .threads = {2},
    .divisor = 1,
    .shape = USUAL_SHAPE,
    .table = {.title = "Writing processes of one thread each",
              .unit = MILLIONS,
              .targets = (const struct target[]){{NULL, 2, NULL, 3, "lmdb"}, {0}}},
};
