/* Which of the file's new space is still to be paged in. That would take a third of a loading
 * writer's time, so the timer's thread goes ahead of the writers. */
#ifndef KV_STORE_PREFAULT_H
#define KV_STORE_PREFAULT_H

#include "base/store.h"

struct prefault {
    uint64_t length;   /* of the file, when it last grew */
    uint64_t grown_ms; /* when that was */
    uint64_t next;
    uint64_t end;
    bool filling; /* the file grows so fast that the space is about to be written anyway */
};

struct prefault_step {
    uint64_t offset;
    uint64_t size;
    bool writable;
};

static inline bool prefault_is_due(const struct prefault *prefault)
{
    return prefault->next < prefault->end;
}

void prefault_note_growth(struct prefault *prefault, const rkv_store *store);
struct prefault_step prefault_take_step(struct prefault *prefault);

#endif
