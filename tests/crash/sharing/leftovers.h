/*
 * What dead handles may leave behind. These look inside, as much of it would only cost space or
 * time, or do its harm long after a test has ended. No other thread may be in a call.
 */
#ifndef TESTS_CRASH_LEFTOVERS_H
#define TESTS_CRASH_LEFTOVERS_H

#include <rkv/rkv.h>

void reap_now(rkv_store *store);

/* At any point of a reaping: a commit that is still to be ended has its snapshot (Z2). */
void demand_commits_pinned(const rkv_store *store);

/* `store` is the only handle left. No epoch slot, snapshot slot, thread digest or right is still a
 * dead one's, and no block waits to be freed twice. */
void demand_all_reaped(rkv_store *store);

/* After syncs with no snapshot open: nothing is retired, and no map is without a name. */
void demand_all_reclaimed(rkv_store *store);

/* For a file of `length` that its last handle has closed. If it is dirty, the next open rebuilds
 * the allocator's lists, and would hide a block that is both free and in use. So this checks a copy
 * at `scratch` that is marked closed, and lets only leaks pass. */
void demand_only_leaks(const char *path, uint64_t length, const char *scratch);

/* The same for a file that is open, once all has been collected and freed. No leak passes, and no
 * wrong count. */
void demand_no_leak(const char *path, uint64_t length, const char *scratch);

#endif
