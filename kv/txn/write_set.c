#include "txn/write_set.h"

#include <stdlib.h>

enum {
    PAGE_BYTES = 65536
};

struct page {
    struct page *next;
    uint8_t bytes[];
};

void write_set_init(struct write_set *set)
{
    memset(set, 0, offsetof(struct write_set, first_bytes));
    set->entries = set->first_entries;
    set->capacity = WRITE_SET_FIRST_ENTRIES;
    set->free = set->first_bytes;
    set->free_size = sizeof set->first_bytes;
}

void write_set_free(struct write_set *set)
{
    while (set->pages != NULL) {
        struct page *page = set->pages;
        set->pages = page->next;
        free(page);
    }
    if (set->entries != set->first_entries)
        free(set->entries);
}

void *write_set_allocate(struct write_set *set, size_t size)
{
    size = (size + 7) & ~(size_t)7;
    if (size > set->free_size) {
        const bool own_page = size > PAGE_BYTES / 4;
        struct page *page = malloc(sizeof *page + (own_page ? size : PAGE_BYTES));
        if (page == NULL)
            return NULL;
        page->next = set->pages;
        set->pages = page;
        if (own_page)
            return page->bytes;
        set->free = page->bytes;
        set->free_size = PAGE_BYTES;
    }
    set->free += size;
    set->free_size -= size;
    return set->free - size;
}

static struct txn_entry **probe(struct txn_entry **entries, size_t capacity,
                                const struct txn_map *txn_map, const struct key *key)
{
    const uint64_t spread = (uintptr_t)txn_map * UINT64_C(0x9e3779b97f4a7c15) >> 32;
    for (size_t at = key->hash + spread;; at++) {
        struct txn_entry **entry = &entries[at & (capacity - 1)];
        if (*entry == NULL ||
            ((*entry)->access.content.key.hash == key->hash && (*entry)->txn_map == txn_map &&
             key_equal((*entry)->access.content.key, *key)))
            return entry;
    }
}

static bool grow(struct write_set *set)
{
    const size_t capacity = 4 * set->capacity;
    struct txn_entry **entries = calloc(capacity, sizeof(struct txn_entry *));
    if (entries == NULL)
        return false;
    for (size_t i = 0; i < set->capacity; i++) {
        struct txn_entry *entry = set->entries[i];
        if (entry != NULL)
            *probe(entries, capacity, entry->txn_map, &entry->access.content.key) = entry;
    }
    if (set->entries != set->first_entries)
        free(set->entries);
    set->entries = entries;
    set->capacity = capacity;
    return true;
}

struct txn_entry *write_set_entry(struct write_set *set, struct txn_map *txn_map,
                                  const struct key *key)
{
    if (2 * set->count >= set->capacity && !grow(set))
        return NULL;
    struct txn_entry **place = probe(set->entries, set->capacity, txn_map, key);
    if (*place != NULL)
        return *place;

    struct txn_entry *entry = write_set_allocate(set, sizeof *entry + key->size);
    if (entry == NULL)
        return NULL;
    *entry = (struct txn_entry){.txn_map = txn_map};
    entry->access.content.key =
        (struct key){memcpy(entry + 1, key->bytes, key->size), key->size, key->hash};
    set->count++;
    return *place = entry;
}

struct txn_map *write_set_find_map(struct write_set *set, const rkv_map *map)
{
    for (struct txn_map **link = &set->maps; *link != NULL; link = &(*link)->next) {
        struct txn_map *txn_map = *link;
        if (txn_map->map == map) {
            *link = txn_map->next;
            txn_map->next = set->maps;
            return set->maps = txn_map;
        }
    }
    return NULL;
}

struct txn_map *write_set_add_map(struct write_set *set, rkv_map *map)
{
    struct txn_map *txn_map = write_set_allocate(set, sizeof *txn_map);
    if (txn_map == NULL)
        return NULL;
    *txn_map = (struct txn_map){set->maps, map, .name.content.key = map->key};
    set->map_count++;
    return set->maps = txn_map;
}
