/*
 * Retiring: putting a block on the epoch slot's lists, from which records/reclaim.c frees it when
 * safe.
 *
 *   Q1  A chunk is taken off one list before it is changed or put on another. So a death may leak
 *       the chunk in hand, but leaves no block listed twice, and none that is free.
 *   Q2  The tail of a queue that is not empty is its last chunk, or after a death the one before.
 */
#ifndef KV_BASE_RETIRE_H
#define KV_BASE_RETIRE_H

#include "base/version.h"

/* An entry is a block's offset, plus one of these kinds, plus perhaps RETIRED_UNLINKED. */
enum {
    RETIRED_NODE = 0, /* any block that only running ops can still need */
    RETIRED_VERSION = 1,
    RETIRED_INDEX = 2, /* an empty index, with all its nodes */
    RETIRED_GRAVE = 3, /* a version that no snapshot sees, but that may be in a graveyard */
    RETIRED_KIND = 3,
    RETIRED_UNLINKED = 4, /* no op or snapshot that begins now can reach it */
    RETIRED_FLAGS = 7,
};

enum {
    CHUNK_ENTRIES = 125,
    CHUNK_BATCH = CHUNK_ENTRIES - 8, /* reclaiming starts here, so a write seldom fills a chunk */
    CHUNK_BATCH_BYTES = 256 * 1024,
};

struct chunk {
    uint64_t next;
    uint64_t stamp; /* an epoch while it waits, a flush's time while it is held */
    uint64_t count;
    uint64_t entries[CHUNK_ENTRIES];
};

_Static_assert(sizeof(struct chunk) == 1024, "a chunk fills its size class");

static inline void *entry_block(const rkv_store *store, uint64_t entry)
{
    return address_of(store, entry & ~(uint64_t)RETIRED_FLAGS);
}

static inline bool is_retired_version(uint64_t entry)
{
    return (entry & RETIRED_KIND) == RETIRED_VERSION || (entry & RETIRED_KIND) == RETIRED_GRAVE;
}

/* For the statistics. Nodes are not measured. */
static inline uint64_t retired_size(const void *block, uint64_t entry)
{
    return is_retired_version(entry) ? version_size(block) : LINE;
}

void queue_push(const rkv_store *store, struct queue *queue, struct chunk *chunk);
struct chunk *queue_pop(const rkv_store *store, struct queue *queue);

static inline struct chunk *chunk_at(const rkv_store *store, uint64_t offset)
{
    return offset != 0 ? address_of(store, offset) : NULL;
}

/* Gives the epoch slot a new open chunk. An `urgent` one may come from the reserve. */
COLD rkv_status retire_open_chunk(const struct op *op, bool urgent);

/* A write calls this first, so that it fails before it has changed anything. */
static inline rkv_status retire_prepare(const struct op *op, bool urgent)
{
    return LIKELY(op->slot->open != 0) ? RKV_OK : retire_open_chunk(op, urgent);
}

/* Cannot fail: with no room at all, the block is left for a collection. */
void retire(const struct op *op, const void *block, unsigned kind);

/* For a block that no other op can reach. */
void free_or_retire(const struct op *op, void *block);

/* The same for a version that was never linked. */
void version_discard(const struct op *op, struct version *version);

/* Makes the lists of an epoch slot whose holder died fit for use. */
void retired_mend(const struct op *op);

#endif
