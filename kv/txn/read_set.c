#include "txn/read_set.h"

static struct key_read **probe(struct key_read **keys, size_t capacity, const struct txn_map *map,
                               struct key key)
{
    const uint64_t spread = (uintptr_t)map * UINT64_C(0x9e3779b97f4a7c15) >> 32;
    for (size_t at = key.hash + spread;; at++) {
        struct key_read **read = &keys[at & (capacity - 1)];
        if (*read == NULL ||
            ((*read)->key.hash == key.hash && (*read)->map == map && key_equal((*read)->key, key)))
            return read;
    }
}

const struct key_read *read_set_find(const struct read_set *set, const struct txn_map *map,
                                     struct key hashed)
{
    return set->key_count != 0 ? *probe(set->keys, set->capacity, map, hashed) : NULL;
}

static bool grow(struct read_set *set, struct arena *arena)
{
    const size_t capacity = most(2 * set->capacity, 32);
    struct key_read **keys = arena_allocate(arena, capacity * sizeof(struct key_read *));
    if (keys == NULL)
        return false;
    memset(keys, 0, capacity * sizeof(struct key_read *));
    for (size_t i = 0; i < set->capacity; i++) {
        struct key_read *read = set->keys[i];
        if (read != NULL)
            *probe(keys, capacity, read->map, read->key) = read;
    }
    set->keys = keys;
    set->newest = NULL;
    set->capacity = capacity;
    return true;
}

bool read_set_add_key(struct read_set *set, struct arena *arena, struct key_read read)
{
    if (2 * set->key_count >= set->capacity && !grow(set, arena))
        return false;
    struct key_read *added = set->spare != NULL && set->spare->key.size >= read.key.size
                                 ? set->spare
                                 : arena_allocate(arena, sizeof *added + read.key.size);
    set->spare = NULL;
    if (added == NULL)
        return false;
    *added = read;
    added->key.bytes = memcpy(added + 1, read.key.bytes, read.key.size);
    set->newest = probe(set->keys, set->capacity, read.map, read.key);
    *set->newest = added;
    set->key_count++;
    return true;
}

/* No other key's probe has passed its place, so that can simply be emptied. */
const struct key_read *read_set_take_newest(struct read_set *set, const struct txn_map *map,
                                            struct key hashed)
{
    struct key_read *read = set->newest != NULL ? *set->newest : NULL;
    if (read == NULL || read->map != map || !key_equal(read->key, hashed))
        return NULL;
    *set->newest = NULL;
    set->newest = NULL;
    set->key_count--;
    return set->spare = read;
}

bool read_set_add_range(struct read_set *set, struct arena *arena, struct txn_map *map,
                        rkv_kind kind, struct key_range range, struct range_read **last)
{
    if (key_order(kind, range.from, range.to) >= 0)
        return true;
    struct held_range *held = *last != NULL ? &(*last)->range : NULL;
    if (held != NULL && key_order(kind, range.from, held->to.key) <= 0 &&
        key_order(kind, held->from.key, range.to) <= 0)
        return (key_order(kind, range.to, held->to.key) <= 0 ||
                hold_key(&held->to, arena, range.to, false)) &&
               (key_order(kind, range.from, held->from.key) >= 0 ||
                hold_key(&held->from, arena, range.from, false));

    struct range_read *added = arena_allocate(arena, sizeof *added);
    if (added == NULL)
        return false;
    *added = (struct range_read){.next = set->ranges, .map = map};
    if (!hold_key(&added->range.from, arena, range.from, false) ||
        !hold_key(&added->range.to, arena, range.to, false))
        return false;
    *last = set->ranges = added;
    set->range_count++;
    return true;
}
