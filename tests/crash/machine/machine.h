/*
 * A simulated machine under the libraries, which need no change for it.
 *
 * Their sources are compiled with -fsanitize=thread, but linked to accesses.c instead of that
 * sanitizer's library. So each store and each atomic access comes here, to be scheduled (threads.h)
 * and logged (medium.h). system.c stands in for their system layer.
 *
 * The machine follows the file that a simulated thread has last mapped for writing, through every
 * mapping and descriptor of it (processes.h).
 */
#ifndef TESTS_CRASH_MACHINE_H
#define TESTS_CRASH_MACHINE_H

#include "machine/medium.h"
#include "machine/processes.h"
#include "machine/threads.h"

/* Declares both sides of a function in os/os.h that the linker wraps. */
#define REPLACE(name) __typeof__(ralloc_os_##name) __real_ralloc_os_##name, __wrap_ralloc_os_##name

enum event {
    EVENT_STORE, /* one is about to be made */
    EVENT_FENCE, /* one is about to end, so a power cut now has the most outcomes */
    EVENT_SYNC,  /* likewise */
    EVENT_NAME,  /* the file has just been given a name */
    EVENT_CALL,  /* a write is about to be made; or, except in the first process, a change to a lock
                    or to the length */
};

struct machine {
    /* The test sets these. */
    bool pmem;
    uint64_t random;
    uint32_t failure_odds;             /* one sync in so many fails; 0 for none */
    uint32_t sync_steps;               /* the most that one takes */
    void (*observe)(enum event event); /* or NULL */

    uint64_t boot; /* tells one page cache from another; with 0, no open is quick */

    uint64_t punched_words; /* that were not 0 */
    uint64_t syncs;
    uint64_t failed_syncs;
    bool named; /* a new file has its name, perhaps only in memory */
    bool name_is_durable;
    uint8_t *mapping; /* one of the followed file's */
    uint64_t offset;  /* of the store that an event announces */
};

extern struct machine machine;

/* Logs the last store, which is known only once it has been made. Call this before any look at the
 * medium. */
void machine_catch_up(void);

void machine_event(enum event event);

/* Raises EVENT_CALL where that is due. */
void machine_will_call(void);

/* For a thread that has been killed: no fence will complete them. */
void machine_drop_flushes(unsigned thread);

#endif
