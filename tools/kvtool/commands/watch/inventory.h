/* The keys that one look at a map found, each with a hash of its value. */
#ifndef KVTOOL_INVENTORY_H
#define KVTOOL_INVENTORY_H

#include "formats/format.h"

struct item {
    struct span key;
    uint64_t hash;
};

/* All zeros is an empty one. */
struct inventory {
    struct item *items;
    size_t count;
    size_t capacity;
};

/* Copies the key. The result is valid until the next call. */
const struct item *inventory_add(struct inventory *inventory, const struct record *record);

/* Comes between the last addition and the first search. */
void inventory_sort(struct inventory *inventory);

/* NULL if it has no such key. */
const struct item *inventory_find(const struct inventory *inventory, struct span key);

void inventory_free(struct inventory *inventory);

#endif
