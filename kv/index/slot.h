/*
 * Slots: what both indexes are made of.
 *
 * A "leaf" is an array of slots. A slot links to the newest version of one key, and carries 14 bits
 * of the key's hash, its "tag", so a search reads only the version that it wants.
 *
 *   S1  A slot goes from EMPTY to the versions of one key to REMOVED, and never back. A new key
 *       takes the first EMPTY slot of its probe, so no key is in a leaf twice.
 *   S2  A FROZEN slot never changes. A leaf is replaced by freezing all its slots, building a
 *       private copy, and swinging the one "node link" that leads to it. Anyone who meets a frozen
 *       slot may do that; one CAS wins. Until then the frozen slot is the true link to its key.
 *   S3  Whoever starts to freeze a leaf holds a spare of its size. So a full heap can always
 *       replace it, and deletes go on.
 *   S4  On persistent memory a node is durable before it is linked, and a node link is durable
 *       before anyone passes it (David et al.'s link-and-persist, 2018).
 */
#ifndef KV_INDEX_SLOT_H
#define KV_INDEX_SLOT_H

#include "base/link.h"
#include "base/version.h"

enum {
    TAG_BITS = 14,
    MARK_TAG = (1 << TAG_BITS) - 1,
    MARK_FROZEN = 1 << 14,    /* in a slot */
    MARK_UNFLUSHED = 1 << 14, /* in a node link */
    MAX_LEAF_SLOTS = 512,
    VERSION_PREFETCH = 3 * LINE,
};

#define SLOT_EMPTY   MARK_BITS(MARK_PARITY)
#define SLOT_REMOVED ((uint64_t)PPTR_TAG << PPTR_TAG_SHIFT) /* a link to itself */

struct leaf_view {
    pptr *slots;
    size_t count;
};

/* Where a key is, or would go. */
struct place {
    struct version *head; /* the key's newest version, not yet verified, or NULL */
    pptr *slot;           /* NULL if the key is absent and the leaf has no EMPTY slot */
    pptr_word word;
    uint16_t tag;
    struct leaf_view leaf;
    size_t start; /* of the probe */

    /* The node link that led to the leaf. */
    pptr *parent;
    pptr_word parent_word;
    unsigned depth;      /* in a hash map */
    struct tower *tower; /* in a skiplist */
};

/* A version on its way into a new leaf or out to a scan. */
struct leaf_entry {
    struct version *version;
    uint64_t order; /* its hash, or a prefix of its key */
    uint16_t tag;
};

static inline void version_prefetch(const rkv_store *store, const void *version)
{
    ralloc_prefetch(store->heap, version, VERSION_PREFETCH);
}

static inline bool slot_is_empty(pptr_word word)
{
    return word == SLOT_EMPTY || word == link_toggle(SLOT_EMPTY, MARK_FROZEN);
}

static inline bool slot_is_removed(pptr_word word)
{
    return word == SLOT_REMOVED || word == link_toggle(SLOT_REMOVED, MARK_FROZEN);
}

/* Looks for `key`, given the place's leaf, start and tag. A damaged word on the way could be hiding
 * the key, so it is RKV_CORRUPT. */
rkv_status leaf_probe(const rkv_store *store, uint32_t map, const struct key *key,
                      struct place *place);

/* The first version that such a probe would read, unless it wraps around; or NULL. It may lie
 * outside the file. */
static inline const struct version *leaf_likely_version(const struct place *place)
{
    for (size_t at = place->start; at < place->leaf.count; at++) {
        const pptr_word word = link_load(&place->leaf.slots[at]);
        if (word >> PPTR_TAG_SHIFT != PPTR_TAG)
            break;
        if (link_field(word, MARK_TAG) == place->tag)
            return __builtin_parityll(word) ? pptr_target(&place->leaf.slots[at], word) : NULL;
    }
    return NULL;
}

/* Starts to fetch that. */
void leaf_prefetch_version(const rkv_store *store, const struct place *place);

/* Starts to read the parts of the file that its versions lie in. */
void leaf_read_ahead(const rkv_store *store, struct leaf_view leaf);

/* Lists the versions that the leaf links to, in slot order, without reading them. */
rkv_status leaf_entries(const rkv_store *store, struct leaf_view leaf, struct leaf_entry *entries,
                        size_t *count);

/* Prefetches and verifies them, so that their keys can be trusted. With `values`, those too. */
rkv_status entries_verify(const rkv_store *store, uint32_t map, const struct leaf_entry *entries,
                          size_t count, bool values);

void leaf_clear(struct leaf_view leaf);
void leaf_freeze(struct leaf_view leaf);
size_t leaf_count_keys(struct leaf_view leaf);

/* Swings the place's slot to `version`, or to REMOVED if that is NULL. On persistent memory the
 * caller persists the slot afterwards. */
bool slot_swing(const rkv_store *store, const struct place *place, const struct version *version);

COLD pptr_word node_link_flush(const rkv_store *store, pptr *link, pptr_word word);

static inline pptr_word node_link_load(const rkv_store *store, pptr *link)
{
    const pptr_word word = link_load(link);
    return UNLIKELY(link_has(word, MARK_UNFLUSHED)) ? node_link_flush(store, link, word) : word;
}

/* Swings a node link from `word` to a new node, all of which the caller has flushed. */
bool node_link_swing(const rkv_store *store, pptr *link, pptr_word word, const void *node,
                     uint16_t marks);

#endif
