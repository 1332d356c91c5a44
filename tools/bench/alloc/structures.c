#include "structures.h"

#include "common/harness.h"

#include <ralloc/pptr.h>

/* How a block of either structure starts. */
struct pair {
    uint64_t key, value;
};

static void count_pair(const struct pair *pair, struct totals *totals)
{
    totals->blocks++;
    totals->sum += pair->key + pair->value;
}

static void *new_block(ralloc_heap *heap, size_t size, uint64_t key, struct totals *totals)
{
    struct pair *pair = ralloc_malloc(heap, size);
    if (pair == NULL)
        die("%s", ralloc_error_message());
    *pair = (struct pair){key, mix64(key)};
    count_pair(pair, totals);
    return pair;
}

/* ---- Treiber's stack. The root is an item whose link is the top. ---- */

struct item {
    struct pair pair;
    pptr next;
};

static void stack_filter(ralloc_gc *gc, void *block)
{
    const struct item *item = block;
    ralloc_visit(gc, pptr_load(&item->next), stack_filter);
}

static void *stack_create(ralloc_heap *heap, struct totals *totals)
{
    struct item *root = new_block(heap, sizeof *root, 0, totals);
    pptr_store(&root->next, NULL);
    return root;
}

static void stack_push(ralloc_heap *heap, void *root, uint64_t key, struct totals *totals)
{
    pptr *top = &((struct item *)root)->next;
    struct item *item = new_block(heap, sizeof *item, key, totals);
    const struct item *below;
    do {
        below = pptr_load(top);
        pptr_store(&item->next, below);
    } while (!pptr_cas(top, below, item));
}

static void stack_count(const void *root, struct totals *totals)
{
    for (const struct item *item = root; item != NULL; item = pptr_load(&item->next))
        count_pair(&item->pair, totals);
}

/* ---- Natarajan and Mittal's search tree (PPoPP 2014) ----
 *
 * The keys are in the leaves, under three sentinels that are above all others. With no deletions
 * no edge is ever flagged or tagged, so an insertion has nobody to help. */

struct node {
    struct pair pair;
    pptr children[2]; /* lesser keys, then the rest; NULL in a leaf */
};

static void tree_filter(ralloc_gc *gc, void *block)
{
    const struct node *node = block;
    ralloc_visit(gc, pptr_load(&node->children[0]), tree_filter);
    ralloc_visit(gc, pptr_load(&node->children[1]), tree_filter);
}

static struct node *new_node(ralloc_heap *heap, uint64_t key, const struct node *left,
                             const struct node *right, struct totals *totals)
{
    struct node *node = new_block(heap, sizeof *node, key, totals);
    pptr_store(&node->children[0], left);
    pptr_store(&node->children[1], right);
    return node;
}

static void *tree_create(ralloc_heap *heap, struct totals *totals)
{
    struct node *tree = new_node(heap, UINT64_MAX - 2, NULL, NULL, totals);
    for (uint64_t key = UINT64_MAX - 1; key != 0; key++)
        tree = new_node(heap, key, tree, new_node(heap, key, NULL, NULL, totals), totals);
    return tree;
}

/* The edge to the leaf at which a search for `key` ends. */
static pptr *tree_seek(struct node *node, uint64_t key, struct node **leaf)
{
    for (;;) {
        pptr *edge = &node->children[key >= node->pair.key];
        node = pptr_load(edge);
        if (pptr_load(&node->children[0]) == NULL) {
            *leaf = node;
            return edge;
        }
    }
}

static void tree_insert(ralloc_heap *heap, void *root, uint64_t key, struct totals *totals)
{
    const struct node *leaf = new_node(heap, key, NULL, NULL, totals);
    for (;;) {
        struct node *sibling = NULL;
        pptr *edge = tree_seek(root, key, &sibling);
        struct totals grown = *totals;
        struct node *parent = key < sibling->pair.key
                                  ? new_node(heap, sibling->pair.key, leaf, sibling, &grown)
                                  : new_node(heap, key, sibling, leaf, &grown);
        if (pptr_cas(edge, sibling, parent)) {
            *totals = grown;
            return;
        }
        ralloc_free(heap, parent);
    }
}

/* Random keys keep the tree shallow enough for recursion. */
static void tree_count(const void *root, struct totals *totals)
{
    for (const struct node *node = root; node != NULL; node = pptr_load(&node->children[1])) {
        count_pair(&node->pair, totals);
        tree_count(pptr_load(&node->children[0]), totals);
    }
}

const struct structure structures[] = {
    {"stack", stack_filter, stack_create, stack_push, stack_count},
    {"tree", tree_filter, tree_create, tree_insert, tree_count},
};
