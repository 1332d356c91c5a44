/*
 * Extending a mapping for the sake of other handles.
 *
 * The file never outgrows a mapping (M4), and under RLIMIT_AS a handle reserves only a share of
 * what is left. So that it does not stop the others there, even while it is idle, such a handle
 * keeps a thread that extends the mapping in place when a grower asks.
 *
 *   E1  A handle locks the EXTENSIBLE_BYTE of its mapping limit for as long as asking may help.
 *   E2  The mapping is extended before the higher limit is announced, and that before the lower
 *       one is let go.
 */
#ifndef RALLOC_FILE_EXTENSION_H
#define RALLOC_FILE_EXTENSION_H

#include "file/file.h"

/* For a handle that has begun to share. Without the thread its mapping stays as it is. */
void ralloc_extender_start(struct heap_file *file);
void ralloc_extender_stop(struct heap_file *file);
void ralloc_extender_stop_without_stores(struct heap_file *file);

/* Asks the handles with this mapping limit to reach `growing_to`, and waits for a second at most.
 * Returns whether the limit is gone. The caller holds GROWTH_LOCK. */
bool ralloc_file_ask_to_extend(struct heap_file *file, uint32_t mapping_limit);

#endif
