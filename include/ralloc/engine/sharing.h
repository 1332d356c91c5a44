/* Other handles, in any process. */
#ifndef RALLOC_ENGINE_SHARING_H
#define RALLOC_ENGINE_SHARING_H

#include <ralloc/ralloc.h>

#define RALLOC_HANDLE_SLOTS 4096

/* How many have the file open: this one, and the dead that are not yet reaped, included. */
RALLOC_API unsigned ralloc_count_handles(const ralloc_heap *heap);

/* Whether another handle lives that has called ralloc_engine_mark_dirty(). */
RALLOC_API bool ralloc_has_living_writer(const ralloc_heap *heap);

/* Finishes what the dead handle of `handle_slot` left undone, or returns false to be called again
 * later. It may die too, and then runs again in another process. */
typedef bool ralloc_reaper(void *context, unsigned handle_slot);

/* Calls `reap`, which may be NULL, for each dead handle, and frees its handle slot. It does not
 * wait: it passes over what another thread or process is reaping. */
RALLOC_API void ralloc_reap(ralloc_heap *heap, ralloc_reaper *reap, void *context);

/* Gives up on about `bytes`, which may be 0, and leaves them to a collection. */
RALLOC_API void ralloc_note_leak(ralloc_heap *heap, uint64_t bytes);

/* The sum of those, and of what the reaped had in their caches. 0 after a collection. */
RALLOC_API uint64_t ralloc_leaked_bytes(const ralloc_heap *heap);

/* Whether that has been so since the last sweep. The heap cannot be marked closed then. */
RALLOC_API bool ralloc_has_leaked(const ralloc_heap *heap);

#define RALLOC_ENGINE_LOCKS 3

/* Locks among all threads of all handles, which a holder's death lets go. Without `wait`, one that
 * is held is RALLOC_BUSY, and sets no failure. */
RALLOC_API ralloc_status ralloc_lock(ralloc_heap *heap, unsigned lock, bool wait);
RALLOC_API void ralloc_unlock(ralloc_heap *heap, unsigned lock);

#endif
