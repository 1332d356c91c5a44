#include "index/slot.h"

_Static_assert(__builtin_parityll(SLOT_EMPTY) && __builtin_parityll(SLOT_REMOVED), "odd parity");

/* The slot's tag is the key's. Sets the place's head if its key is too. */
static rkv_status match(const rkv_store *store, uint32_t map, const struct key *key, pptr *slot,
                        pptr_word word, struct place *place)
{
    struct version *version = link_follow(store, slot, word, VERSION_HEADER + key->size);
    if (LIKELY(version != NULL)) {
        version_prefetch(store, version);
        if (LIKELY(key_equal(version_key(version), *key))) {
            place->head = version;
            return RKV_OK;
        }
    } else if ((version = link_follow(store, slot, word, VERSION_HEADER)) == NULL) {
        return fail_damaged(store, "the index", slot);
    }
    return version_verify_if_old(store, version, map); /* It may be this key, damaged. */
}

/* Passes the slots with other tags. Each sound one leaves the parity of `*passed` even. */
static inline pptr *pass_others(pptr *slot, const pptr *end, uint16_t tag, pptr_word *word,
                                uint64_t *passed)
{
    /* The top bit tells a link from an EMPTY or a zeroed slot. */
    const uint64_t wanted = SLOT_REMOVED | MARK_BITS(tag);
    for (; slot != end; slot++) {
        *word = link_load(slot);
        const uint64_t other = (*word ^ wanted) & (UINT64_C(1) << 63 | MARK_BITS(MARK_TAG));
        if ((int64_t)other <= 0)
            break;
        *passed ^= *word ^ 1;
    }
    return slot;
}

rkv_status leaf_probe(const rkv_store *store, uint32_t map, const struct key *key,
                      struct place *place)
{
    pptr *const slots = place->leaf.slots;
    pptr *slot = slots + place->start;
    const pptr *end = slots + place->leaf.count;
    pptr_word word = 0;
    uint64_t passed = 0;

    place->head = NULL;
    for (;; passed ^= word ^ 1, slot++) {
        slot = pass_others(slot, end, place->tag, &word, &passed);
        if (UNLIKELY(slot == end) && end != slots + place->start)
            slot = pass_others(slots, end = slots + place->start, place->tag, &word, &passed);
        if (UNLIKELY(slot == end)) {
            slot = NULL;
            word = 0;
            break;
        }
        if (slot_is_empty(word))
            break;
        if (!slot_is_removed(word))
            TRY(match(store, map, key, slot, word, place));
        if (LIKELY(place->head != NULL))
            break;
    }

    place->slot = slot;
    place->word = word;
    if (UNLIKELY(place->head == NULL && __builtin_parityll(passed)))
        return fail_damaged(store, "the index", slots);
    return RKV_OK;
}

void leaf_prefetch_version(const rkv_store *store, const struct place *place)
{
    const struct version *version = leaf_likely_version(place);
    if (version != NULL)
        version_prefetch(store, version);
}

void leaf_read_ahead(const rkv_store *store, struct leaf_view leaf)
{
    for (size_t at = 0; store->view->page_notes != NULL && at < leaf.count; at++) {
        const void *version = pptr_load(&leaf.slots[at]);
        if (in_heap(store, version, VERSION_HEADER))
            will_read_around(store, version);
    }
}

rkv_status leaf_entries(const rkv_store *store, struct leaf_view leaf, struct leaf_entry *entries,
                        size_t *count)
{
    size_t found = 0;
    for (size_t at = 0; at < leaf.count; at++) {
        const pptr_word word = link_load(&leaf.slots[at]);
        if (slot_is_empty(word) || slot_is_removed(word))
            continue;
        struct version *version = link_follow(store, &leaf.slots[at], word, VERSION_HEADER);
        if (UNLIKELY(version == NULL))
            return fail_damaged(store, "the index", &leaf.slots[at]);
        entries[found++] = (struct leaf_entry){version, 0, link_field(word, MARK_TAG)};
    }
    *count = found;
    return RKV_OK;
}

rkv_status entries_verify(const rkv_store *store, uint32_t map, const struct leaf_entry *entries,
                          size_t count, bool values)
{
    enum {
        BURST = 32,
        AHEAD = 8,
    };
    const size_t bytes = values ? VERSION_PREFETCH : 2 * LINE;
    for (size_t i = 0, begun = 0, fetched = 0; i < count; i++) {
        /* Each lies in a page of its own, and the processor looks pages up side by side only if it
         * is asked for one line of each. */
        for (; i % BURST == 0 && begun < least(i + 2 * BURST, count); begun++)
            __builtin_prefetch(entries[begun].version);
        for (; fetched < least(i + AHEAD, count); fetched++)
            ralloc_prefetch(store->heap, (const uint8_t *)entries[fetched].version + LINE,
                            bytes - LINE);
        TRY(values ? version_verify(store, entries[i].version, map)
                   : version_verify_if_old(store, entries[i].version, map));
    }
    return RKV_OK;
}

void leaf_clear(struct leaf_view leaf)
{
    for (size_t at = 0; at < leaf.count; at++)
        leaf.slots[at].bits = SLOT_EMPTY;
}

void leaf_freeze(struct leaf_view leaf)
{
    for (size_t at = 0; at < leaf.count; at++)
        link_mark(&leaf.slots[at], MARK_FROZEN);
}

size_t leaf_count_keys(struct leaf_view leaf)
{
    size_t count = 0;
    for (size_t at = 0; at < leaf.count; at++) {
        const pptr_word word = link_load(&leaf.slots[at]);
        count += !slot_is_empty(word) && !slot_is_removed(word);
    }
    return count;
}

/* Persist order (S1): a slot that the probe passed must not be EMPTY again after a power cut. */
static COLD void persist_probe(const rkv_store *store, const struct place *place)
{
    const pptr *start = &place->leaf.slots[place->start];
    if (place->slot >= start)
        persist(store, start, (size_t)(place->slot - start + 1) * sizeof(pptr));
    else
        persist(store, place->leaf.slots, place->leaf.count * sizeof(pptr));
}

bool slot_swing(const rkv_store *store, const struct place *place, const struct version *version)
{
    if (UNLIKELY(store->pmem) && place->head == NULL)
        persist_probe(store, place);

    /* Memory order: hands the version's bytes to the load in leaf_probe(). */
    pptr_word word = place->word;
    return pptr_cas_word(place->slot, &word,
                         version != NULL ? link_encode(place->slot, version, place->tag)
                                         : SLOT_REMOVED);
}

pptr_word node_link_flush(const rkv_store *store, pptr *link, pptr_word word)
{
    /* A flipped bit stays, for link_follow() to find. A get may pass the mark: until that is gone,
     * the new node holds what the old one did. */
    while (link_has(word, MARK_UNFLUSHED) && __builtin_parityll(word) && !is_speculating) {
        persist(store, link, sizeof *link);
        if (pptr_cas_word(link, &word, link_toggle(word, MARK_UNFLUSHED)))
            return link_toggle(word, MARK_UNFLUSHED);
    }
    return word;
}

bool node_link_swing(const rkv_store *store, pptr *link, pptr_word word, const void *node,
                     uint16_t marks)
{
    if (UNLIKELY(store->pmem)) {
        ralloc_fence(store->heap);
        marks |= MARK_UNFLUSHED;
    }
    will_write(store, link);
    if (!pptr_cas_word(link, &word, link_encode(link, node, marks)))
        return false;

    /* Persist order (S4): the old node is retired only after this. */
    node_link_load(store, link);
    return true;
}
