/*
 * Drafts: the images of a large transaction, which lie in the file. A commit links them where they
 * are. Their `born` is pending, so recovery and salvage pass over them.
 *
 *   F1  A draft is in no op's hands, so a list on the transaction's snapshot slot names it for the
 *       collector. That marks the list before the indexes.
 *   F2  A commit takes all drafts at once, and from then on frees them if anyone does. The list
 *       stays as it is until the transaction ends, and only makes the collector keep too much.
 *
 * The caller holds no epoch slot.
 */
#ifndef KV_TXN_DRAFTS_H
#define KV_TXN_DRAFTS_H

#include "maps/snapshot.h"

/* With only its snapshot set, it is empty. */
struct drafts {
    const rkv_snapshot *snapshot;
    uint64_t free_entry; /* the offset of an entry of the list, which names the next; or 0 */
    bool are_taken;      /* F2 */
};

static inline bool is_draft(const rkv_store *store, const struct version *image)
{
    return in_heap(store, image, VERSION_HEADER);
}

/* `map` is the id that it is likely to be for, or CATALOG_MAP. It makes no room in a full store. */
rkv_status draft_create(struct drafts *drafts, uint32_t map, const struct content *content,
                        struct version **draft);

void draft_free(struct drafts *drafts, struct version *draft);

/* Frees the list, with the drafts unless they are taken. */
void drafts_free(struct drafts *drafts);

#endif
