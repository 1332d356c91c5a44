/*
 * The trace: the store's precise filters, run by ralloc's collector. It trusts no link and writes
 * nothing. Each block must be what its descriptor says and be reached once, and each version must
 * be intact and lie where a search for its key would look.
 *
 * For recovery it also lists the stores that would finish what the crash interrupted. For a check,
 * a file that needs any is at fault.
 */
#ifndef KV_RECOVERY_TRACE_H
#define KV_RECOVERY_TRACE_H

#include "base/progress.h"
#include "base/vector.h"
#include "index/index.h"

struct edit {
    void *word;
    uint64_t value;
};

/* Over the records that are kept. */
struct trace_sums {
    uint64_t records;
    uint64_t bytes; /* of keys and values */
    uint64_t digest;
    uint64_t latest; /* the greatest `born` */
    bool has_deadlines;
};

struct trace {
    /* The caller sets these, and zeroes the rest. */
    rkv_store *store;
    struct progress progress;
    bool checking; /* the store is at rest; go on after a fault */
    bool keep_digests;
    rkv_reporter *reporter;
    void *reporter_context;

    ralloc_gc *gc;
    _Atomic rkv_status status; /* the first failure */
    uint64_t digest;
    uint64_t latest; /* the greatest `born` */
    bool has_deadlines;
    uint64_t maps;
    uint64_t records;

    /* While threads share the leaves, they change these and `index_sums` under the lock. */
    pthread_mutex_t lock;
    uint64_t faults;
    char first_fault[160];
    struct vector repairs;   /* of edits, to be made before recovery's first sync */
    struct vector restamps;  /* of edits, to be made after it */
    struct vector unstamped; /* of pointers to the newest versions that have no time yet */

    /* Of the index being traced. */
    const struct index *index;
    struct trace_sums index_sums;
    struct vector leaves; /* of listed leaves, whose slots are yet to be traced */
    uint64_t listed_slots;
};

/* On success the caller ends `trace->gc`. It calls trace_free() in any case. */
rkv_status trace_run(struct trace *trace);
void trace_free(struct trace *trace);

/* The first failure, for which it sets the message. */
rkv_status trace_status(const struct trace *trace);

/* The rest is for the filters of the two indexes. */

static inline bool trace_goes_on(const struct trace *trace)
{
    return trace->status == RKV_OK || (trace->checking && trace->status == RKV_CORRUPT);
}

void trace_stop(struct trace *trace, rkv_status status);
COLD void trace_fault(struct trace *trace, const char *what, const void *address);

/* Adds a copy of the item to one of the trace's vectors, or stops the trace. */
void trace_append(struct trace *trace, struct vector *vector, const void *item, size_t size);

/* Lists a repair if the word differs. A check passes over it. */
void trace_repair(struct trace *trace, void *word, uint64_t value);

/* Marks a node of at least `size` bytes, or notes a fault of the link that led to it. */
bool trace_node(struct trace *trace, const pptr *link, const void *node, size_t size);

/* The record that the slot stands for, or NULL if there is none or it is damaged. */
const struct version *trace_record_in(const struct trace *trace, const pptr *slot);

/* The same for a slot that holds `word`, but it notes the faults and repairs, marks the record and
 * adds it to `sums`. */
const struct version *trace_slot(struct trace *trace, pptr *slot, pptr_word word,
                                 struct trace_sums *sums);

static inline void trace_sums_add(struct trace_sums *sums, const struct trace_sums *more)
{
    sums->records += more->records;
    sums->bytes += more->bytes;
    sums->digest += more->digest;
    sums->latest = most(sums->latest, more->latest);
    sums->has_deadlines |= more->has_deadlines;
}

/* A leaf that is marked, and which keys it may hold. */
struct listed_leaf {
    struct leaf_view leaf;
    unsigned shape; /* of a hash map's; with 0, every probe starts at the first slot */
    union {
        struct {
            uint64_t path; /* what their hashes start with */
            unsigned depth;
        };
        struct {
            const struct tower *tower;
            const struct tower *next; /* or NULL */
            uint64_t prefixes[2];     /* theirs, which spare most looks at them */
        };
    };
};

/* Has the leaf's slots traced, at the latest by trace_listed_leaves(). */
void trace_list_leaf(struct trace *trace, struct listed_leaf leaf);
void trace_listed_leaves(struct trace *trace);

/* Whether a search for the record's key would come to that leaf, and look for that tag. */
bool hash_leaf_suits(const rkv_store *store, const struct listed_leaf *listed,
                     const struct version *record, uint16_t tag);
bool skiplist_leaf_suits(const rkv_store *store, const struct listed_leaf *listed,
                         const struct version *record, uint16_t tag);

void trace_hash(struct trace *trace, struct index *index);
void trace_skiplist(struct trace *trace, struct index *index);

#endif
