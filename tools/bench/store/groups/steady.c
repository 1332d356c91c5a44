/* A load and then long overwriting, with every put timed: the pauses, and what the disk takes. */
#include "groups.h"

#include "usage.h"

#include <stdlib.h>

#define STEADY_LENGTH 15 /* in timed rows: several of rkv's checkpoints must fall in it */

static const struct table rates = {
    .title = "Steady overwrites, each one timed",
    .unit = MILLIONS,
};

static const struct table traffic = {
    .title = "Writing during steady overwrites",
    .unit = "MB a second",
    .lower_is_better = true,
};

static void note_pauses(const struct trial *trial, const char *work)
{
    const struct latency latency = take_latency(trial);
    if (wants(trial, "latency"))
        note_latency(&trial->group->table, trial, work, &latency);
}

struct meter {
    const char *row;
    bool (*read)(uint64_t *bytes);
    uint64_t before;
};

static void overwrite_steadily(const struct trial *trial)
{
    struct meter meters[] = {{"reached the disk", bytes_written_to_disk, 0},
                             {"made dirty", bytes_dirtied, 0}};
    for (size_t i = 0; i < COUNT_OF(meters); i++)
        meters[i].read(&meters[i].before);

    const uint64_t start_ns = now_ns();
    const double rate = run_overwrites(trial, timed(STEADY_LENGTH));
    const double seconds = seconds_since(start_ns);

    note_in(&rates, trial, "overwrite", rate);
    for (size_t i = 0; i < COUNT_OF(meters) && wants(trial, "disk"); i++) {
        uint64_t after = 0;
        if (meters[i].read(&after))
            note_in(&traffic, trial, meters[i].row,
                    (double)(after - meters[i].before) / 1e6 / seconds);
    }
}

static void run_steady(struct trial *trial)
{
    trial->latencies = allocate_zeroed(trial->threads, sizeof *trial->latencies);
    trial_open(trial);
    run_load(trial);
    note_pauses(trial, "load");

    overwrite_steadily(trial);
    note_pauses(trial, "overwrite");
    expect_all_records(trial);
    trial_close(trial);
    free(trial->latencies);
}

const struct group group_steady = {
    .name = "steady",
    .rows = "latency,disk",
    .run = run_steady,
    .threads = {1},
    .divisor = 1,
    .shape = USUAL_SHAPE,
    .table = {.title = "The time of one put", .unit = "Microseconds", .lower_is_better = true},
};
