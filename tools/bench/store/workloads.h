/* The workloads. Each runs on the trial's threads, and returns millions of operations a second. */
#ifndef BENCH_WORKLOADS_H
#define BENCH_WORKLOADS_H

#include "trial.h"

/* A workload ends after `operations` in all, or `seconds` if that is sooner. 0 is no limit. */
struct limit {
    uint64_t operations;
    double seconds;
};

/* Puts each of the trial's records once, in the order of their numbers. */
double run_load(const struct trial *trial);
double run_load_in_transactions(const struct trial *trial); /* one for each thread */

/* Leaves a loaded database that is compacted and closed. */
void load_and_close(struct trial *trial);

/* The same, and opens it again for puts that survive a power cut. */
void load_and_open_durably(struct trial *trial);

/* Puts records that are not among the trial's. */
double run_inserts(const struct trial *trial, struct limit limit);

/* These pick records uniformly. */
double run_gets(const struct trial *trial, struct limit limit);
double run_many_gets(const struct trial *trial, struct limit limit); /* counts keys */
double run_overwrites(const struct trial *trial, struct limit limit);
double run_short_scans(const struct trial *trial, struct limit limit); /* counts scans */

/* These pick them by Zipf's law. */
double run_ycsb_a(const struct trial *trial, struct limit limit);
double run_ycsb_b(const struct trial *trial, struct limit limit);

/* Each thread scans everything, at least once. Counts records. */
double run_full_scans(const struct trial *trial, struct limit limit);

/* Scans on this thread, and dies unless every record is there. It also warms the caches. */
void expect_all_records(const struct trial *trial);

/* The same after a kill, which may cost a peer some records. Returns how many are left. */
uint64_t count_survivors(const struct trial *trial);

#endif
