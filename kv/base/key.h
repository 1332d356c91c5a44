/* Keys, their order and their hashes. */
#ifndef KV_BASE_KEY_H
#define KV_BASE_KEY_H

#include "base/store.h"

#include <string.h>

struct key {
    const uint8_t *bytes; /* never NULL */
    size_t size;
    uint64_t hash; /* set only by key_hashed() */
};

enum {
    LONG_INPUT = 240 /* bytes: beyond this, XXH3 works with vectors */
};

/* XXH3, with the widest vectors that the processor has. All give the same result. */
uint64_t hash_bytes(const void *bytes, size_t size, uint64_t seed);

/* Only for a processor that has AVX2. */
uint64_t hash_bytes_avx2(const void *bytes, size_t size, uint64_t seed);

static inline struct key key_of(const void *bytes, size_t size)
{
    return (struct key){size != 0 ? bytes : "", size, 0};
}

static inline struct key key_hashed(const rkv_store *store, struct key key)
{
    key.hash = hash_bytes(key.bytes, key.size, store->seed);
    return key;
}

static inline int key_compare(struct key a, struct key b)
{
    const int order = memcmp(a.bytes, b.bytes, a.size < b.size ? a.size : b.size);
    return order != 0 ? order : (a.size > b.size) - (a.size < b.size);
}

static inline bool key_equal(struct key a, struct key b)
{
    return a.size == b.size && memcmp(a.bytes, b.bytes, b.size) == 0;
}

/* How many bytes the two start with in common. */
static inline size_t key_common(struct key a, struct key b)
{
    size_t common = 0;
    while (common < a.size && common < b.size && a.bytes[common] == b.bytes[common])
        common++;
    return common;
}

/* Eight bytes from `skip` on, as a number. Keys whose numbers differ sort as those do. */
static inline uint64_t key_prefix(struct key key, size_t skip)
{
    uint64_t prefix = 0;
    if (LIKELY(key.size >= skip + sizeof prefix))
        memcpy(&prefix, key.bytes + skip, sizeof prefix);
    else if (key.size > skip)
        memcpy(&prefix, key.bytes + skip, key.size - skip);
    return __builtin_bswap64(prefix);
}

#endif
