#include "txn/write_set.h"

/* A key that is looked for. */
struct sought {
    uint64_t rank[2];
    struct key key;
};

static struct sought sought_for(const struct write_set *set, struct key key)
{
    return (struct sought){
        {key_rank(set->kind, key), key_prefix(key, set->kind == RKV_HASH ? 0 : sizeof(uint64_t))},
        key};
}

static inline int compare(const struct write_entry *entry, const struct sought *sought)
{
    if (entry->rank[0] != sought->rank[0])
        return entry->rank[0] < sought->rank[0] ? -1 : 1;
    if (entry->rank[1] != sought->rank[1])
        return entry->rank[1] < sought->rank[1] ? -1 : 1;
    return key_compare(entry_key(entry), sought->key);
}

/* The first entry from `low` on that is not below the key, or with `above`, is above it. */
static size_t search(const struct write_node *node, size_t low, const struct sought *sought,
                     bool above)
{
    /* The first word of the rank mostly decides. Its search has no branch to be mispredicted. */
    for (size_t left = node->count - low; left > 0; left /= 2)
        low += (node->entries[low + left / 2].rank[0] < sought->rank[0]) * (left - left / 2);
    if (low == node->count || node->entries[low].rank[0] != sought->rank[0])
        return low;

    for (size_t high = node->count; low < high;) {
        const size_t middle = (low + high) / 2;
        if (compare(&node->entries[middle], sought) < above)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static size_t child_for(const struct write_node *branch, const struct sought *sought)
{
    const size_t at = search(branch, 1, sought, true) - 1;
    prefetch(branch->children[at], sizeof *branch);
    return at;
}

/* Where the key is, or would go. The set has a root. */
static struct write_place descend(const struct write_set *set, const struct sought *sought)
{
    struct write_node *node = set->root;
    for (unsigned level = set->height; level > 0; level--)
        node = node->children[child_for(node, sought)];
    return (struct write_place){node, search(node, 0, sought, false)};
}

static bool is_at(struct write_place place, const struct sought *sought)
{
    return place.at < place.leaf->count && compare(entry_at(place), sought) == 0;
}

/* The quick way for keys that come in order. */
static bool is_beyond_all(const struct write_set *set, const struct sought *sought)
{
    const struct write_node *last = set->last_leaf;
    return last->count != 0 && compare(&last->entries[last->count - 1], sought) < 0;
}

struct version *image_create(struct arena *arena, const struct content *content)
{
    struct version *image = arena_allocate(arena, VERSION_HEADER + content_size(content));
    if (image != NULL)
        version_set_content(image, CATALOG_MAP, content);
    return image;
}

struct write_entry *write_set_find(const struct write_set *set, struct key key)
{
    const struct sought sought = sought_for(set, key);
    if (set->count == 0 || is_beyond_all(set, &sought))
        return NULL;
    const struct write_place place = descend(set, &sought);
    return is_at(place, &sought) ? entry_at(place) : NULL;
}

static struct write_node *node_create(struct arena *arena, bool is_branch)
{
    const size_t children = is_branch ? WRITE_NODE_ENTRIES * sizeof(struct write_node *) : 0;
    struct write_node *node = arena_allocate(arena, sizeof *node + children);
    if (node != NULL) {
        node->count = 0;
        node->neighbours[0] = node->neighbours[1] = NULL;
    }
    return node;
}

static struct write_entry *open_gap(struct write_node *node, size_t at)
{
    memmove(&node->entries[at + 1], &node->entries[at],
            (node->count++ - at) * sizeof *node->entries);
    return &node->entries[at];
}

/* Splits a full child, of a parent that has room. It keeps its first `kept` entries. */
static bool split(struct write_set *set, struct arena *arena, struct write_node *parent, size_t at,
                  bool is_branch, size_t kept)
{
    struct write_node *left = parent->children[at];
    struct write_node *right = node_create(arena, is_branch);
    struct write_entry separator = left->entries[kept];
    if (!is_branch)
        separator.word =
            (uintptr_t)image_create(arena, &(struct content){.key = entry_key(&separator)});
    if (right == NULL || separator.word == 0)
        return false;

    right->count = left->count - kept;
    left->count = kept;
    memcpy(right->entries, &left->entries[kept], right->count * sizeof *right->entries);
    if (is_branch) {
        memcpy(right->children, &left->children[kept], right->count * sizeof(struct write_node *));
    } else {
        right->neighbours[0] = left;
        right->neighbours[1] = left->neighbours[1];
        *(left == set->last_leaf ? &set->last_leaf : &left->neighbours[1]->neighbours[0]) = right;
        left->neighbours[1] = right;
    }

    memmove(&parent->children[at + 2], &parent->children[at + 1],
            (parent->count - at - 1) * sizeof(struct write_node *));
    parent->children[at + 1] = right;
    *open_gap(parent, at + 1) = separator;
    return true;
}

/* Splits each full node on the way down, so that no split has to go back up. Keys that come in
 * order leave the nodes nearly full. */
static struct write_node *leaf_with_room(struct write_set *set, struct arena *arena,
                                         const struct sought *sought, bool is_last)
{
    if (set->root->count == WRITE_NODE_ENTRIES) {
        struct write_node *root = node_create(arena, true);
        if (root == NULL)
            return NULL;
        *open_gap(root, 0) = (struct write_entry){{0, 0}, 0};
        root->children[0] = set->root;
        set->root = root;
        set->height++;
    }

    const size_t kept = is_last ? WRITE_NODE_ENTRIES - 1 : WRITE_NODE_ENTRIES / 2;
    struct write_node *node = set->root;
    for (unsigned level = set->height; level > 0; level--) {
        size_t at = child_for(node, sought);
        if (node->children[at]->count == WRITE_NODE_ENTRIES) {
            if (!split(set, arena, node, at, level > 1, kept))
                return NULL;
            at += compare(&node->entries[at + 1], sought) <= 0;
        }
        node = node->children[at];
    }
    return node;
}

struct write_entry *write_set_add(struct write_set *set, struct arena *arena, struct key key)
{
    if (set->root == NULL && (set->root = set->last_leaf = node_create(arena, false)) == NULL)
        return NULL;
    const struct sought sought = sought_for(set, key);
    const bool is_last = is_beyond_all(set, &sought);
    struct write_place place = {set->last_leaf, set->last_leaf->count};
    if (!is_last || place.at == WRITE_NODE_ENTRIES) {
        if ((place.leaf = leaf_with_room(set, arena, &sought, is_last)) == NULL)
            return NULL;
        place.at = search(place.leaf, 0, &sought, false);
        if (is_at(place, &sought))
            return entry_at(place);
    }

    set->count++;
    *open_gap(place.leaf, place.at) = (struct write_entry){{sought.rank[0], sought.rank[1]}, 0};
    return entry_at(place);
}

void write_set_remove(struct write_set *set, struct key key)
{
    const struct sought sought = sought_for(set, key);
    const struct write_place place = descend(set, &sought);
    struct write_entry *entry = &place.leaf->entries[place.at];
    memmove(entry, entry + 1, (--place.leaf->count - place.at) * sizeof *entry);
    set->count--;
}

bool write_set_reorder(struct write_set *set, struct arena *arena, const rkv_store *store)
{
    struct write_set other = {.kind = set->kind == RKV_HASH ? RKV_SKIPLIST : RKV_HASH};
    FOR_EACH_WRITE(place, set)
    {
        struct write_entry *entry =
            write_set_add(&other, arena, key_hashed(store, entry_key(entry_at(place))));
        if (entry == NULL)
            return false;
        entry->word = entry_at(place)->word;
    }
    *set = other;
    return true;
}

/* The entry at or before the gap in front of `at`, in this leaf or the next that has any. */
static struct write_place beside(struct write_node *leaf, size_t at, bool forward)
{
    while (forward ? at == leaf->count : at == 0) {
        if ((leaf = leaf->neighbours[forward]) == NULL)
            return (struct write_place){NULL, 0};
        at = forward ? 0 : leaf->count;
    }
    return (struct write_place){leaf, forward ? at : at - 1};
}

struct write_place write_set_seek(const struct write_set *set, bool forward, struct key bound)
{
    if (set->count == 0)
        return (struct write_place){NULL, 0};
    if (bound.bytes == NULL)
        return beside(set->last_leaf, set->last_leaf->count, forward);
    const struct sought sought = sought_for(set, bound);
    const struct write_place place = descend(set, &sought);
    return beside(place.leaf, place.at, forward);
}

struct write_place write_place_step(struct write_place place, bool forward)
{
    return beside(place.leaf, place.at + forward, forward);
}
