#include "index/index.h"

#include <stdlib.h>

static int compare_entries(const void *left, const void *right)
{
    const struct leaf_entry *a = left;
    const struct leaf_entry *b = right;
    if (a->order != b->order)
        return a->order < b->order ? -1 : 1;
    return key_compare(version_key(a->version), version_key(b->version));
}

rkv_status index_create(const struct op *op, uint32_t map, rkv_kind kind,
                        struct leaf_entry *entries, size_t count, bool tight,
                        struct index **created)
{
    struct index *index = ralloc_cache_malloc(op->cache, sizeof *index);
    if (index == NULL)
        return allocation_failure();
    memset(index, 0, sizeof *index);
    index->map = map;
    index->kind = kind;
    link_store(&index->tower_index, NULL, 0);
    index->checksum = index_checksum(op->store, index);

    uint64_t bytes = 0;
    for (size_t i = 0; i < count; i++) {
        const struct key key = key_hashed(op->store, version_key(entries[i].version));
        entries[i].order = key_rank(kind, key);
        entries[i].tag = skiplist_tag(key.hash);
        bytes += version_bytes(entries[i].version);
    }
    for (size_t i = 0; i < COUNT_STRIPES; i++) {
        stamp_store(&index->counts[i].records, i == 0 ? count : 0);
        stamp_store(&index->counts[i].bytes, i == 0 ? bytes : 0);
    }

    if (kind == RKV_SKIPLIST && count > 1)
        qsort(entries, count, sizeof *entries, compare_entries);
    const rkv_status status = kind == RKV_HASH ? hash_build(op, index, entries, count, tight)
                                               : skiplist_build(op, index, entries, count);
    if (status != RKV_OK) {
        ralloc_cache_free(op->cache, index);
        return status;
    }
    persist(op->store, index, sizeof *index);
    *created = index;
    return RKV_OK;
}

void index_free(const struct op *op, struct index *index)
{
    struct index *graveyard = index_graveyard(op->store, index);
    if (graveyard != NULL)
        index_free(op, graveyard);
    if (index->kind == RKV_HASH)
        hash_free(op, index);
    else
        skiplist_free(op, index);
    index->checksum = 0;
    ralloc_cache_free(op->cache, index);
}

void index_prefetch_leaf(const rkv_store *store, struct index *index, const struct key *key,
                         struct place *place)
{
    place->leaf = (struct leaf_view){NULL, 0};
    place->start = 0;
    if (index->kind == RKV_HASH)
        (void)hash_descend(store, index, key->hash, place);
    else
        skiplist_prefetch_leaf(store, index, key, place);
}

static bool is_writable(const struct index *index, const struct place *place, bool inserting)
{
    if (place->head != NULL)
        return !link_has(place->word, MARK_FROZEN);
    if (!inserting)
        return true;
    return place->word == SLOT_EMPTY && (index->kind != RKV_HASH || !hash_is_crowded(place));
}

rkv_status index_find_writable(const struct op *op, struct index *index, const struct key *key,
                               bool inserting, struct place *place)
{
    const pptr *last_leaf = NULL;
    pptr_word last_link = 0;
    for (unsigned meetings = 0;;) {
        TRY(index_find(op->store, index, key, place));
        will_write(op->store, place->leaf.slots);
        if (LIKELY(is_writable(index, place, inserting)))
            return RKV_OK;

        /* An op may meet a leaf frozen and then dying; only damage leads back to it after that. */
        meetings =
            place->leaf.slots == last_leaf && place->parent_word == last_link ? meetings + 1 : 1;
        last_leaf = place->leaf.slots;
        last_link = place->parent_word;
        if (meetings > 2)
            return fail_damaged(op->store, "the index", last_leaf);
        TRY(index->kind == RKV_HASH ? hash_replace_leaf(op, index, key->hash, place, inserting)
                                    : skiplist_replace_leaf(op, index, place, inserting));
    }
}

size_t index_insert_run(const struct op *op, struct index *index, struct leaf_entry *entries,
                        size_t count)
{
    return index->kind == RKV_HASH ? hash_insert_run(op, index, entries, count)
                                   : skiplist_insert_run(op, index, entries, count);
}

rkv_status index_unlink(const struct op *op, struct index *index, const struct version *head,
                        const struct version *heir)
{
    const struct key key = key_hashed(op->store, version_key(head));
    struct place place;
    do {
        TRY(index_find_writable(op, index, &key, false, &place));
        if (place.head != head) {
            /* Persist order: whoever unlinked it may not have flushed that yet. */
            persist(op->store, place.leaf.slots, place.leaf.count * sizeof(pptr));
            return RKV_CONFLICT;
        }
    } while (!slot_swing(op->store, &place, heir));

    persist(op->store, place.slot, sizeof *place.slot);
    if (heir == NULL && index->kind == RKV_SKIPLIST)
        skiplist_prune(op, index, &place);
    else if (heir == NULL)
        hash_prune(op, index, key.hash, &place);
    return RKV_OK;
}
