/*
 * Emptying parts of a heap that is in use, so that ralloc_trim() can give them back. While an
 * evacuation lasts, nothing is allocated in those parts if there is room elsewhere. The engine
 * moves its blocks out of them. One runs at a time. A live collection may run inside it, but none
 * may be under way as it begins or ends.
 */
#ifndef RALLOC_ENGINE_EVACUATION_H
#define RALLOC_ENGINE_EVACUATION_H

#include <ralloc/ralloc.h>

typedef enum {
    RALLOC_SPARSE_SPANS, /* of each class, all but the fullest that can hold its blocks */
    RALLOC_SPARSE_CHUNKS /* likewise for the units in which disk space is given back */
} ralloc_evacuation;

/* Chooses the parts, and returns about how many bytes the moves would gain. It changes the view's
 * `generation`, so that the caches give back what they hold. */
RALLOC_API uint64_t ralloc_evacuation_begin(ralloc_heap *heap, ralloc_evacuation what);

RALLOC_API bool ralloc_is_evacuated(const ralloc_heap *heap, const void *block);

/* Also frees the superblocks of the spans that have become empty. */
RALLOC_API void ralloc_evacuation_end(ralloc_heap *heap);

#endif
