/*
 * The tower index: the skiplist's short cut. It is one level of the hints, copied into a sorted
 * array, so that a search skips some thirty dependent reads of scattered towers. It is made anew
 * when an eighth of that level has changed. Like the hints it only says where to start, and
 * recovery drops it.
 *
 *   G1  A marked tower (W2) is struck out of the tower index before it is retired.
 *   G2  A new tower index is linked first, where removers find it, then cleared of the towers that
 *       were marked meanwhile, and only then marked READY for searches.
 *   G3  A tower index from an earlier open may be damaged, so a search trusts nothing but its
 *       checked links, and a remover replaces it.
 */
#ifndef KV_INDEX_TOWER_INDEX_H
#define KV_INDEX_TOWER_INDEX_H

#include "index/tower.h"

enum {
    MARK_READY = 1,
    TOWER_INDEX_LEVELS = 4, /* a skiplist with fewer needs no tower index */
    TOWER_INDEX_STRIDE = 16,
};

struct tower_index_entry {
    uint64_t prefix;
    pptr tower;    /* NULL once it is struck out */
    uint64_t leaf; /* the offset that its leaf had: only ever prefetched */
};

/* After the entries come the prefixes of every TOWER_INDEX_STRIDE-th, which stay in the cache. */
struct tower_index {
    uint64_t shape; /* sealed: the count of entries above 8 bits of level */
    uint64_t incarnation;
    alignas(LINE) _Atomic uint64_t changes;
    alignas(LINE) struct tower_index_entry entries[];
};

/* Its tower index, ready or not, or NULL. `word` is its link. */
struct tower_index *tower_index_of(const rkv_store *store, const struct index *index,
                                   pptr_word word);

size_t tower_index_count(const struct tower_index *tower_index);

/* A tower that precedes the target and was unmarked at `*level`, or NULL. */
struct tower *tower_index_search(const rkv_store *store, const struct index *index,
                                 const struct target *target, unsigned *level);

/* Makes a new tower index, if the index needs one and there is room. */
void tower_index_renew(const struct op *op, struct index *index);

/* Call these once a tower is in the hints, and once it is out of them (G1). */
void tower_index_note_link(const struct op *op, struct index *index, const struct tower *tower);
void tower_index_note_removal(const struct op *op, struct index *index, const struct tower *tower);

#endif
