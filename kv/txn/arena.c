#include "txn/arena.h"

#include <stdlib.h>

enum {
    PAGE_BYTES = 65536
};

struct arena_page {
    struct arena_page *next;
    uint8_t bytes[];
};

void arena_init(struct arena *arena)
{
    arena->pages = NULL;
    arena->free = arena->first;
    arena->free_size = sizeof arena->first;
}

void arena_free(struct arena *arena)
{
    while (arena->pages != NULL) {
        struct arena_page *page = arena->pages;
        arena->pages = page->next;
        free(page);
    }
}

void *arena_allocate(struct arena *arena, size_t size)
{
    size = round_up(size, 8);
    if (size > arena->free_size) {
        const bool own_page = size > PAGE_BYTES / 4;
        struct arena_page *page = malloc(sizeof *page + (own_page ? size : PAGE_BYTES));
        if (page == NULL)
            return NULL;
        page->next = arena->pages;
        arena->pages = page;
        if (own_page)
            return page->bytes;
        arena->free = page->bytes;
        arena->free_size = PAGE_BYTES;
    }
    arena->free += size;
    arena->free_size -= size;
    return arena->free - size;
}

bool hold_key(struct held_key *held, struct arena *arena, struct key key, bool after)
{
    if (key.bytes == NULL) {
        held->key = OPEN_BOUND;
        return true;
    }
    if (key.size >= most(held->capacity, sizeof held->first)) {
        uint8_t *room = arena_allocate(arena, 2 * key.size);
        if (room == NULL)
            return false;
        held->room = room;
        held->capacity = 2 * key.size;
    }
    uint8_t *bytes = memmove(held->room != NULL ? held->room : held->first, key.bytes, key.size);
    bytes[key.size] = 0;
    held->key = (struct key){bytes, key.size + after, key.hash};
    return true;
}
