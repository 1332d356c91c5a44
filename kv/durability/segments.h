/*
 * The journal as a stream of bytes. A "position" counts them, and only ever grows. The stream lies
 * in "segments", which are blocks of the heap; a table in the header says which holds what.
 *
 * This file only reads, and trusts nothing, so it serves salvage too.
 */
#ifndef KV_DURABILITY_SEGMENTS_H
#define KV_DURABILITY_SEGMENTS_H

#include "base/store.h"

struct journal_view {
    const uint8_t *base;
    uint64_t length; /* of the file */
    const struct journal_table *table;
};

struct segment {
    uint64_t offset;
    uint64_t size; /* 0 if there is none */
    uint64_t start;
};

enum {
    SEGMENT_SIZE_BITS = 24
};

static inline struct journal_view journal_view_of(const rkv_store *store)
{
    return (struct journal_view){store->base, atomic_load(store->length), &store->header->journal};
}

static inline uint64_t journal_key(const struct journal_view *journal)
{
    return ralloc_unseal(atomic_load(&journal->table->key));
}

static inline uint64_t journal_confirmed(const struct journal_view *journal)
{
    return ralloc_unseal(atomic_load(&journal->table->confirmed)) * FRAME_ALIGNMENT;
}

static inline uint64_t segment_end(struct segment segment)
{
    return segment.start + segment.size;
}

/* Whether each word of the table is sound, and each segment lies in the file. */
bool journal_table_is_intact(const struct journal_view *journal);

/* Each gives none for an entry that is unused or damaged. */
struct segment segment_at(const struct journal_view *journal, size_t entry);
struct segment segment_holding(const struct journal_view *journal, uint64_t position);

/* The positions that the segments span. Both are 0 if there is none. */
struct stretch {
    uint64_t start;
    uint64_t end;
};

struct stretch journal_stretch(const struct journal_view *journal);

/* Gives false if some of the bytes are in no segment. */
bool journal_read(const struct journal_view *journal, uint64_t position, void *bytes, size_t size);

#endif
