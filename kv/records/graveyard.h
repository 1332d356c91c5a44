/*
 * Graveyards keep deleted records for old snapshots, out of the way of new readers. The idea is
 * LeanStore's (Alhomssi and Leis, 2023). A graveyard is a second index of its map, and its slots
 * link to versions that have died. It holds one for each key, so it may have a graveyard itself.
 *
 *   B1  A tombstone leaves the index only once each record behind it that a snapshot sees is
 *       buried. So a snapshot that looks in the index and then in the graveyards misses none.
 *   B2  A version is marked before it is buried, by an op that has seen a snapshot see it. It is
 *       not freed until that op has ended (R2), so whoever frees it finds the mark.
 *   B3  Graveyards hold nothing that outlives the snapshots. Recovery drops them.
 *
 * The caller is inside an op.
 */
#ifndef KV_RECORDS_GRAVEYARD_H
#define KV_RECORDS_GRAVEYARD_H

#include "records/chain.h"

enum {
    MOST_GRAVEYARDS = 2 /* of a map; beyond that, a key's tombstone stays in the index */
};

/* For a holder of the right to splice. Gives RKV_BUSY if each graveyard has the key already.
 *
 * A burial makes every snapshot from before that death consult the graveyard. If more than the
 * oldest are, it is `contested`, and tries the second first. So brief snapshots seldom have to step
 * over the many graves of an old one. */
rkv_status bury(const struct op *op, struct index *index, struct version *version, bool contested);

/* Takes it out of the index's graveyards, if it is there. */
rkv_status exhume(const struct op *op, const struct index *index, const struct version *version);

/* The next graveyard after `index` that may hold what a snapshot at `time` sees, or NULL. */
static inline struct index *graveyard_for(const rkv_store *store, const struct index *index,
                                          uint64_t time)
{
    struct index *graveyard = index_graveyard(store, index);
    while (UNLIKELY(graveyard != NULL) && atomic_load(&graveyard->buried_until) <= time)
        graveyard = index_graveyard(store, graveyard);
    return graveyard;
}

static inline bool grave_is_visible(const struct version *grave, uint64_t time)
{
    return stamp_load(&grave->born) <= time && time < stamp_load(&grave->died);
}

/* Sets `*version` to the verified record that a snapshot at `time` sees there, or to NULL. */
rkv_status graveyards_read(const rkv_store *store, const struct index *index, const struct key *key,
                           uint64_t time, struct version **version);

#endif
