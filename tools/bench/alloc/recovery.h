/* Recovery time against the number of reachable blocks. */
#ifndef BENCH_RECOVERY_H
#define BENCH_RECOVERY_H

#include "common/results.h"
#include "structures.h"

/* Builds `structure` with `blocks` blocks in a process that is then killed, and adds the figures
 * of every run, with and without its filter, under `engine`. */
void time_recovery(const struct engine *engine, const struct structure *structure, uint32_t blocks,
                   const unsigned *threads);

#endif
