/* Passing over a whole index while others change it. */
#ifndef KV_INDEX_VISIT_H
#define KV_INDEX_VISIT_H

#include "index/index.h"

/* Any other status than RKV_OK stops the visit. */
struct node_visitor {
    rkv_status (*node)(void *context, const void *block);
    rkv_status (*leaf)(void *context, struct leaf_view leaf); /* after `node`; may be NULL */
    void *context;
};

/* Visits each block of the index that stays in it all the while, and perhaps others, some of them
 * twice. The leaves of its graveyards count as plain nodes. It needs no op, but nothing may be
 * freed meanwhile. */
rkv_status index_visit(const rkv_store *store, struct index *index,
                       const struct node_visitor *visitor);

/* How far a compaction has come. It starts as zeros, but for `key`. */
struct index_position {
    uint64_t hash;
    uint8_t *key; /* has room for the longest */
    size_t key_size;
    bool done;
};

/* Lists the versions of the next leaf, which are not verified, and moves on. Then it moves the
 * nodes there that are evacuated, and merges those that are sparse. */
rkv_status index_compact_step(const struct op *op, struct index *index,
                              struct index_position *position,
                              struct leaf_entry entries[MAX_LEAF_SLOTS], size_t *count);

#endif
