/* A wall clock that stands still until the test sets it, in the test's children too. */
#ifndef TESTS_KV_WALL_CLOCK_H
#define TESTS_KV_WALL_CLOCK_H

#include "kv/fixture.h"

/* The test's fixture, opened again with no timer and that `max_size`, and with the clock stopped.
 */
struct fixture *stop_the_clock(void **state, uint64_t max_size);

void move_the_clock(int64_t milliseconds);
void use_the_real_clock(void);

/* Runs just before or after the calling thread's next reading, once. */
void before_the_clock_is_read(void (*hook)(void));
void after_the_clock_is_read(void (*hook)(void));

/* For the fixture's numbered records. */
void put_for(rkv_map *map, uint64_t key, size_t size, uint64_t lifetime_ms);
uint64_t lifetime_of(rkv_map *map, uint64_t key); /* 0 if it is absent */

#endif
