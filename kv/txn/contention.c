#include "txn/contention.h"

enum {
    CONFLICTS_FOR_KEYS = 3,
    CONFLICTS_FOR_MAPS = 6,
};

void contention_begin_run(struct contention *contention)
{
    if (LIKELY(contention->conflicts == 0))
        return;

    /* The lease grows without bound, but slowly: a body may itself be waiting for a writer. */
    if (contention->conflicts >= CONFLICTS_FOR_KEYS)
        contention->priority = priority_take(contention->store, &contention->claim,
                                             most(contention->quickest_ns, MILLISECOND) *
                                                 (2 + contention->conflicts - CONFLICTS_FOR_KEYS));
    contention->began_ns = now_ns();
}

static void claim_reads(struct claim *claim, const struct transaction *txn, bool whole_maps)
{
    const struct read_set *reads = &txn->reads;
    for (size_t i = 0; i < reads->capacity; i++) {
        const struct key_read *read = reads->keys[i];
        if (read != NULL && read->map != NULL && read->map->base != NULL)
            claim_key(claim, read->map->base, read->key);
    }
    for (const struct range_read *read = reads->ranges; read != NULL; read = read->next) {
        if (read->map->base != NULL)
            claim_range(claim, read->map->base, range_of(&read->range));
    }
    for (const struct txn_map *map = txn->maps; map != NULL; map = map->next) {
        if (map->was_read && map->base != NULL && (whole_maps || map->has_folded_reads))
            claim_range(claim, map->base, ALL_KEYS);
    }
}

void contention_end_run(struct contention *contention, const struct transaction *loser)
{
    if (contention->priority != 0)
        priority_release(contention->store, contention->priority);
    contention->priority = 0;
    if (LIKELY(loser == NULL))
        return;

    if (contention->conflicts++ == 0) {
        contention->claim = (struct claim){0};
        contention->quickest_ns = UINT64_MAX;
    } else {
        contention->quickest_ns = least(contention->quickest_ns, now_ns() - contention->began_ns);
    }
    if (contention->conflicts >= CONFLICTS_FOR_KEYS)
        claim_reads(&contention->claim, loser, contention->conflicts >= CONFLICTS_FOR_MAPS);
}
