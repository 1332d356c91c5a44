/* Random overwrites at a set rate, of which a power cut may lose about a second. */
#ifndef BENCH_PACING_H
#define BENCH_PACING_H

#include "trial.h"

/* Opens the database for that. Ours sync by their default timer. A peer with a sync call gets one
 * each second, and any other puts a second's records in one durable transaction. */
void paced_open(struct trial *trial);

/* Writes on this thread for `seconds`, and returns how many puts it made. That is fewer than were
 * due if the engine could not keep up. */
uint64_t paced_overwrites(const struct trial *trial, unsigned rate, unsigned seconds,
                          uint64_t *random);

#endif
