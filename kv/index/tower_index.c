#include "index/tower_index.h"

#include "base/retire.h"

enum {
    MOST_ENTRIES = 393216, /* bounds the pause of the put that makes a tower index */
    LEVEL_BITS = 8,
    AHEAD = 16,
};

/* A tower index with one reading of its shape. */
struct view {
    struct tower_index *block;
    size_t count;
    unsigned level;
};

static struct view view_of(const struct tower_index *tower_index)
{
    const uint64_t shape = ralloc_unseal(LOAD_ONCE(tower_index->shape));
    return (struct view){(struct tower_index *)tower_index, shape >> LEVEL_BITS,
                         shape % (1 << LEVEL_BITS)};
}

size_t tower_index_count(const struct tower_index *tower_index)
{
    return view_of(tower_index).count;
}

static unsigned level_of(const struct tower_index *tower_index)
{
    return view_of(tower_index).level;
}

static size_t samples_for(size_t count)
{
    return (count + TOWER_INDEX_STRIDE - 1) / TOWER_INDEX_STRIDE;
}

static size_t size_for(size_t count)
{
    return sizeof(struct tower_index) + count * sizeof(struct tower_index_entry) +
           samples_for(count) * sizeof(uint64_t);
}

/* Its block is NULL if there is none, or that is damaged. */
static inline struct view follow(const rkv_store *store, const struct index *index, pptr_word word)
{
    const struct tower_index *block = link_follow(store, &index->tower_index, word, sizeof *block);
    if (block == NULL || (uintptr_t)block % LINE != 0 || !ralloc_is_sealed(block->shape))
        return (struct view){0};
    const struct view view = view_of(block);
    const bool fits = view.count - 1 < MOST_ENTRIES && view.level < MAX_HEIGHT &&
                      offset_of(store, block) + size_for(view.count) <= atomic_load(store->length);
    return fits ? view : (struct view){0};
}

struct tower_index *tower_index_of(const rkv_store *store, const struct index *index,
                                   pptr_word word)
{
    return follow(store, index, word).block;
}

/* The last of `count` ascending words, `step` words apart, that is below `bound`, or else the
 * first. It takes no branch that could be mispredicted. */
static size_t last_below(const uint64_t *words, size_t step, size_t count, uint64_t bound)
{
    size_t at = 0;
    for (size_t half; (half = count / 2) != 0; count -= half)
        at += half & -(size_t)(words[(at + half) * step] < bound);
    return at;
}

/* The last entry whose prefix is below `bound`, or else the first, which is the first tower's. */
static size_t find_below(struct view view, uint64_t bound)
{
    const size_t count = view.count;
    const uint64_t *samples = (const uint64_t *)&view.block->entries[count];
    const size_t first = TOWER_INDEX_STRIDE * last_below(samples, 1, samples_for(count), bound);
    const struct tower_index_entry *entries = &view.block->entries[first];
    prefetch(entries, TOWER_INDEX_STRIDE * sizeof *entries);
    return first +
           last_below((const uint64_t *)entries, sizeof *entries / sizeof(uint64_t),
                      count - first < TOWER_INDEX_STRIDE ? count - first : TOWER_INDEX_STRIDE,
                      bound);
}

/* The entries after `below` that have this prefix end here. */
static size_t end_of_ties(struct view view, size_t below, uint64_t prefix)
{
    if (LIKELY(below + 1 == view.count || view.block->entries[below + 1].prefix != prefix))
        return below + 1;
    return prefix != UINT64_MAX ? find_below(view, prefix + 1) + 1 : view.count;
}

static struct tower *tower_at(const rkv_store *store, struct view view, size_t at)
{
    const pptr *link = &view.block->entries[at].tower;
    return link_follow(store, link, link_load(link),
                       sizeof(struct tower) + (view.level + 1) * sizeof(pptr));
}

struct tower *tower_index_search(const rkv_store *store, const struct index *index,
                                 const struct target *target, unsigned *level)
{
    const pptr_word word = link_load(&index->tower_index);
    const struct view view = follow(store, index, word);
    if (view.block == NULL || !link_has(word, MARK_READY))
        return NULL;

    size_t at = find_below(view, target->prefix);
    for (size_t end = end_of_ties(view, at, target->prefix); at + 1 < end;) {
        const size_t middle = (at + end) / 2;
        const struct tower *tower = tower_at(store, view, middle);
        if (tower != NULL && tower_precedes(store, tower, target))
            at = middle;
        else
            end = middle;
    }

    *level = view.level;
    if (*level == 0)
        prefetch((void *)((uintptr_t)store->base + view.block->entries[at].leaf), LEAF_SIZE);
    if (at + 1 < view.count)
        __builtin_prefetch(pptr_load(&view.block->entries[at + 1].tower));

    struct tower *tower = tower_at(store, view, at);
    if (tower == NULL || link_has(link_load(&tower->hints[*level]), MARK_DYING) ||
        !tower_precedes(store, tower, target))
        return NULL;
    return tower;
}

static void prefetch_tower(const struct tower_index *tower_index, size_t at)
{
    if (at < tower_index_count(tower_index))
        prefetch(pptr_load(&tower_index->entries[at].tower), 2 * LINE);
}

/* A walk along a level misses the cache at each tower, unless the `old` tower index tells it what
 * lies ahead. This keeps `*at` in step with the walk, which has come to `tower`. */
static void follow_old(const struct tower_index *old, const struct tower *tower, size_t *at)
{
    for (; *at < tower_index_count(old); ++*at) {
        const struct tower *listed = pptr_load(&old->entries[*at].tower);
        if (listed != NULL && listed != tower && old->entries[*at].prefix >= tower->prefix)
            return;
        prefetch_tower(old, *at + AHEAD);
    }
}

/* Passes up to `most` unmarked towers of a level, and lists them if there are `entries`. */
static size_t list_level(const rkv_store *store, const struct index *index, unsigned level,
                         const struct tower_index *old, struct tower_index_entry *entries,
                         size_t most)
{
    const size_t size = sizeof(struct tower) + (level + 1) * sizeof(pptr);
    const struct tower *tower = tower_first(store, index);
    size_t count = 0;
    for (size_t steps = 0, at = 0; tower != NULL && steps < most; steps++) {
        if (old != NULL)
            follow_old(old, tower, &at);
        const pptr_word word = link_load(&tower->hints[level]);
        if (entries != NULL && !link_has(word, MARK_DYING)) {
            /* A damaged prefix would hide other entries from their removers. */
            if (count > 0 && tower->prefix < entries[count - 1].prefix)
                return 0;
            entries[count].prefix = tower->prefix;
            entries[count].leaf = offset_of(store, pptr_load(&tower->leaf));
            link_store(&entries[count].tower, tower, 0);
        }
        count += !link_has(word, MARK_DYING);
        tower = link_follow(store, &tower->hints[level], word, size);
    }
    return count;
}

/* A growing tower index would otherwise pass through every size class, and leave a span in each. */
static size_t block_size_for(size_t count)
{
    size_t size = 4096;
    while (size < size_for(count))
        size += size < 65536 ? 3 * size : 65536;
    return size;
}

/* The lowest level that is likely to fit, with the `room` that it may need. */
static unsigned choose_level(const rkv_store *store, const struct index *index,
                             const struct tower_index *old, size_t *room)
{
    if (old != NULL) {
        *room = tower_index_count(old) + tower_index_count(old) / 4 + 32;
        if (*room <= MOST_ENTRIES &&
            (level_of(old) == 0 || 5 * tower_index_count(old) > MOST_ENTRIES))
            return level_of(old);
    }

    unsigned level = MAX_HEIGHT - 1;
    for (*room = 0; level > 0; level--) {
        const size_t expected = 5 * list_level(store, index, level, NULL, NULL, MOST_ENTRIES) + 32;
        if (expected > MOST_ENTRIES)
            break;
        *room = expected;
    }
    return level;
}

/* If the level does not fit, the hints serve for its end. */
static struct tower_index *tower_index_create(const struct op *op, const struct index *index)
{
    const rkv_store *store = op->store;
    const struct tower_index *old = tower_index_of(store, index, link_load(&index->tower_index));
    size_t room = 0;
    const unsigned level = choose_level(store, index, old, &room);

    struct tower_index *tower_index = ralloc_cache_malloc(op->cache, block_size_for(room));
    if (tower_index == NULL)
        return NULL;
    const size_t count = list_level(store, index, level, old, tower_index->entries, room);
    if (count == 0) {
        ralloc_cache_free(op->cache, tower_index);
        return NULL;
    }
    uint64_t *samples = (uint64_t *)&tower_index->entries[count];
    for (size_t i = 0; i < samples_for(count); i++)
        samples[i] = tower_index->entries[i * TOWER_INDEX_STRIDE].prefix;
    tower_index->shape = ralloc_seal(count << LEVEL_BITS | level);
    tower_index->incarnation = store->shared->incarnation;
    atomic_store_explicit(&tower_index->changes, 0, memory_order_relaxed);
    return tower_index;
}

/* Whoever makes the last tower index wins. `tower_index` may be NULL. */
static pptr_word tower_index_replace(const struct op *op, struct index *index,
                                     const struct tower_index *tower_index)
{
    const pptr_word word = link_encode(&index->tower_index, tower_index, 0);
    pptr_word old = link_load(&index->tower_index);
    while (!pptr_cas_word(&index->tower_index, &old, word))
        continue;
    const struct tower_index *replaced = tower_index_of(op->store, index, old);
    if (replaced != NULL)
        retire(op, replaced, RETIRED_NODE);
    return word;
}

void tower_index_renew(const struct op *op, struct index *index)
{
    const bool needed = atomic_load(&index->levels) >= TOWER_INDEX_LEVELS;
    struct tower_index *tower_index = needed ? tower_index_create(op, index) : NULL;
    pptr_word word = tower_index_replace(op, index, tower_index);
    if (tower_index == NULL)
        return;

    /* G2. Any of these towers that has been retired was retired during this op. */
    for (size_t i = 0; i < tower_index_count(tower_index); i++) {
        prefetch_tower(tower_index, i + AHEAD);
        const struct tower *tower = tower_at(op->store, view_of(tower_index), i);
        if (tower != NULL && link_has(link_load(&tower->hints[level_of(tower_index)]), MARK_DYING))
            link_store(&tower_index->entries[i].tower, NULL, 0);
    }
    pptr_cas_word(&index->tower_index, &word, link_toggle(word, MARK_READY));
}

static void count_change(const struct op *op, struct index *index, struct tower_index *tower_index)
{
    /* One thread in each period renews it, so a stopped one only puts that off. */
    const uint64_t period = tower_index_count(tower_index) / 8 + 4;
    will_write(op->store, tower_index);
    if (atomic_fetch_add(&tower_index->changes, 1) % period == period - 1)
        tower_index_renew(op, index);
}

void tower_index_note_link(const struct op *op, struct index *index, const struct tower *tower)
{
    struct tower_index *tower_index =
        tower_index_of(op->store, index, link_load(&index->tower_index));
    if (tower_index == NULL && tower->height >= TOWER_INDEX_LEVELS)
        tower_index_renew(op, index);
    else if (tower_index != NULL && tower->height > level_of(tower_index))
        count_change(op, index, tower_index);
}

void tower_index_note_removal(const struct op *op, struct index *index, const struct tower *tower)
{
    struct tower_index *tower_index =
        tower_index_of(op->store, index, link_load(&index->tower_index));
    if (tower_index == NULL || tower->height <= level_of(tower_index))
        return;
    if (tower_index->incarnation != op->store->shared->incarnation) {
        tower_index_renew(op, index); /* G3 */
        return;
    }

    const size_t below = find_below(view_of(tower_index), tower->prefix);
    for (size_t i = below, end = end_of_ties(view_of(tower_index), below, tower->prefix); i < end;
         i++) {
        if (pptr_load(&tower_index->entries[i].tower) == tower) {
            link_store(&tower_index->entries[i].tower, NULL, 0);
            break;
        }
    }
    count_change(op, index, tower_index);
}
