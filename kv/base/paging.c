#include "base/paging.h"

#include "base/wait.h"

enum {
    MEMORY_MS = 30000
};

void forget_pages_if_due(rkv_store *store)
{
    const uint64_t now = now_ms();
    const uint64_t due = atomic_load_explicit(&store->forget_pages_due_ms, memory_order_relaxed);
    if (now < due)
        return;
    atomic_store_explicit(&store->forget_pages_due_ms, now + MEMORY_MS, memory_order_relaxed);
    if (due != 0)
        ralloc_forget_pages(store->heap);
}
