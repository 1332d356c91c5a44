/* The time of one put at a rate that every engine keeps up with. */
#include "groups.h"

#include "pacing.h"

#include <stdlib.h>

#define RATE    20000 /* puts a second */
#define SECONDS 20    /* so that a checkpoint of rkv's falls in it */

static void run_paced(struct trial *trial)
{
    if (!takes_part(trial, "rocksdb"))
        return;
    load_and_close(trial);
    paced_open(trial);
    expect_all_records(trial);

    uint64_t random = 1;
    trial->latencies = allocate_zeroed(1, sizeof *trial->latencies);
    paced_overwrites(trial, RATE, (unsigned)long_seconds(SECONDS), &random);
    const struct latency latency = take_latency(trial);
    note(trial, "median", (double)latency_quantile_ns(&latency, 0.5) / 1e3);
    note(trial, "99.9th percentile", (double)latency_quantile_ns(&latency, 0.999) / 1e3);
    note(trial, "99.99th percentile", (double)latency_quantile_ns(&latency, 0.9999) / 1e3);
    note(trial, "worst", (double)latency.worst_ns / 1e3);
    free(trial->latencies);
    trial_close(trial);
}

const struct group group_paced = {
    .name = "paced",
    .rows = "paced",
    .run = run_paced,
    .threads = {1},
    .divisor = 1,
    .shape = USUAL_SHAPE,
    .table = {.title = "The time of one put, at 20,000 a second",
              .unit = "Microseconds",
              .lower_is_better = true,
              .targets = (const struct target[]){{"99.9th percentile", 0, NULL, 1, "rocksdb"},
                                                 {"99.99th percentile", 0, NULL, 2, "rocksdb"},
                                                 {"worst", 0, NULL, 1, "rocksdb"},
                                                 {0}}},
};
