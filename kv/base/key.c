#include "base/key.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

_Static_assert(XXH_VERSION_NUMBER >= 800, "XXH3's output is fixed from xxHash 0.8.0 on");

uint64_t hash_bytes(const void *bytes, size_t size, uint64_t seed)
{
#ifdef __x86_64__
    if (UNLIKELY(size > LONG_INPUT) && __builtin_cpu_supports("avx2"))
        return hash_bytes_avx2(bytes, size, seed);
#endif
    return XXH3_64bits_withSeed(bytes, size, seed);
}
