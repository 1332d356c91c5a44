/*
 * A map's counts of records and bytes. They are split into stripes, so that writers do not share a
 * cache line, and stay exact although a writer dies.
 *
 *   I1  A write claims a stripe, notes in its epoch slot what that must come to, stores it, and
 *       lets the stripe go. Each step can be repeated, so a reaper can take it up.
 *   I2  Nobody waits for a stripe. If all are claimed, by threads that have stopped just there, a
 *       write adds to the last one by CAS instead. Only a death in that can lose its change.
 */
#ifndef KV_INDEX_COUNTS_H
#define KV_INDEX_COUNTS_H

#include "index/root.h"

/* For the write of `version`, while its op names that. */
void counts_change(const struct op *op, struct index *index, const struct version *version,
                   uint64_t records, uint64_t bytes);

/* Notes that `version` has replaced `old`, which may be NULL. */
static inline void index_count(const struct op *op, struct index *index, const struct version *old,
                               const struct version *version)
{
    const uint64_t added = version_is_live(version) ? version_bytes(version) : 0;
    const uint64_t removed = version_is_live(old) ? version_bytes(old) : 0;
    const int records = version_is_live(version) - version_is_live(old);
    if (records != 0 || added != removed)
        counts_change(op, index, version, (uint64_t)(int64_t)records, added - removed);
}

/* The sums modulo 2^56. Gives false if a count is damaged. */
bool index_sums(const struct index *index, uint64_t *records, uint64_t *bytes);

/* The same for showing: a sum that a race has left below zero reads as zero. */
bool index_counts(const struct index *index, uint64_t *records, uint64_t *bytes);

/* Fills in the map's kind and figures. */
rkv_status index_measure(const rkv_store *store, const struct index *index, rkv_map_stats *stats);

#endif
