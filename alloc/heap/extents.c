/*
 * A bitmap of free superblocks, in which neighbours coalesce by themselves. Each region keeps its
 * 16 words in its first 16 descriptors, so the bitmap grows with the file.
 *
 *   XT1 Whoever clears a bit owns the superblock. A run that crosses words is claimed upwards and
 *       given back on a conflict, so of two rivals the one further ahead wins.
 *   XT2 A set bit is believed only if the descriptor is vacant: one damaged word hands out nothing.
 *   XT3 Each region and each district has a hint: a count of releases above a length, if not 0, of
 *       which no run starts there. A search that fails sets the length by CAS. A release clears it
 *       and counts itself after setting its bits, so it is seen by the search or fails that CAS.
 *       Both sides are sequentially consistent for that reason.
 *
 * A search reads at most 128 hints a level before it finds a run or improves a hint. Nothing here
 * is flushed: recovery rebuilds it all.
 */
#include "heap/extents.h"

#include "file/locks.h"
#include "file/paging.h"
#include "heap/usage.h"
#include "process/failure.h"

static _Atomic uint64_t *word_of(const struct heap_file *file, uint32_t superblock)
{
    const uint32_t place = superblock % REGION;
    return &descriptor_at(file, superblock - place + place / 64)->free_bits;
}

/* `area` is REGION or DISTRICT. */
static _Atomic uint64_t *hint_of(const struct heap_file *file, uint32_t area, uint32_t superblock)
{
    return area == DISTRICT ? &header_of(file)->hints[superblock / DISTRICT]
                            : &descriptor_at(file, superblock - superblock % REGION)->hint;
}

static uint32_t next_multiple(uint32_t superblock, uint32_t step)
{
    return superblock - superblock % step + step;
}

/* The bits of [from, end) in the word of `from`. */
static uint64_t mask_of(uint32_t from, uint32_t end)
{
    const uint64_t width = least(end, next_multiple(from, 64)) - from;
    return UINT64_MAX >> (64 - width) << from % 64;
}

bool ralloc_extent_is_free(const struct heap_file *file, uint32_t superblock)
{
    return (atomic_load(word_of(file, superblock)) >> superblock % 64 & 1) != 0;
}

/* The first superblock of [from, end) that is free, or that is not; `end` if there is none. */
static uint32_t find(const struct heap_file *file, uint32_t from, uint32_t end, bool free)
{
    for (; from < end; from = next_multiple(from, 64)) {
        const uint64_t word = atomic_load(word_of(file, from));
        const uint64_t found = (free ? word : ~word) & mask_of(from, end);
        if (found != 0)
            return from - from % 64 + (uint32_t)__builtin_ctzll(found);
    }
    return end;
}

static void clear_hint(_Atomic uint64_t *hint)
{
    /* Memory order: XT3, against the CAS in search(). Persist order: none. */
    uint64_t seen = atomic_load(hint);
    while (!atomic_compare_exchange_weak(hint, &seen, (seen | UINT32_MAX) + 1)) {
    }
}

void ralloc_extent_release(struct heap_file *file, uint32_t first, uint32_t count)
{
    if (count == 0)
        return;

    note_use(file, first, count);
    const uint32_t end = first + count;
    for (uint32_t at = first; at < end; at = next_multiple(at, 64))
        atomic_fetch_or(word_of(file, at), mask_of(at, end));

    /* A run that starts in an earlier region may have become longer too. */
    uint32_t start = first - first % REGION;
    while (start > 0 && ralloc_extent_is_free(file, start) &&
           ralloc_extent_is_free(file, start - 1))
        start -= REGION;
    for (uint32_t at = start; at < end; at += REGION)
        clear_hint(hint_of(file, REGION, at));
    for (uint32_t at = start; at < end; at = next_multiple(at, DISTRICT))
        clear_hint(hint_of(file, DISTRICT, at));
}

static bool take_bits(_Atomic uint64_t *word, uint64_t mask)
{
    /* Memory order: acquires the superblocks from ralloc_extent_release(). Persist order: none. */
    uint64_t seen = atomic_load(word);
    while ((seen & mask) == mask)
        if (atomic_compare_exchange_weak(word, &seen, seen & ~mask))
            return true;
    return false;
}

bool ralloc_extent_take(struct heap_file *file, uint32_t first, uint32_t count)
{
    const uint32_t end = first + count;
    for (uint32_t at = first; at < end; at = next_multiple(at, 64)) {
        will_write(file, word_of(file, at));
        if (!take_bits(word_of(file, at), mask_of(at, end))) {
            ralloc_extent_release(file, first, at - first);
            return false;
        }
    }

    /* XT2. The false bit stays clear. */
    for (uint32_t at = first; at < end; at++) {
        if (!is_vacant(descriptor_at(file, at), at)) {
            ralloc_extent_release(file, first, at - first);
            ralloc_extent_release(file, at + 1, end - at - 1);
            return false;
        }
    }
    return true;
}

/* Claims a run that starts in [from, end) and stays below `limit`. */
static uint32_t search_bits(struct heap_file *file, uint32_t from, uint32_t end, uint32_t limit,
                            uint32_t count)
{
    while ((from = find(file, from, end, true)) < end && from + count <= limit) {
        const uint32_t obstacle = find(file, from, from + count, false);
        if (obstacle < from + count)
            from = obstacle;
        else if (ralloc_extent_take(file, from, count))
            return from;
    }
    return 0;
}

/* The same, an area at a time. The length is read after each hint, for a growth is a release. */
static uint32_t search(struct heap_file *file, uint32_t area, uint32_t from, uint32_t end,
                       uint32_t count)
{
    for (; from < least(end, superblocks_in(file)); from = next_multiple(from, area)) {
        _Atomic uint64_t *hint = hint_of(file, area, from);
        uint64_t seen = atomic_load(hint);
        if ((uint32_t)seen != 0 && (uint32_t)seen <= count)
            continue;

        const uint32_t limit = superblocks_in(file);
        const uint32_t stop = (uint32_t)least(next_multiple(from, area), limit);
        const uint32_t first = area == DISTRICT ? search(file, REGION, from, stop, count)
                                                : search_bits(file, from, stop, limit, count);
        if (first != 0)
            return first;

        /* Memory order: XT3: it fails if clear_hint() has come since the load. Persist order: none.
         */
        if (from % area == 0 || from == file->general)
            (void)atomic_compare_exchange_strong(hint, &seen, seen >> 32 << 32 | count);
    }
    return 0;
}

static uint32_t claim(struct heap_file *file, uint32_t from, uint32_t count, bool picky)
{
    for (;;) {
        const uint32_t first = search(file, DISTRICT, from, MAX_SUPERBLOCKS, count);
        if (first == 0)
            return 0;
        const bool shunned =
            picky && (is_evacuated(file, first) || is_evacuated(file, first + count - 1));
        INVARIANT(XT2, is_vacant(descriptor_at(file, first), first));
        if (!shunned && ralloc_file_back(file, first, count) == 0) {
            INVARIANT(FI3,
                      (peek(&descriptor_at(file, first - first % CHUNK)->flags) & FLAG_HOLE) == 0);
            return first;
        }

        /* If the disk has no room for this hole, a later run may still have its space. */
        ralloc_extent_release(file, first, count);
        from = next_multiple(first, CHUNK);
    }
}

uint32_t ralloc_extent_claim(struct heap_file *file, uint32_t from, uint32_t count)
{
    const uint32_t first = is_evacuating(file) ? claim(file, from, count, true) : 0;
    return first != 0 ? first : claim(file, from, count, false);
}

uint32_t ralloc_extent_claim_reserve(struct heap_file *file, uint32_t from, uint32_t end,
                                     uint32_t count)
{
    return search_bits(file, from, end, end, count);
}

static uint32_t free_at_end(const struct heap_file *file, uint32_t enough)
{
    const uint32_t end = superblocks_in(file);
    uint32_t count = 0;
    while (count < enough && end - count > file->general &&
           ralloc_extent_is_free(file, end - count - 1))
        count++;
    return count;
}

uint32_t ralloc_extent_claim_growing(struct heap_file *file, uint32_t count, bool wait)
{
    uint32_t first = 0;
    const ralloc_status locked = ralloc_file_lock(file, GROWTH_LOCK, wait);
    if (locked == RALLOC_BUSY)
        (void)ralloc_fail(locked, file->path, "another call is growing the file");
    if (locked != RALLOC_OK)
        return 0;
    while ((first = ralloc_extent_claim(file, file->general, count)) == 0) {
        uint32_t added = 0;
        if (ralloc_file_grow(file, count, free_at_end(file, count), &added) != RALLOC_OK)
            break;
        ralloc_extent_release(file, added, superblocks_in(file) - added);
        if (file->on_growth != NULL)
            file->on_growth(file->growth_context);
    }
    ralloc_file_unlock(file, GROWTH_LOCK);
    return first;
}

void ralloc_extents_rebuild(struct heap_file *file)
{
    const uint32_t end = superblocks_in(file);
    for (uint32_t first = 0; first < round_up(end, REGION); first += 64) {
        uint64_t bits = 0;
        for (uint32_t at = first; at < least(first + 64, end); at++)
            bits |= (uint64_t)is_vacant(descriptor_at(file, at), at) << at % 64;
        amend(word_of(file, first), bits);
        amend(hint_of(file, REGION, first), 0);
        amend(hint_of(file, DISTRICT, first), 0);
    }
}
