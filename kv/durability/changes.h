/*
 * Change logs: how a flush learns which versions were born and which died since the last one. A
 * write only notes their offsets in its epoch slot, and copies nothing.
 *
 *   N1  A slot has a log for each low bit of `born`. Once a flush has awaited the writes under way
 *       (X3), the logs of its time's bit are all its own, and it empties them.
 *   N2  A log lists each change once, or else says that it has lost some. It is given up if it
 *       grows too long, if there is no room, and by a reaper, who cannot tell what was noted.
 *   N3  A block's births and deaths alternate. Where they do not cancel out, its version is visible
 *       at one of the two flushes, and so stays in place (R3). No other block is ever read.
 */
#ifndef KV_DURABILITY_CHANGES_H
#define KV_DURABILITY_CHANGES_H

#include "base/retire.h"
#include "base/vector.h"

#define CHANGES_LOST UINT64_MAX

enum {
    CHANGE_BIRTH = 1 /* added to a version's offset; without it, that is a death */
};

/* Gives the log a new chunk, or gives the log up and returns NULL. */
COLD struct chunk *change_log_extend(const struct op *op, struct change_log *log);

static inline uint64_t frame_birth_size(const struct version *version)
{
    return sizeof(struct frame_birth) + version_size(version) - VERSION_HEADER;
}

/* For a write that was `born` then, while its op still names it. `old` may be NULL. */
static inline void changes_note(const struct op *op, uint64_t born, const struct version *old,
                                const struct version *version)
{
    struct change_log *log = &op->slot->changes[born % 2];
    if (log->bytes == CHANGES_LOST)
        return;
    struct chunk *chunk =
        chunk_at(op->store, atomic_load_explicit(&log->newest, memory_order_relaxed));
    if (UNLIKELY(chunk == NULL || chunk->count + 2 > CHUNK_ENTRIES || op->resumed) &&
        (chunk = change_log_extend(op, log)) == NULL)
        return;

    INVARIANT(N1, born > atomic_load(&op->store->shared->durable));
    INVARIANT(N2, !op->resumed);
    if (version_is_live(old)) {
        chunk->entries[chunk->count++] = offset_of(op->store, old);
        log->bytes += sizeof(uint64_t);
    }
    if (version_is_live(version)) {
        chunk->entries[chunk->count++] = offset_of(op->store, version) + CHANGE_BIRTH;
        log->bytes += frame_birth_size(version);
    }
}

/* The rest is for the flush of `time`. */

/* Fills `changes` with the entries that do not cancel out, in file order. The caller frees it.
 * Gives false if some were lost, or memory is short. */
bool changes_collect(const rkv_store *store, uint64_t time, struct vector *changes);

void changes_discard(rkv_store *store, uint64_t time);

/* For a store that nobody uses: whether no log holds a block. */
bool changes_are_freed(const rkv_store *store);

#endif
