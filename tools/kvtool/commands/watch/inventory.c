#include "commands/watch/inventory.h"

#include <stdlib.h>
#include <string.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

const struct item *inventory_add(struct inventory *inventory, const struct record *record)
{
    if (inventory->count == inventory->capacity) {
        inventory->capacity = 2 * inventory->capacity + 16;
        inventory->items =
            allocated(reallocarray(inventory->items, inventory->capacity, sizeof(struct item)));
    }
    char *key = allocated(malloc(record->key.size + 1));
    memcpy(key, record->key.data, record->key.size);

    struct item *item = &inventory->items[inventory->count++];
    *item =
        (struct item){{key, record->key.size}, XXH3_64bits(record->value.data, record->value.size)};
    return item;
}

static int compare_items(const void *left, const void *right)
{
    return span_compare(((const struct item *)left)->key, ((const struct item *)right)->key);
}

void inventory_sort(struct inventory *inventory)
{
    if (inventory->count > 0)
        qsort(inventory->items, inventory->count, sizeof(struct item), compare_items);
}

const struct item *inventory_find(const struct inventory *inventory, struct span key)
{
    const struct item wanted = {key, 0};
    return inventory->count == 0
               ? NULL
               : bsearch(&wanted, inventory->items, inventory->count, sizeof wanted, compare_items);
}

void inventory_free(struct inventory *inventory)
{
    for (size_t i = 0; i < inventory->count; i++)
        free((char *)inventory->items[i].key.data);
    free(inventory->items);
    *inventory = (struct inventory){0};
}
