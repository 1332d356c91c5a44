#include "store/prefault.h"

#include "base/wait.h"

enum {
    STEP = 2 << 20,
    MOST_OF_A_GROWTH = 256 << 20,
    FILLING_MS = 100, /* between two growths, at most */
};

void prefault_note_growth(struct prefault *prefault, const rkv_store *store)
{
    const uint64_t length = atomic_load(store->length);
    const uint64_t now = now_ms();
    *prefault = (struct prefault){.length = length,
                                  .grown_ms = now,
                                  .next = prefault->length,
                                  .end = least(length, prefault->length + MOST_OF_A_GROWTH),
                                  .filling = now - prefault->grown_ms < FILLING_MS};
}

struct prefault_step prefault_take_step(struct prefault *prefault)
{
    const struct prefault_step step = {prefault->next, least(prefault->end - prefault->next, STEP),
                                       prefault->filling};
    prefault->next += step.size;
    return step;
}
