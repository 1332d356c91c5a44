#include "space/due.h"

/* The reads of a block that is no record race with its owner's writes, and do no harm. */
#define RACY __attribute__((no_sanitize("thread"), noinline))

RACY static void copy_racy(void *to, const volatile uint8_t *from, size_t size)
{
    for (size_t i = 0; i < size; i++)
        ((uint8_t *)to)[i] = from[i];
}

/* Each field is read once, and the sizes are checked against the block's. */
RACY static bool looks_expiring(const volatile struct version *block, uint64_t block_size,
                                struct candidate *candidate)
{
    const uint64_t key_size = block->key_size;
    const uint64_t size = VERSION_HEADER + key_size + block->value_size;
    const volatile uint64_t *words = (const volatile void *)block;
    if ((block->flags & ~VERSION_MOVED) != VERSION_EXPIRES || size > block_size ||
        size < VERSION_HEADER + key_size + sizeof candidate->deadline ||
        words[offsetof(struct version, checksum) / 8] == 0 ||
        words[offsetof(struct version, born) / 8] >= ralloc_seal(PENDING) ||
        words[offsetof(struct version, died) / 8] != ralloc_seal(NEVER))
        return false;

    copy_racy(&candidate->deadline, (const volatile uint8_t *)block + size - sizeof(uint64_t),
              sizeof(uint64_t));
    candidate->born = ralloc_unseal(words[offsetof(struct version, born) / 8]);
    candidate->map = block->map;
    candidate->key.size = key_size;
    return candidate->deadline < NO_DEADLINE;
}

rkv_status due_search_in(const struct op *op, struct due_search *search, uint64_t superblock)
{
    const rkv_store *store = search->store;
    const uint64_t end = (superblock + 1) << NOTED_SHIFT;
    for (uint64_t at = superblock << NOTED_SHIFT, size = 0; at < end;
         at += most(size, VERSION_ALIGNMENT)) {
        struct candidate candidate = {.block = address_of(store, at)};
        size = ralloc_inspect(store->heap, candidate.block).size;
        if (size % VERSION_ALIGNMENT != 0)
            break;
        if (size < LINE)
            continue;
        will_read_around(store, candidate.block);
        if (!looks_expiring(candidate.block, size, &candidate))
            continue;
        if (candidate.deadline <= search->wall_ms) {
            copy_racy(search->key, candidate.block->bytes, candidate.key.size);
            candidate.key = key_hashed(store, key_of(search->key, candidate.key.size));
        }
        TRY(search->visit(op, &candidate, search->context));
    }
    return RKV_OK;
}

rkv_status candidate_index(const rkv_store *store, const struct candidate *candidate,
                           struct index **index)
{
    struct index *found = *index;
    if (found == NULL || found->map != candidate->map)
        TRY(catalog_find_index(store, candidate->map, &found, NULL));
    *index = found;
    return RKV_OK;
}
