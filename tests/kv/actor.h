/* Actors make random calls on a history's keys, and record them. Each has its own handles, so it
 * may be a thread or a process. */
#ifndef TESTS_KV_ACTOR_H
#define TESTS_KV_ACTOR_H

#include "kv/history.h"

/* What actors do, besides gets, puts and deletes. */
enum repertoire {
    WITH_CONDITIONS = 1, /* and deadlines */
    WITH_SCANS = 2,      /* and snapshots */
    WITH_TRANSACTIONS = 4,
    WITH_CLEARS = 8,
    WITH_CHURN = 16, /* of the keys around the history's, so that leaves grow, split and die */
    WITH_EVERYTHING = 31
};

struct actor {
    struct history *history;
    size_t number;
    uint64_t random;
    unsigned repertoire;
    rkv_store *store;
    rkv_map *maps[2]; /* each has half of the history's keys */
    uint64_t writes;
    uint64_t churned;
};

/* Takes one action. */
void actor_act(struct actor *actor);

#endif
