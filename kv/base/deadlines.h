/*
 * Where to look for expired records. Each superblock has a "note" of the earliest deadline among
 * the records that start in it, and the store has one for all. A store with no deadlines has none.
 *
 *   A1  A write lowers both notes once its record is linked. So a note may be too early, but is
 *       never too late, unless the table says that it is lost.
 *   A2  Only a survey raises a note. It flags the note, reads the records, and replaces the flagged
 *       note by CAS. A write clears the flag, so that CAS fails if it could have missed one.
 *   A3  Notes are not made durable. Recovery drops them, and marks the table as lost.
 */
#ifndef KV_BASE_DEADLINES_H
#define KV_BASE_DEADLINES_H

#include "base/version.h"

typedef _Atomic uint64_t deadline_note;

enum {
    NOTED_SHIFT = 16 /* of the size of a superblock */
};

/* False if no record has had a deadline since the last recovery. */
bool deadlines_exist(const rkv_store *store);

/* Makes sure that the block's superblock has a note. */
rkv_status deadline_prepare(const struct op *op, const void *block);

/* A1, for such a block. */
COLD void deadline_note_block(const rkv_store *store, const void *block, uint64_t deadline);

static inline void deadline_note_version(const rkv_store *store, const struct version *version)
{
    if (UNLIKELY(version->flags & VERSION_EXPIRES))
        deadline_note_block(store, version, version_deadline(version));
}

/* The note of a superblock, or NULL. */
deadline_note *deadline_note_of(const rkv_store *store, uint64_t superblock);

/* NO_DEADLINE if there is none. `note` may be NULL. */
uint64_t noted_deadline(const deadline_note *note);

/* A2, for one surveyor at a time. The first gives what the second needs as `flagged`. */
uint64_t survey_begin(deadline_note *note);
void survey_end(deadline_note *note, uint64_t flagged, uint64_t earliest);

/* The rest is for a first open, and for the trace. */

/* A block of notes, or NULL if there is none or its link is damaged. */
deadline_note *deadline_block(const rkv_store *store, unsigned block);

/* A3. It frees nothing. */
void deadlines_drop(const rkv_store *store, bool has_deadlines);

/* Marks the table as lost if one of its links is damaged. */
void deadlines_check(const rkv_store *store);

#endif
