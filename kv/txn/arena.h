/* The process memory of one transaction, which is all freed at once. */
#ifndef KV_TXN_ARENA_H
#define KV_TXN_ARENA_H

#include "base/key.h"

/* A small transaction needs no more than `first`. */
struct arena {
    struct arena_page *pages;
    uint8_t *free;
    size_t free_size;
    alignas(8) uint8_t first[4096];
};

void arena_init(struct arena *arena);
void arena_free(struct arena *arena);

/* Aligned to 8 bytes. NULL if memory runs out. */
void *arena_allocate(struct arena *arena, size_t size);

/* A copy of a key or of a bound, which may be replaced many times. It starts as zeros, and must not
 * move. */
struct held_key {
    struct key key;
    uint8_t *room; /* or NULL, while `first` is enough */
    size_t capacity;
    uint8_t first[24];
};

/* With `after` it holds the least key beyond `key`: that with a zero byte more. If memory runs out
 * it gives false, and changes nothing. */
bool hold_key(struct held_key *held, struct arena *arena, struct key key, bool after);

struct held_range {
    struct held_key from;
    struct held_key to;
};

static inline struct key_range range_of(const struct held_range *held)
{
    return (struct key_range){held->from.key, held->to.key};
}

#endif
