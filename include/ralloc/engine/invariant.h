/*
 * Asserting the numbered invariants. The allocator's labels have two letters, and the store's one.
 *
 * Only a build with RKV_CHECK_INVARIANTS does so, and it aborts if one is broken. Any other build
 * evaluates nothing. The conditions hold for sound files, so tests that damage one set
 * RKV_TEST_DAMAGES.
 */
#ifndef INCLUDE_RALLOC_ENGINE_INVARIANT_H
#define INCLUDE_RALLOC_ENGINE_INVARIANT_H

#ifdef RKV_CHECK_INVARIANTS

#include <stdio.h>
#include <stdlib.h>

__attribute__((cold)) static inline void
ralloc_invariant_broken(const char *label, const char *condition, const char *file, int line)
{
    if (getenv("RKV_TEST_DAMAGES") != NULL)
        return;
    (void)fprintf(stderr, "%s:%d: invariant %s is broken: %s\n", file, line, label, condition);
    abort();
}

#define INVARIANT(label, condition)                                                                \
    ((condition) ? (void)0 : ralloc_invariant_broken(#label, #condition, __FILE__, __LINE__))

#else

#define INVARIANT(label, condition) ((void)(0 && (condition)))

#endif

#endif
