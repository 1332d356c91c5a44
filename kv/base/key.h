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

/* The order of an index: a hash map's is by hash first. A bound whose bytes are NULL is open, and
 * comes after every key. */
static inline int key_order(rkv_kind kind, struct key a, struct key b)
{
    if (UNLIKELY(a.bytes == NULL || b.bytes == NULL))
        return (a.bytes == NULL) - (b.bytes == NULL);
    if (kind == RKV_HASH && a.hash != b.hash)
        return a.hash < b.hash ? -1 : 1;
    return key_compare(a, b);
}

/* The keys in [from, to), in the order of an index. */
struct key_range {
    struct key from;
    struct key to;
};

#define OPEN_BOUND ((struct key){NULL, 0, 0})
#define ALL_KEYS   ((struct key_range){key_of(NULL, 0), OPEN_BOUND})

static inline bool range_holds_key(rkv_kind kind, struct key_range range, struct key key)
{
    return key_order(kind, range.from, key) <= 0 && key_order(kind, key, range.to) < 0;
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

/* The first eight bytes of what key_order() compares. */
static inline uint64_t key_rank(rkv_kind kind, struct key key)
{
    return key.bytes == NULL ? UINT64_MAX : kind == RKV_HASH ? key.hash : key_prefix(key, 0);
}

/* Tells the keys of all maps apart, but for one pair in 2^64. */
static inline uint64_t key_fingerprint(uint32_t map, struct key hashed)
{
    return hashed.hash + map * UINT64_C(0x9e3779b97f4a7c15);
}

#endif
