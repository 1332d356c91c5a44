/* A group is a set of rows that share one loaded database. A trial is one engine's run of one. */
#ifndef BENCH_TRIAL_H
#define BENCH_TRIAL_H

#include "common/suite.h"
#include "latency.h"
#include "records.h"

struct trial;

struct group {
    const char *name;
    const char *rows;    /* with commas between them */
    const char *engines; /* the usual ones, likewise; NULL for all */
    void (*run)(struct trial *trial);
    /* In place of `run`, if its trials run side by side. `picked` ends with NULL. */
    void (*run_together)(const struct driver *const *picked);
    bool needs_loop_device;
    unsigned runs;       /* 0: the usual number */
    unsigned threads[3]; /* the usual counts; ends with 0 */
    unsigned divisor;    /* it has this many times fewer records than were asked for */
    struct shape shape;
    struct table table; /* the main one, if it has several */
};

struct trial {
    const struct group *group;
    const struct driver *driver;
    unsigned threads;
    uint32_t records;
    bool durable, no_readahead, read_only, full_recovery, ascending; /* as in struct setup */
    bool multiprocess; /* each of its threads is a process, which opens the database for itself */
    struct database *database; /* NULL while it is closed */
    struct latency *latencies; /* NULL, or one for each thread, which then times its puts */
};

/* Whether the group has the row, and it was picked. */
bool wants(const struct trial *trial, const char *row);

/* For a slow group. Of the peers, only `usual_peers` take part unless engines were named. */
bool takes_part(const struct trial *trial, const char *usual_peers);

/* Adds a figure to a row of `table`, or of the group's main table. */
void note_in(const struct table *table, const struct trial *trial, const char *row, double figure);
void note(const struct trial *trial, const char *row, double figure);

/* Merges the threads' histograms, and empties them. */
struct latency take_latency(const struct trial *trial);

/* Adds the 99.9th percentile and the worst time, in microseconds, to rows named after `work`. */
void note_latency(const struct table *table, const struct trial *trial, const char *work,
                  const struct latency *latency);

/* Of its keys and values. */
uint64_t trial_data_bytes(const struct trial *trial);

void trial_open(struct trial *trial);
void trial_close(struct trial *trial);

/* Opens the database and gets one record, and returns how many seconds that took. */
double time_open(struct trial *trial);

/* The same, and then overwrites that record. */
double time_open_and_put(struct trial *trial);

uint64_t trial_file_bytes(const struct trial *trial);

/* Anonymous memory beyond `baseline` bytes, as a percentage of the files' size. */
double trial_memory_percent(const struct trial *trial, uint64_t baseline);

#endif
