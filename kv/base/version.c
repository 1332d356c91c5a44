#include "base/version.h"

#include "base/deadlines.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

/* The checksum is one-to-one in the salt, so that salvage can do without the descriptors. */
#define SPREAD   UINT64_C(0x9e3779b97f4a7c15)
#define UNSPREAD UINT64_C(0xf1de83e19937733d)
_Static_assert(SPREAD *UNSPREAD == 1, "inverses modulo 2^64");

static uint64_t fold(uint64_t word)
{
    return word ^ word >> 32;
}

static inline uint64_t placed_hash(const struct version *version, uint64_t size, uint64_t offset)
{
    const size_t unsummed = offsetof(struct version, map);
    const uint8_t *summed = (const uint8_t *)version + unsummed;
    size -= unsummed;
    return (size <= LONG_INPUT ? XXH3_64bits(summed, size) : hash_bytes(summed, size, 0)) ^
           offset * SPREAD;
}

static inline uint64_t checksum_of(const struct version *version, uint64_t size, uint64_t offset,
                                   uint64_t salt)
{
    return fold(fold(placed_hash(version, size, offset) ^ salt) * SPREAD);
}

uint64_t version_implied_salt(const struct version *version, uint64_t offset)
{
    return fold(fold(atomic_load(&version->checksum)) * UNSPREAD) ^
           placed_hash(version, version_size(version), offset);
}

rkv_status version_allocate(const struct op *op, uint64_t payload, bool urgent,
                            struct version **version)
{
    const size_t size = round_up(VERSION_HEADER + payload, VERSION_ALIGNMENT);
    *version = ralloc_cache_malloc(op->cache, size);
    if (UNLIKELY(*version == NULL) && urgent)
        *version = ralloc_cache_malloc_urgent(op->cache, size);
    if (UNLIKELY(*version == NULL))
        return allocation_failure();
    will_write(op->store, *version);
    will_write(op->store, (uint8_t *)*version + size - 1);
    version_read_ahead(op->store, *version, size);
    ralloc_prefetch(op->store->heap, *version, size < 4 * LINE ? size : 4 * LINE);
    return RKV_OK;
}

rkv_status version_allocate_expiring(const struct op *op, uint64_t payload,
                                     struct version **version)
{
    TRY(version_allocate(op, payload, false, version));
    const rkv_status status = deadline_prepare(op, *version);
    if (status != RKV_OK) {
        version_free(op, *version);
        *version = NULL;
    }
    return status;
}

void version_seal(const rkv_store *store, struct version *version)
{
    /* Persist order (V2): with a stale `born` beside it, a checksum would revive an old time. */
    const uint64_t salt = ralloc_inspect(store->heap, version).salt;
    atomic_store_explicit(
        &version->checksum,
        checksum_of(version, version_size(version), offset_of(store, version), salt),
        memory_order_release);
    flush_lines(store, version, version_size(version));
}

void version_set_content(struct version *version, uint32_t map, const struct content *content)
{
    version->map = map;
    version->value_size = (uint32_t)(content_size(content) - content->key.size);
    version->key_size = (uint16_t)content->key.size;
    version->flags = content->flags;
    memcpy(version->bytes, content->key.bytes, content->key.size);
    if (content->value_size != 0)
        memcpy(version->bytes + content->key.size, content->value, content->value_size);
    if (UNLIKELY(content->flags & VERSION_EXPIRES))
        memcpy(version->bytes + version_bytes(version), &content->deadline, sizeof(uint64_t));
    if (UNLIKELY(content->flags & VERSION_HAS_INDEX))
        link_store(version_index_link(version), content->index, 0);
}

void version_fill(const rkv_store *store, struct version *version, uint32_t map,
                  const struct content *content, uint64_t born)
{
    stamp_store(&version->born, born);
    stamp_store(&version->died, NEVER);
    version_set_content(version, map, content);
    version_seal(store, version);
}

void version_free(const struct op *op, struct version *version)
{
    will_write(op->store, version);
    atomic_store_explicit(&version->checksum, 0, memory_order_release);
    ralloc_cache_free(op->cache, version);
}

/* Its size, or 0 if the block cannot be a version. */
static inline uint64_t shaped_size(const struct version *version, ralloc_block block)
{
    if (block.size < VERSION_HEADER || block.size % VERSION_ALIGNMENT != 0)
        return 0;
    const uint64_t size =
        VERSION_HEADER + LOAD_ONCE(version->key_size) + (uint64_t)LOAD_ONCE(version->value_size);
    return size <= block.size && ralloc_is_sealed(atomic_load(&version->born)) ? size : 0;
}

__attribute__((flatten)) bool version_is_intact(const struct version *version, uint64_t offset,
                                                ralloc_block block)
{
    const uint64_t size = shaped_size(version, block);
    return size != 0 &&
           atomic_load(&version->checksum) == checksum_of(version, size, offset, block.salt);
}

__attribute__((flatten)) rkv_status version_verify(const rkv_store *store,
                                                   const struct version *version, uint32_t map)
{
    const ralloc_block block = ralloc_inspect(store->heap, version);
    version_read_ahead(store, version, block.size);
    if (LIKELY(version_is_intact(version, offset_of(store, version), block) && version->map == map))
        return RKV_OK;
    return fail_damaged(store, "the record", version);
}

rkv_status version_verify_if_old(const rkv_store *store, const struct version *version,
                                 uint32_t map)
{
    if (shaped_size(version, ralloc_inspect(store->heap, version)) != 0 &&
        stamp_load(&version->born) > store->opened_at && version->map == map)
        return RKV_OK;
    return version_verify(store, version, map);
}
