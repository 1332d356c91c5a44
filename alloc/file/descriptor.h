/*
 * A descriptor's identity: what its superblock holds.
 *
 *   DE1 An identity checks itself and names its own superblock, so damage gives KIND_NONE and never
 *       another size, and a table can be recognised without the header.
 *   DE2 `shape` is zero while the other words change. So a crash leaves the old identity, the new
 *       one or a blank; anything else is damage.
 */
#ifndef RALLOC_FILE_DESCRIPTOR_H
#define RALLOC_FILE_DESCRIPTOR_H

#include "file/format.h"

struct identity {
    uint32_t kind;
    uint32_t
        extent; /* superblocks: a KIND_LARGE block's length, or else the way back to the head */
    uint64_t salt;
};

#define SHAPE_SUPERBLOCK_SHIFT 40

/* The kind is there twice, so that a free can trust it after reading this word alone. */
static inline uint64_t shape_of(uint32_t superblock, struct identity identity)
{
    return superblock * (UINT64_C(1) << SHAPE_SUPERBLOCK_SHIFT) | (uint64_t)identity.extent << 16 |
           (identity.kind ^ 0xff) << 8 | identity.kind;
}

/* Relaxed: whoever holds a block has been handed its identity with it, and other readers get one
 * that passes its check or none. */
static inline struct identity identity_read(const struct descriptor *descriptor,
                                            uint32_t superblock)
{
    const uint64_t shape = peek(&descriptor->shape);
    const uint64_t salt = peek(&descriptor->salt);
    if (__builtin_expect((shape * GOLDEN ^ salt) != peek(&descriptor->check), 0) ||
        __builtin_expect(shape >> SHAPE_SUPERBLOCK_SHIFT != superblock, 0))
        return (struct identity){0};
    return (struct identity){(uint8_t)shape, (shape >> 16) % MAX_SUPERBLOCKS, salt};
}

/* The releases keep the stores in the order of DE2; they share a cache line and a sector. */
static inline void identity_write(struct descriptor *descriptor, uint32_t superblock,
                                  struct identity identity)
{
    const uint64_t shape = shape_of(superblock, identity);
    const uint64_t check = shape * GOLDEN ^ identity.salt;
    if (peek(&descriptor->shape) == shape && peek(&descriptor->salt) == identity.salt &&
        peek(&descriptor->check) == check)
        return;

    poke(&descriptor->shape, 0);
    atomic_store_explicit(&descriptor->salt, identity.salt, memory_order_release);
    atomic_store_explicit(&descriptor->check, check, memory_order_release);
    atomic_store_explicit(&descriptor->shape, shape, memory_order_release);
}

static inline bool is_blank(const struct descriptor *descriptor)
{
    return peek(&descriptor->shape) == 0;
}

/* Freed, or never used. */
static inline bool is_vacant(const struct descriptor *descriptor, uint32_t superblock)
{
    return is_blank(descriptor) || identity_read(descriptor, superblock).kind == KIND_FREE;
}

static inline uint64_t salt_from(uint64_t random)
{
    const uint64_t bits = random >> 24;
    return bits << 24 | ((bits ^ bits >> 19) + 1) * GOLDEN >> 40;
}

#endif
