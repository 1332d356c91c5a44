/*
 * Building and verifying versions.
 *
 *   V1  The checksum depends on the block's offset and on its superblock's salt, so neither stale
 *       bytes nor a user's value can pass as a version.
 *   V2  It is written after all else, and cleared before the block is freed.
 */
#ifndef KV_BASE_VERSION_H
#define KV_BASE_VERSION_H

#include "base/epoch.h"
#include "base/failure.h"
#include "base/key.h"

enum {
    LARGE_VERSION = 32768 /* bytes: beyond this, one read beats a fault for each page */
};

/* What a version is to hold. */
struct content {
    struct key key;
    const void *value;
    size_t value_size;
    uint16_t flags;
    struct index *index; /* with VERSION_HAS_INDEX */
    uint64_t deadline;   /* with VERSION_EXPIRES: milliseconds of the wall clock */
    bool spares_reserve; /* although it is a tombstone */
};

static inline struct key version_key(const struct version *version)
{
    return (struct key){version->bytes, version->key_size, 0};
}

_Static_assert(VERSION_EXPIRES == sizeof(uint64_t), "the flag is the size of a deadline");

static inline rkv_bytes version_value(const struct version *version)
{
    return (rkv_bytes){version->bytes + version->key_size,
                       version->value_size - (uint32_t)(version->flags & VERSION_EXPIRES)};
}

/* The bytes of its key and value, as a map's figures count them. */
static inline uint64_t version_bytes(const struct version *version)
{
    return version->key_size + version_value(version).size;
}

#define NO_DEADLINE (UINT64_C(1) << 62)

static inline uint64_t version_deadline(const struct version *version)
{
    uint64_t deadline = NO_DEADLINE;
    if (UNLIKELY(version->flags & VERSION_EXPIRES))
        memcpy(&deadline, version->bytes + version_bytes(version), sizeof deadline);
    return deadline;
}

static inline void content_set_deadline(struct content *content, uint64_t deadline)
{
    content->deadline = deadline;
    content->flags &= (uint16_t)~VERSION_EXPIRES;
    if (deadline != NO_DEADLINE)
        content->flags |= VERSION_EXPIRES;
}

static inline uint64_t content_size(const struct content *content)
{
    return content->key.size + content->value_size + (content->flags & VERSION_EXPIRES);
}

/* What a copy of a map's record would hold. The key is not hashed. */
static inline struct content version_content(const struct version *version)
{
    const rkv_bytes value = version_value(version);
    return (struct content){version_key(version),
                            value.data,
                            value.size,
                            version->flags & (VERSION_TOMBSTONE | VERSION_EXPIRES),
                            NULL,
                            .deadline = version_deadline(version)};
}

static inline uint64_t version_size(const struct version *version)
{
    return VERSION_HEADER + version->key_size + (uint64_t)version->value_size;
}

static inline pptr *version_index_link(struct version *version)
{
    return (pptr *)((uint8_t *)version + INDEX_LINK_OFFSET);
}

/* Whether it is a record, and not a tombstone or NULL. */
static inline bool version_is_live(const struct version *version)
{
    return version != NULL && (version->flags & VERSION_TOMBSTONE) == 0;
}

/* Whether it is a record that has not expired by `wall_ms`. */
static inline bool version_is_present_at(const struct version *version, uint64_t wall_ms)
{
    return version_is_live(version) && version_deadline(version) > wall_ms;
}

/* The same for now. Only a record with a deadline pays for reading the clock. */
static inline bool version_is_present(const struct version *version)
{
    return version_is_live(version) && (LIKELY((version->flags & VERSION_EXPIRES) == 0) ||
                                        version_deadline(version) > wall_clock_ms());
}

/* Its share of a digest. */
static inline uint64_t version_weight(const struct version *version)
{
    return version_is_live(version) ? atomic_load(&version->checksum) : 0;
}

static inline uint64_t stamp_load(const _Atomic uint64_t *stamp)
{
    return ralloc_unseal(atomic_load(stamp));
}

static inline void stamp_store(_Atomic uint64_t *stamp, uint64_t time)
{
    atomic_store_explicit(stamp, ralloc_seal(time), memory_order_release);
}

static inline void version_read_ahead(const rkv_store *store, const struct version *version,
                                      uint64_t size)
{
    if (UNLIKELY(size > LARGE_VERSION))
        ralloc_read_ahead(store->heap, version, size);
}

/* For `payload` bytes of key and value. An `urgent` one may dip into the reserve. */
rkv_status version_allocate(const struct op *op, uint64_t payload, bool urgent,
                            struct version **version);

/* The same, and makes room for the note of its deadline. */
COLD rkv_status version_allocate_expiring(const struct op *op, uint64_t payload,
                                          struct version **version);

static inline rkv_status version_allocate_for(const struct op *op, const struct content *content,
                                              struct version **version)
{
    if (UNLIKELY(content->flags & VERSION_EXPIRES))
        return version_allocate_expiring(op, content_size(content), version);
    const bool urgent = (content->flags & VERSION_TOMBSTONE) != 0 && !content->spares_reserve;
    return version_allocate(op, content_size(content), urgent, version);
}

/* Writes all that the checksum covers. */
void version_set_content(struct version *version, uint32_t map, const struct content *content);

/* Writes the checksum of one that has all else. */
void version_seal(const rkv_store *store, struct version *version);

void version_fill(const rkv_store *store, struct version *version, uint32_t map,
                  const struct content *content, uint64_t born);
void version_free(const struct op *op, struct version *version);

/* The salt that would make the checksum hold. All of version_size() must be readable. */
uint64_t version_implied_salt(const struct version *version, uint64_t offset);

/* Whether these are the bytes of a version, given what the descriptors say of the block. */
bool version_is_intact(const struct version *version, uint64_t offset, ralloc_block block);

/* Gives RKV_CORRUPT unless it is an intact version of `map`. Safe for any address. */
rkv_status version_verify(const rkv_store *store, const struct version *version, uint32_t map);

/* The same, for one whose value will not reach the user: it spares the checksum of a version that
 * was born since the open. */
rkv_status version_verify_if_old(const rkv_store *store, const struct version *version,
                                 uint32_t map);

#endif
