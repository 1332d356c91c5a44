/*
 * What one writing thread does, and what a crash may leave of it.
 *
 * Each thread has keys of its own. Its steps are computed from a seed and their number, so the test
 * can replay them with no log. A value is computed from its key and a stamp, which differs from
 * step to step. The state of a thread is therefore the stamp of each key.
 */
#ifndef TESTS_DISK_HISTORY_H
#define TESTS_DISK_HISTORY_H

#include "support/support.h"

enum {
    KEYS = 4096, /* of each thread */
    MAX_WRITES = 8,
    MAX_VALUE_SIZE = 150000,
    ABSENT = 0 /* as a stamp */
};

struct state {
    uint64_t stamps[KEYS];
};

struct write {
    uint32_t key;
    uint64_t stamp; /* ABSENT deletes it */
};

/* One write is a put or a delete. Several are a transaction, whose last write is a put. */
struct step {
    size_t count;
    struct write writes[MAX_WRITES];
};

struct history {
    uint64_t seed;
    struct state start; /* before step 0 */
};

struct step history_step(const struct history *history, uint64_t number);

/* Finds the most steps, up to `limit`, that lead to `state`. False if no number of them does. */
bool history_find_prefix(const struct history *history, const struct state *state, uint64_t limit,
                         uint64_t *steps);

/* `value` holds MAX_VALUE_SIZE bytes. Returns the size. */
size_t value_make(struct write write, uint8_t *value);

/* The stamp that value_make() was given, or ABSENT if it makes no such value for `key`. */
uint64_t value_stamp(uint32_t key, const uint8_t *value, size_t size);

#endif
