#include "maps/optimistic.h"

#if defined(__has_feature)
#if __has_feature(thread_sanitizer)
#define RACES_ARE_CHECKED
#endif
#endif

#if defined(RACES_ARE_CHECKED) || defined(__SANITIZE_THREAD__)
void AnnotateIgnoreReadsBegin(const char *file, int line);
void AnnotateIgnoreReadsEnd(const char *file, int line);
#define racy_reads_begin() AnnotateIgnoreReadsBegin(__FILE__, __LINE__)
#define racy_reads_end()   AnnotateIgnoreReadsEnd(__FILE__, __LINE__)
#else
#define racy_reads_begin() ((void)0)
#define racy_reads_end()   atomic_thread_fence(memory_order_acquire)
#endif

enum {
    TRIES = 3
};

static inline void begin_speculating(void)
{
    is_speculating = true;
    racy_reads_begin();
}

/* Memory order: all the reads come before the next load of the epoch. */
static inline void end_speculating(void)
{
    racy_reads_end();
    is_speculating = false;
}

/* O3. Whether it is an intact version of the key, and has its time. Safe for any address. */
static inline bool copy_value(const rkv_store *store, const struct version *version, uint32_t map,
                              const struct key *key, struct value_copy *copy)
{
    prefetch(version, VERSION_PREFETCH);
    const ralloc_block block = ralloc_inspect(store->heap, version);
    const uint64_t before_value = VERSION_HEADER + key->size;
    if (UNLIKELY(block.size < before_value))
        return false;
    const uint32_t size = LOAD_ONCE(version->value_size);
    if (UNLIKELY(size > least(block.size - before_value, sizeof copy->bytes) ||
                 stamp_load(&version->born) > NOW || version->map != map ||
                 !key_equal(version_key(version), *key) ||
                 !version_is_intact(version, offset_of(store, version), block)))
        return false;

    copy->size = size;
    copy->flags = version->flags;
    memcpy(copy->bytes, version->bytes + key->size, size);
    return size >= (copy->flags & VERSION_EXPIRES);
}

static __attribute__((noinline)) rkv_status search(const rkv_store *store, struct index *index,
                                                   const struct key *key, struct value_copy *copy)
{
    struct place place;
    if (index_find(store, index, key, &place) != RKV_OK)
        return RKV_BUSY;
    if (place.head == NULL)
        return RKV_NOT_FOUND;
    return copy_value(store, place.head, index->map, key, copy) ? RKV_OK : RKV_BUSY;
}

/* In a hash map, the first slot with the key's tag is nearly always the key's. */
static inline rkv_status look_up(const rkv_store *store, struct index *index, const struct key *key,
                                 struct value_copy *copy)
{
    struct place place;
    if (index->kind == RKV_HASH && LIKELY(hash_walk(store, index, key->hash, &place))) {
        const struct version *likely = leaf_likely_version(&place);
        if (LIKELY(likely != NULL && copy_value(store, likely, index->map, key, copy)))
            return RKV_OK;
    }
    return search(store, index, key, copy);
}

/* Splits the deadline off, and tells whether it is a record that had not expired by `wall_ms`. */
static inline bool take_as_record(struct value_copy *copy, uint64_t wall_ms)
{
    copy->deadline = NO_DEADLINE;
    if (UNLIKELY(copy->flags & VERSION_TOMBSTONE))
        return false;
    if (LIKELY((copy->flags & VERSION_EXPIRES) == 0))
        return true;
    copy->size -= (uint32_t)sizeof copy->deadline;
    memcpy(&copy->deadline, copy->bytes + copy->size, sizeof copy->deadline);
    return copy->deadline > wall_ms;
}

rkv_status read_optimistically(const rkv_map *map, const struct key *key, struct value_copy *copy)
{
    const rkv_store *store = map->store;
    uint64_t wall_ms = 0; /* as read before this try */
    for (int tries = 0; tries < TRIES; tries++) {
        const uint64_t epoch = atomic_load(&store->shared->epoch);
        struct index *index = map_remembered_index(map);
        if (UNLIKELY(index == NULL))
            break;

        begin_speculating();
        const rkv_status status = look_up(store, index, key, copy);
        end_speculating();

        if (UNLIKELY(atomic_load(&store->shared->epoch) != epoch)) /* O1 */
            continue;
        if (LIKELY(status == RKV_OK && take_as_record(copy, wall_ms))) {
            if (LIKELY(copy->deadline == NO_DEADLINE))
                return RKV_OK;
            wall_ms = wall_clock_ms();
            if (copy->deadline > wall_ms)
                return RKV_OK;
            continue; /* It may have been renewed before the clock was read. */
        }

        /* The key may be missing only as the map is being dropped. */
        return status != RKV_BUSY && map_remembered_index(map) == index ? RKV_NOT_FOUND : RKV_BUSY;
    }
    return RKV_BUSY;
}

void prefetch_optimistically(const rkv_map *map, const struct key *keys, size_t count)
{
    struct index *index = map_remembered_index(map);
    if (index == NULL)
        return;
    struct place places[PREFETCH_GROUP];
    begin_speculating();
    for (size_t i = 0; i < count; i++)
        index_prefetch_leaf(map->store, index, &keys[i], &places[i]);
    for (size_t i = 0; i < count; i++)
        leaf_prefetch_version(map->store, &places[i]);
    end_speculating();
}
