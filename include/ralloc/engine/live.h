/*
 * Collecting while the heap is in use, with no pause. Garbage never moves, so it is enough to mark
 * each other block once, wherever it is met. One collection runs at a time, in these steps:
 *
 *   1. ralloc_live_begin(). All caches are given up, so none holds a block from before.
 *   2. The engine waits until every call that was running has ended.
 *   3. ralloc_live_mark_free(). Any block that is allocated from now on is marked already.
 *   4. The engine marks with ralloc_mark() all that it holds, and waits for its calls again.
 *   5. ralloc_live_mend(), ralloc_live_end(), and then it frees what is unmarked.
 *
 * For that to hold, the engine keeps three rules. Blocks are in a thread's hands only inside calls.
 * Each call renews its cache before it uses it. And while the view's `collector` is set, a call
 * frees no block but those that it has allocated itself.
 */
#ifndef RALLOC_ENGINE_LIVE_H
#define RALLOC_ENGINE_LIVE_H

#include <ralloc/ralloc.h>

RALLOC_API void ralloc_live_begin(ralloc_heap *heap);

/* On success, end `*gc` with ralloc_gc_discard(). */
RALLOC_API ralloc_status ralloc_live_mark_free(ralloc_heap *heap, ralloc_gc **gc);

/* Takes back the superblocks and spans that a thread had in hand when it died. */
RALLOC_API void ralloc_live_mend(ralloc_gc *gc);

/* Ends steps 1 to 4, also to give up. The caches' blocks then stay leaked. */
RALLOC_API void ralloc_live_end(ralloc_heap *heap);

/* Lists up to `capacity` unmarked blocks, each one once, and returns how many. Once it has given 0,
 * what had leaked at step 3 no longer counts. */
RALLOC_API size_t ralloc_live_garbage(ralloc_gc *gc, void **blocks, size_t capacity);

/* Frees some of them past any cache, whatever they hold. */
RALLOC_API void ralloc_live_free(ralloc_heap *heap, void *const *blocks, uint32_t count);

#endif
