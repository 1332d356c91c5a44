/* Every group of rows. Each file here holds its groups' sizes, tables and targets. */
#ifndef BENCH_GROUPS_H
#define BENCH_GROUPS_H

#include "workloads.h"

/* clang-format off */
#define USUAL_SHAPE {.value_size = 100}
/* clang-format on */

#define MILLIONS "Millions a second"

extern const struct group group_core, group_sequential, group_prefix, group_small, group_large,
    group_crowd, group_bulk, group_sync, group_open, group_cold, group_steady, group_scale,
    group_vacation, group_processes, group_sync_long, group_wear, group_jobs, group_restart,
    group_paced, group_lmdb, group_lmdb_append, group_lmdb_sync, group_txn_random, group_txn_sorted;

/* `times` the length of a row that is sized by time. */
static inline struct limit timed(double times)
{
    return (struct limit){.seconds = times * options.seconds};
}

/* Runs such a row, if it is wanted. */
static inline void note_timed(const struct trial *trial, const char *row,
                              double (*run)(const struct trial *, struct limit))
{
    if (wants(trial, row))
        note(trial, row, run(trial, timed(1)));
}

#endif
