/*
 * Writing the journal. Its segments form a ring: when the stream comes to their end, the oldest
 * takes the next stretch if the last checkpoint has passed it, and otherwise one is added. So the
 * journal starts empty, and grows with the rate of writes. A closed store has none.
 *
 *   J1  A segment's descriptors and the file's length are durable before its entry is stored, and
 *       the entry before a frame is written there.
 *   J2  A segment is reused or freed only once a durable checkpoint lies past its end.
 *   J3  Positions are never used twice under one key, even if a frame was never finished. So
 *       what an earlier lap has left never passes for a frame, and neither does a user's value.
 *   J6  Once a frame is durable the table says so, though that is not synced. So damage to the last
 *       frame is seldom taken for an unfinished write.
 *
 * All who change it hold the flush lock, or have the file to themselves.
 */
#ifndef KV_DURABILITY_JOURNAL_H
#define KV_DURABILITY_JOURNAL_H

#include "durability/segments.h"

/* A file of format 1 has none, and its table may hold anything. */
static inline bool has_journal(const rkv_store *store)
{
    return ralloc_engine_format(store->heap) >= FORMAT_WITH_JOURNAL;
}

/* Bytes of frames after which a checkpoint is due. That may write the whole file, so the journal
 * grows with the file to keep its cost for each write bounded. */
uint64_t journal_limit(const rkv_store *store);

/* A larger frame would cost about what a checkpoint does. */
static inline uint64_t journal_frame_limit(const rkv_store *store)
{
    return journal_limit(store) / 2;
}

/* The position of the last checkpoint. */
static inline uint64_t journal_tail(const rkv_store *store)
{
    return store->header->slots[store->shared->slot].position;
}

/* Moves the head on by `size` bytes. Any failure but RKV_IO only says that there is no room. */
rkv_status journal_claim(rkv_store *store, uint64_t size);

/* Fills what was claimed at `head`, and makes it durable. It fails likewise. */
rkv_status journal_write(rkv_store *store, uint64_t head, const void *bytes, uint64_t size);

/* Frees the segments that end at or before `position`, and that J2 lets go. */
void journal_free_before(rkv_store *store, uint64_t position);

/* Drops an entry, or all of them, and frees nothing. They store only where a word changes. */
void journal_drop_entry(struct journal_table *table, size_t entry);
void journal_table_init(struct journal_table *table);

#endif
