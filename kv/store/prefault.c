#include "store/prefault.h"

enum {
    STEP = 2 << 20,
    MOST_OF_A_GROWTH = 256 << 20,
};

void prefault_note_growth(struct prefault *prefault, const rkv_store *store)
{
    const uint64_t length = atomic_load(store->length);
    prefault->next = prefault->length;
    prefault->end =
        length - prefault->length < MOST_OF_A_GROWTH ? length : prefault->length + MOST_OF_A_GROWTH;
    prefault->length = length;
}

struct file_range prefault_take_step(struct prefault *prefault)
{
    const uint64_t rest = prefault->end - prefault->next;
    const struct file_range step = {prefault->next, rest < STEP ? rest : STEP};
    prefault->next += step.size;
    return step;
}
