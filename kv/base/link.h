/*
 * Checked links: the pptr of every index and table.
 *
 * One mark keeps the number of set bits odd, so a flipped bit or a zeroed word is never a link,
 * not even a NULL one. The other marks belong to the structure that holds the link.
 */
#ifndef KV_BASE_LINK_H
#define KV_BASE_LINK_H

#include "base/store.h"

enum {
    MARK_PARITY = 1 << 15
};

#define MARK_BITS(marks) ((uint64_t)(marks) << PPTR_MARKS_SHIFT)

static inline pptr_word link_encode(const pptr *link, const void *target, uint16_t marks)
{
    const pptr_word word = pptr_encode(link, target, marks);
    return __builtin_parityll(word) ? word : word | MARK_BITS(MARK_PARITY);
}

static inline void link_store(pptr *link, const void *target, uint16_t marks)
{
    pptr_store_word(link, link_encode(link, target, marks));
}

/* Sequentially consistent, so that it cannot pass the store that entered an epoch or the CAS that
 * took a time. */
static inline pptr_word link_load(const pptr *link)
{
    return __atomic_load_n(&link->bits, __ATOMIC_SEQ_CST);
}

static inline bool link_has(pptr_word word, uint16_t mark)
{
    return (word & MARK_BITS(mark)) != 0;
}

static inline uint16_t link_field(pptr_word word, uint16_t mask)
{
    return (uint16_t)(word >> PPTR_MARKS_SHIFT) & mask;
}

/* `mark` is a single bit. */
static inline pptr_word link_toggle(pptr_word word, uint16_t mark)
{
    return word ^ MARK_BITS(mark | MARK_PARITY);
}

static inline pptr_word link_without(pptr_word word, uint16_t mark)
{
    return link_has(word, mark) ? link_toggle(word, mark) : word;
}

/* Sets `mark` unless it is set, and returns the word with it. Memory order: it acquires the last
 * swing of the link, and fails each later one (S2). Persist order: none, as recovery ignores or
 * clears each such mark. */
static inline pptr_word link_mark(pptr *link, uint16_t mark)
{
    pptr_word word = link_load(link);
    while (!link_has(word, mark)) {
        if (pptr_cas_word(link, &word, link_toggle(word, mark)))
            return link_toggle(word, mark);
    }
    return word;
}

static inline bool link_is_null(pptr_word word)
{
    return (word & ~MARK_BITS(UINT16_MAX)) == 0 && __builtin_parityll(word);
}

/* The target, of which `size` bytes are safe to touch. NULL if the link is NULL or damaged. */
static inline void *link_follow(const rkv_store *store, const pptr *link, pptr_word word,
                                size_t size)
{
    if (UNLIKELY(word >> PPTR_TAG_SHIFT != PPTR_TAG || word % 8 != 0 || !__builtin_parityll(word)))
        return NULL;
    void *target = pptr_target(link, word);
    return LIKELY(in_heap(store, target, size)) ? target : NULL;
}

#endif
