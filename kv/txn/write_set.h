/*
 * A transaction's writes to one map: a B+tree in the order of the map's index. A cursor merges it
 * with the snapshot, and a commit links it from left to right.
 *
 * Each write is an "image": a version that no index links to yet. Keys come with their hashes.
 * Functions that need memory give NULL or false if it runs out, and then change no write.
 */
#ifndef KV_TXN_WRITE_SET_H
#define KV_TXN_WRITE_SET_H

#include "base/version.h"
#include "txn/arena.h"

enum {
    WRITE_NODE_ENTRIES = 32,
    WRITE_TAGS = 7, /* its expectation, and what else the commit notes */
};

struct write_entry {
    uint64_t rank[2]; /* the start of its place in the order, so a search seldom reads the image */
    uintptr_t word;   /* the image's address, plus tags */
};

/* Nodes are never merged. A branch's entry is a copy of the least key that its child may have. */
struct write_node {
    size_t count;
    struct write_node *neighbours[2]; /* of a leaf: the one before, and the one after */
    struct write_entry entries[WRITE_NODE_ENTRIES];
    struct write_node *children[]; /* of a branch */
};

/* With only its kind set, it is empty. */
struct write_set {
    rkv_kind kind;
    unsigned height; /* in levels of branches */
    size_t count;
    struct write_node *root;
    struct write_node *last_leaf;
};

static inline struct version *entry_image(const struct write_entry *entry)
{
    return (struct version *)(entry->word & ~(uintptr_t)WRITE_TAGS);
}

/* Only a hash map's has its hash. */
static inline struct key entry_key(const struct write_entry *entry)
{
    return (struct key){entry_image(entry)->bytes, entry_image(entry)->key_size, entry->rank[0]};
}

/* An image in the arena. */
struct version *image_create(struct arena *arena, const struct content *content);

struct write_entry *write_set_find(const struct write_set *set, struct key key);

/* Finds or adds the key's entry. A new one has no image, and the caller gives it one at once. */
struct write_entry *write_set_add(struct write_set *set, struct arena *arena, struct key key);

/* For a key that is there. */
void write_set_remove(struct write_set *set, struct key key);

/* Puts it into the order of the other kind of index. */
bool write_set_reorder(struct write_set *set, struct arena *arena, const rkv_store *store);

/* It lasts until a key is added or removed. */
struct write_place {
    struct write_node *leaf; /* NULL past either end */
    size_t at;
};

static inline struct write_entry *entry_at(struct write_place place)
{
    return place.leaf != NULL ? &place.leaf->entries[place.at] : NULL;
}

/* The first entry from `bound` on, or else the last one before it. */
struct write_place write_set_seek(const struct write_set *set, bool forward, struct key bound);

struct write_place write_place_step(struct write_place place, bool forward);

#define FOR_EACH_WRITE(place, set)                                                                 \
    for (struct write_place place = write_set_seek(set, true, key_of(NULL, 0));                    \
         (place).leaf != NULL; (place) = write_place_step(place, true))

#endif
