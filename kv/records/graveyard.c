#include "records/graveyard.h"

static rkv_status find_or_add_graveyard(const struct op *op, struct index *index,
                                        struct index **graveyard)
{
    const rkv_store *store = op->store;
    if ((*graveyard = index_graveyard(store, index)) != NULL)
        return RKV_OK;
    TRY(index_create(op, index->map, index->kind, NULL, 0, false, graveyard));
    (*graveyard)->incarnation = store->shared->incarnation;
    atomic_store(&store->shared->has_graveyards, true);
    will_write(store, index);
    link_store(&index->graveyard, *graveyard, 0);
    return RKV_OK;
}

static rkv_status bury_at(const struct op *op, struct index *index, unsigned depth,
                          struct version *version)
{
    for (unsigned passed = 0; passed <= depth; passed++)
        TRY(find_or_add_graveyard(op, index, &index));
    if (atomic_load(&index->buried_until) < stamp_load(&version->died))
        atomic_store(&index->buried_until, stamp_load(&version->died));

    INVARIANT(B2, link_has(link_load(&version->previous), MARK_BURIED) &&
                      stamp_load(&version->died) != NEVER);
    const struct key key = key_hashed(op->store, version_key(version));
    struct place place;
    do
        TRY(index_find_writable(op, index, &key, true, &place));
    while (place.head == NULL && !slot_swing(op->store, &place, version));
    return place.head == NULL || place.head == version ? RKV_OK : RKV_BUSY;
}

rkv_status bury(const struct op *op, struct index *index, struct version *version, bool contested)
{
    will_write(op->store, version);
    (void)link_mark(&version->previous, MARK_BURIED); /* B2 */

    rkv_status status = RKV_BUSY;
    for (unsigned tries = 0; status == RKV_BUSY && tries < MOST_GRAVEYARDS; tries++)
        status = bury_at(op, index, (contested + tries) % MOST_GRAVEYARDS, version);
    return status;
}

rkv_status exhume(const struct op *op, const struct index *index, const struct version *version)
{
    for (struct index *graveyard = index_graveyard(op->store, index); graveyard != NULL;
         graveyard = index_graveyard(op->store, graveyard)) {
        const rkv_status status = index_unlink(op, graveyard, version, NULL);
        if (status != RKV_CONFLICT)
            TRY(status);
    }
    return RKV_OK;
}

rkv_status graveyards_read(const rkv_store *store, const struct index *index, const struct key *key,
                           uint64_t time, struct version **version)
{
    *version = NULL;
    for (struct index *graveyard = graveyard_for(store, index, time); graveyard != NULL;
         graveyard = graveyard_for(store, graveyard, time)) {
        struct place place;
        TRY(index_find(store, graveyard, key, &place));
        if (place.head != NULL && grave_is_visible(place.head, time)) {
            *version = place.head;
            return version_verify(store, place.head, index->map);
        }
    }
    return RKV_OK;
}
