/* What tests of several processes need of the system. Any process may call these. */
#ifndef TESTS_SUPPORT_PROCESSES_H
#define TESTS_SUPPORT_PROCESSES_H

#include "support/support.h"

#include <sys/types.h>

/* Zeroed memory that later children share. It lasts as long as the program. */
void *memory_for_children(size_t size);

uint64_t clock_ns(void);

/* Waits until `condition` holds. After a minute it ends the process. */
#define await(condition)                                                                           \
    for (const uint64_t await_began = clock_ns(); !(condition);)                                   \
    await_longer(await_began, #condition, __FILE__, __LINE__)

void await_longer(uint64_t began, const char *condition, const char *file, int line);

/* For before a fork. A thread that starts or allocates, such as a store's timer, may hold a lock of
 * AddressSanitizer's, which the child would wait for in vain. Timers sleep on until the fork. */
void await_sleeping_threads(void);

/* Has the kernel kill this process then, however busy the machine is. 0 calls that off. */
void die_after(uint64_t nanoseconds);

/* A child that stops itself with raise(SIGSTOP) lets its parent go step by step. */
void await_stop(pid_t child);
void resume_child(pid_t child);

/* Requires that SIGKILL is what ends the child. */
void await_kill(pid_t child);
void kill_child(pid_t child);

/* Skips the test unless a child may make namespaces of these kinds, such as CLONE_NEWPID. */
void skip_unless_unshared(int kinds);
void enter_namespaces(int kinds);

/* Returns in a descendant that has the process id 2, in a namespace of its own. The caller stays
 * behind, and ends as that does. */
void enter_container(void);

/* From now on this process takes a disk for persistent memory, and the other way round.
 * PMEM_IS_PMEM_FORCE cannot do that in a child, for libpmem reads it only once. */
void mistake_the_storage(void);

#endif
