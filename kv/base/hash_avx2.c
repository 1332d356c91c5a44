/* On x86-64 the build compiles this file alone for AVX2, and xxHash then takes its wider path. */
#include "base/key.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

uint64_t hash_bytes_avx2(const void *bytes, size_t size, uint64_t seed)
{
    return XXH3_64bits_withSeed(bytes, size, seed);
}
