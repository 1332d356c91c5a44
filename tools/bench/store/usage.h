/* What Linux has counted, in bytes. */
#ifndef BENCH_USAGE_H
#define BENCH_USAGE_H

#include <stdbool.h>
#include <stdint.h>

/* This process's resident memory that no file backs. */
uint64_t anonymous_memory(void);

/* What the whole machine could still use without swapping. */
uint64_t available_memory(void);

/* Pages of files that this process has made dirty, and so must reach the disk some time. False if
 * the kernel does not count them. */
bool bytes_dirtied(uint64_t *bytes);

/* What anybody has written to the scratch directory's device. False if it has none. */
bool bytes_written_to_disk(uint64_t *bytes);

#endif
