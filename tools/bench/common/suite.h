/* The course of a suite: its start, each run, and its end. */
#ifndef BENCH_SUITE_H
#define BENCH_SUITE_H

#include "common/harness.h"
#include "common/options.h"
#include "common/results.h"
#include "common/scratch.h"

/* Call it once the options are parsed. */
void suite_begin(void);

/* Runs `job` in an empty scratch directory and a process of its own. If it fails, that is said
 * under the two names, and the suite goes on. */
void suite_run(const char *group, const char *engine, void (*job)(void *), void *context);

/* For a group that runs its own processes. */
void suite_note_failure(const char *group, const char *engine);

/* Says on standard error how long a group took. */
void suite_note_time(const char *group, uint64_t start_ns);

/* Prints the tables, draws `charted` if a chart was asked for, and returns the exit status. */
int suite_end(const struct table *charted);

#endif
