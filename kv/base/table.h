/* Arrays that start in the engine header and grow into the heap without a lock. Entries never move.
 */
#ifndef KV_BASE_TABLE_H
#define KV_BASE_TABLE_H

#include "base/link.h"

#define TABLE_BLOCK_SIZE(block) ((size_t)65536 << (block))

struct array {
    struct table *table;
    void *first; /* the entries in the engine header */
    size_t first_count;
    size_t entry_size;
};

void *array_at_far(struct array array, uint64_t number);

static inline void *array_at(struct array array, uint64_t number)
{
    if (LIKELY(number < array.first_count))
        return (uint8_t *)array.first + number * array.entry_size;
    return array_at_far(array, number);
}

static inline uint64_t array_used(struct array array)
{
    return atomic_load(&array.table->used);
}

/* How a new block is to be had. */
enum {
    EXTEND_DURABLY = 1,  /* it is synced before it is linked */
    EXTEND_PROMPTLY = 2, /* RKV_BUSY, rather than a wait for another call */
    EXTEND_FROM_RESERVE =
        4,               /* if it is the first, and there is no other room; for one table only */
    EXTEND_IN_PLACE = 8, /* it may wait for other extenders, but not for a growth */
};

/* Takes one more entry into use. A new block is zeroed before it is linked. */
rkv_status array_extend(const rkv_store *store, struct array array, unsigned how, uint64_t *number);

/* For a table that nobody uses any more. */
void table_free(const rkv_store *store, struct table *table);

#endif
