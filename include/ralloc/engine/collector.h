/* Collection in steps. */
#ifndef RALLOC_ENGINE_COLLECTOR_H
#define RALLOC_ENGINE_COLLECTOR_H

#include <ralloc/ralloc.h>

/* Marks from the roots on this thread, writing nothing to the heap. `filter` is first called once
 * with a NULL block, and roots count only if it visits them. Gives RALLOC_CORRUPT if the spans of
 * marked blocks overlap. On success, end `*gc` with ralloc_sweep() or ralloc_gc_discard(). */
RALLOC_API ralloc_status ralloc_trace(ralloc_heap *heap, ralloc_filter *filter, void *context,
                                      ralloc_gc **gc);
RALLOC_API void *ralloc_gc_context(const ralloc_gc *gc);

/* Marks a block whose links the calling filter follows itself. False if it is no block, or was
 * marked already. */
RALLOC_API bool ralloc_mark(ralloc_gc *gc, const void *block);

/* For a filter of ralloc_trace(): runs `job` on this thread and on others, up to `threads` in all,
 * and waits. They may call ralloc_mark() with `gc`, but not ralloc_visit(). */
RALLOC_API void ralloc_mark_in_parallel(ralloc_gc *gc, unsigned threads,
                                        void (*job)(void *context, bool is_caller), void *context);

/* Frees all that is unmarked, and rebuilds every list. Each free block that shares a span with a
 * marked one gets a new first word; any other span loses its descriptors. The caller syncs. */
RALLOC_API ralloc_status ralloc_sweep(ralloc_gc *gc);
RALLOC_API void ralloc_gc_discard(ralloc_gc *gc);

/* ralloc_check(), and with `gc` the allocated blocks must also be exactly the marked ones. */
RALLOC_API ralloc_status ralloc_audit(ralloc_heap *heap, const ralloc_gc *gc,
                                      ralloc_complaint *complain, void *context);

#endif
