/* Free superblocks. Runs of them are named by their first, and 0 names none. */
#ifndef RALLOC_HEAP_EXTENTS_H
#define RALLOC_HEAP_EXTENTS_H

#include "file/file.h"

/* Claims the lowest run of `count` that starts at or after `from`. Takes no lock, unless it must
 * fill a hole in the file. */
uint32_t ralloc_extent_claim(struct heap_file *file, uint32_t from, uint32_t count);

/* Claims a run in [from, end), which lies in the reserve. */
uint32_t ralloc_extent_claim_reserve(struct heap_file *file, uint32_t from, uint32_t end,
                                     uint32_t count);

/* Claims a run, and grows the file until it can. Sets the failure: without `wait`, RALLOC_BUSY
 * if another is growing it. */
uint32_t ralloc_extent_claim_growing(struct heap_file *file, uint32_t count, bool wait);

/* Claims exactly these, hole or not. */
bool ralloc_extent_take(struct heap_file *file, uint32_t first, uint32_t count);

/* Their descriptors must be vacant. */
void ralloc_extent_release(struct heap_file *file, uint32_t first, uint32_t count);

bool ralloc_extent_is_free(const struct heap_file *file, uint32_t superblock);

/* Makes the bitmap agree with the descriptors, in a heap that nobody else is using. */
void ralloc_extents_rebuild(struct heap_file *file);

#endif
