/* Reading one key, now or at a pinned time. The caller is inside an op. */
#ifndef KV_RECORDS_READ_H
#define KV_RECORDS_READ_H

#include "records/chain.h"

rkv_status read_behind(const rkv_store *store, const pptr *slot, uint64_t time,
                       struct version **version);

/* Moves `*version` from a verified head, met at `slot` as for version_stamp(), to the version
 * visible at `time`. That is verified, and may be a tombstone or NULL. */
static inline rkv_status read_visible(const rkv_store *store, const pptr *slot, uint64_t time,
                                      struct version **version)
{
    return LIKELY(stamp_load(&(*version)->born) <= time) ? RKV_OK
                                                         : read_behind(store, slot, time, version);
}

static inline rkv_status read_key(const rkv_store *store, struct index *index,
                                  const struct key *key, uint64_t time, struct version **version)
{
    struct place place;
    TRY(index_find(store, index, key, &place));
    *version = place.head;
    if (place.head == NULL)
        return RKV_OK;
    TRY(version_verify(store, place.head, index->map));
    return read_visible(store, place.slot, time, version);
}

/* Sets `*record` to the key's verified record now, or to NULL. One that has expired may have been
 * renewed before the clock was read, so it counts as absent only if it is still the newest. */
static inline rkv_status read_present(const rkv_store *store, struct index *index,
                                      const struct key *key, struct version **record)
{
    for (const struct version *expired = NULL;; expired = *record) {
        TRY(read_key(store, index, key, NOW, record));
        if (LIKELY(version_is_present(*record)))
            return RKV_OK;
        if (!version_is_live(*record) || *record == expired)
            break;
    }
    *record = NULL;
    return RKV_OK;
}

#endif
