#include "files/committed.h"

#include "txn/commit.h"

static int compare_words(const void *left, const void *right)
{
    const uint64_t a = *(const uint64_t *)left;
    const uint64_t b = *(const uint64_t *)right;
    return (a > b) - (a < b);
}

static bool add_word(struct vector *words, uint64_t word)
{
    uint64_t *item = vector_add(words, sizeof *item);
    if (item != NULL)
        *item = word;
    return item != NULL;
}

/* The offset of the descriptor that it names, or 0. */
static uint64_t descriptor_of(const struct version *version)
{
    const uint64_t born = atomic_load(&version->born);
    return ralloc_is_sealed(born) && ralloc_unseal(born) > PENDING ? ralloc_unseal(born) - PENDING
                                                                   : 0;
}

/* Adds the address of each version that the descriptor lists, and that names it in turn. */
static bool add_writes(const struct salvaged *salvaged, uint64_t offset, struct vector *committed)
{
    const struct commit *commit = salvaged_at(salvaged, offset, sizeof *commit);
    if (commit == NULL || atomic_load(&commit->state) != ralloc_seal(COMMIT_DONE))
        return true;
    const struct commit_write *writes =
        salvaged_at(salvaged, offset + sizeof *commit + commit->reads_size,
                    commit->write_count * sizeof *writes);

    for (size_t i = 0; writes != NULL && i < commit->write_count; i++) {
        const struct version *version = salvaged_at(salvaged, writes[i].version, VERSION_HEADER);
        if (version != NULL && descriptor_of(version) == offset &&
            !add_word(committed, (uintptr_t)version))
            return false;
    }
    return true;
}

bool committed_list(const struct salvaged *salvaged, struct vector *committed)
{
    const struct version *const *versions = salvaged->versions.items;
    struct vector named = {NULL, 0, 0};
    bool fits = true;
    for (size_t i = 0; fits && i < salvaged->versions.count; i++)
        fits = descriptor_of(versions[i]) == 0 || add_word(&named, descriptor_of(versions[i]));

    vector_sort(&named, sizeof(uint64_t), compare_words);
    const uint64_t *offsets = named.items;
    for (size_t i = 0; fits && i < named.count; i++)
        fits =
            (i > 0 && offsets[i] == offsets[i - 1]) || add_writes(salvaged, offsets[i], committed);
    free(named.items);

    vector_sort(committed, sizeof(uint64_t), compare_words);
    return fits;
}

bool committed_has(const struct vector *committed, const struct version *version)
{
    const uint64_t address = (uintptr_t)version;
    return committed->count != 0 && bsearch(&address, committed->items, committed->count,
                                            sizeof address, compare_words) != NULL;
}
