/* Times in milliseconds, as they are read from a clock or typed. */
#ifndef KVTOOL_CLOCK_H
#define KVTOOL_CLOCK_H

#include <stdbool.h>
#include <stdint.h>

#define FOREVER UINT64_MAX

uint64_t wall_clock_ms(void); /* Since 1970 began in UTC. Deadlines are on this clock. */
uint64_t steady_clock_ms(void);

/* A sum that would overflow is FOREVER. */
uint64_t time_after(uint64_t start_ms, uint64_t duration_ms);

/* 0 once `end_ms` has come. */
uint64_t time_left(uint64_t now_ms, uint64_t end_ms);

/* Takes "forever", "0", or a whole number and one of the units ms, s, m, h and d. */
bool duration_parse(const char *word, uint64_t *duration_ms);

#endif
