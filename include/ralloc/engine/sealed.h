/* Sealed words: 56 bits of value above 8 check bits. They sort as their values do. Zero is not
 * sealed, and neither is a sealed word with one byte changed. */
#ifndef RALLOC_ENGINE_SEALED_H
#define RALLOC_ENGINE_SEALED_H

#include <stdbool.h>
#include <stdint.h>

static inline uint8_t ralloc_fold(uint64_t word)
{
    word ^= word >> 32;
    word ^= word >> 16;
    return (uint8_t)(word ^ word >> 8);
}

static inline uint64_t ralloc_seal(uint64_t value)
{
    return value << 8 | (uint8_t)(ralloc_fold(value << 8) ^ 0xa5);
}

static inline bool ralloc_is_sealed(uint64_t word)
{
    return ralloc_fold(word) == 0xa5;
}

static inline uint64_t ralloc_unseal(uint64_t word)
{
    return word >> 8;
}

#endif
