/* What the journal has gone through, as its header shows. Tests use it to make sure that they reach
 * the states that they are about. */
#ifndef TESTS_CRASH_MILESTONES_H
#define TESTS_CRASH_MILESTONES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum milestone {
    FRAME,
    SPANNING_FRAME, /* one that lies in two segments or more */
    NEW_SEGMENT,
    WRAP, /* a segment is reused */
    FREED_SEGMENT,
    CHECKPOINT, /* instead of a frame */
    BACKGROUND_SYNC,
    BACKGROUND_SLOT,
    MILESTONES
};

extern const char *const milestone_names[MILESTONES];

/* All of these need a store that is open. */

/* Passes over all that has happened so far. */
void milestones_skip(void);

/* Adds what has happened since the last call of either. Call it at least once for each flush. */
void milestones_count(size_t counts[MILESTONES]);

/* Whether a background checkpoint has been asked for, and has not yet synced the file. */
bool background_sync_is_due(void);

#endif
