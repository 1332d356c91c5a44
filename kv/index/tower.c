#include "index/tower.h"

static uint32_t tower_checksum(const rkv_store *store, const struct tower *tower, struct key key,
                               uint32_t map)
{
    const uint64_t place = offset_of(store, tower) << 24 ^ (uint64_t)tower->height << 32 ^ map;
    return (uint32_t)hash_bytes(key.bytes, key.size, store->seed ^ place);
}

bool tower_is_intact(const rkv_store *store, const struct tower *tower, uint32_t map)
{
    const struct key key = tower_key(tower);
    return tower->height >= 1 && tower->height <= MAX_HEIGHT &&
           tower_key_is_in_heap(store, tower, key) && tower->prefix == key_prefix(key, 0) &&
           tower->checksum == tower_checksum(store, tower, key, map);
}

/* One tower in four reaches the next level. The seeded hash serves as the coin. */
static uint8_t height_for(const rkv_store *store, struct key key)
{
    if (key.size == 0)
        return MAX_HEIGHT;
    const uint64_t coins = key_hashed(store, key).hash | UINT64_C(1) << 2 * (MAX_HEIGHT - 1);
    return (uint8_t)(1 + __builtin_ctzll(coins) / 2);
}

struct tower *tower_create(const struct op *op, uint32_t map, struct key key)
{
    const uint8_t height = height_for(op->store, key);
    const size_t size = sizeof(struct tower) + height * sizeof(pptr) + key.size;

    /* Most fit a class of their own, which keeps them close together. */
    struct tower *tower = op_allocate_node(op, size <= 48 ? 48 : (size + 63) & ~63UL);
    if (tower == NULL)
        return NULL;
    tower->key_size = (uint16_t)key.size;
    tower->height = height;
    tower->prefix = key_prefix(key, 0);
    atomic_store_explicit(&tower->parties, 1, memory_order_relaxed);
    for (unsigned level = 0; level < height; level++)
        link_store(&tower->hints[level], NULL, 0);
    memcpy(&tower->hints[height], key.bytes, key.size);
    tower->checksum = tower_checksum(op->store, tower, key, map);
    return tower;
}

/* Gives false if the hint is damaged. */
static inline bool hint_follow(const rkv_store *store, const struct tower *from, unsigned level,
                               pptr_word word, struct tower **to)
{
    *to = link_follow(store, &from->hints[level], word, sizeof **to + (level + 1) * sizeof(pptr));
    return LIKELY(*to != NULL) || link_is_null(word);
}

rkv_status towers_descend(const rkv_store *store, const struct target *target, uint64_t steps,
                          struct descent *descent)
{
    struct tower *before = descent->before;
    const struct tower *after = NULL;
    for (unsigned level = descent->levels; level-- > 0;) {
        struct tower *tower = before;
        pptr_word word = link_load(&tower->hints[level]);
        for (;;) {
            const struct tower *from = tower;
            if (UNLIKELY(!hint_follow(store, from, level, word, &tower)))
                return fail_damaged(store, "the index", from);
            if (UNLIKELY(steps-- == 0))
                return RKV_BUSY;
            if (tower == after || tower == NULL)
                break;
            word = link_load(&tower->hints[level]);
            if (!tower_precedes(store, tower, target)) {
                after = tower;
                break;
            }
            if (LIKELY(!link_has(word, MARK_DYING)))
                before = tower;
        }
    }
    *descent = (struct descent){before, after, 0};
    return RKV_OK;
}

/* At each level, the unmarked towers on either side of a key. */
struct neighbours {
    struct tower *before[MAX_HEIGHT];
    struct tower *after[MAX_HEIGHT];
};

/* Also unlinks the marked towers on the way. Gives RKV_CONFLICT if it must start again. */
static rkv_status try_neighbours(const rkv_store *store, const struct index *index,
                                 const struct target *target, struct neighbours *found)
{
    struct tower *before = tower_first(store, index);
    uint64_t budget = step_budget(store);
    if (before == NULL)
        return RKV_CORRUPT;

    for (unsigned level = MAX_HEIGHT; level-- > 0;) {
        for (;;) {
            pptr *hint = &before->hints[level];
            pptr_word word = link_load(hint);
            struct tower *tower = NULL;
            struct tower *next = NULL;
            if (!hint_follow(store, before, level, word, &tower) || budget-- == 0)
                return RKV_CORRUPT;
            if (link_has(word, MARK_DYING))
                return RKV_CONFLICT;
            found->before[level] = before;
            found->after[level] = tower;
            if (tower == NULL)
                break;

            const pptr_word onward = link_load(&tower->hints[level]);
            if (!tower_is_intact(store, tower, index->map) || tower->height <= level ||
                !hint_follow(store, tower, level, onward, &next))
                return RKV_CORRUPT;
            if (link_has(onward, MARK_DYING))
                pptr_cas_word(hint, &word, link_encode(hint, next, 0));
            else if (tower_precedes(store, tower, target))
                before = tower;
            else
                break;
        }
    }
    return RKV_OK;
}

static bool find_neighbours(const rkv_store *store, const struct index *index,
                            const struct tower *tower, struct neighbours *found)
{
    const struct target target = target_of(tower_key(tower), true);
    rkv_status status = RKV_CONFLICT;
    for (uint64_t budget = step_budget(store); status == RKV_CONFLICT && budget > 0; budget--)
        status = try_neighbours(store, index, &target, found);
    return status == RKV_OK;
}

/* Gives false if the tower has begun to die, or damage is in the way. */
static bool link_level(const rkv_store *store, const struct index *index, struct tower *tower,
                       unsigned level, struct neighbours *found)
{
    do {
        pptr *own = &tower->hints[level];
        pptr_word word = link_load(own);
        if (link_has(word, MARK_DYING) ||
            !pptr_cas_word(own, &word, link_encode(own, found->after[level], 0)))
            return false;

        pptr *hint = &found->before[level]->hints[level];
        word = link_encode(hint, found->after[level], 0);
        will_write(store, hint);
        if (pptr_cas_word(hint, &word, link_encode(hint, tower, 0)))
            return true;
    } while (find_neighbours(store, index, tower, found));
    return false;
}

void tower_link(const rkv_store *store, struct index *index, struct tower *tower)
{
    struct neighbours found;
    bool linking = find_neighbours(store, index, tower, &found);
    for (unsigned level = 0; linking && level < tower->height; level++)
        linking = link_level(store, index, tower, level, &found);

    uint32_t levels = atomic_load(&index->levels);
    while (levels < tower->height &&
           !atomic_compare_exchange_weak(&index->levels, &levels, tower->height))
        continue;
}

void tower_mark(struct tower *tower)
{
    for (unsigned level = tower->height; level-- > 0;)
        link_mark(&tower->hints[level], MARK_DYING);
}

bool tower_release(const rkv_store *store, const struct index *index, struct tower *tower)
{
    if (atomic_fetch_sub(&tower->parties, 1) != 1)
        return false;

    /* Behind damage a hint may still lead to it, so there it stays allocated. */
    struct neighbours found;
    return find_neighbours(store, index, tower, &found);
}
