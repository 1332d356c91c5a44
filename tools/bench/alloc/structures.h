/* The two lock-free structures whose recovery the paper times. They only grow, as they do there. */
#ifndef BENCH_STRUCTURES_H
#define BENCH_STRUCTURES_H

#include <ralloc/ralloc.h>

/* What a walk over a structure finds, or what the insertions into it should have left. */
struct totals {
    uint64_t blocks;
    uint64_t sum; /* of keys and values */
};

struct structure {
    const char *name;
    ralloc_filter *filter; /* for the block that `create` returns */
    void *(*create)(ralloc_heap *heap, struct totals *totals);
    /* `key` must be new, and below 2^63. */
    void (*insert)(ralloc_heap *heap, void *root, uint64_t key, struct totals *totals);
    void (*count)(const void *root, struct totals *totals);
};

extern const struct structure structures[2];

#endif
