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

struct trace {
    /* The caller sets these, and zeroes the rest. */
    rkv_store *store;
    struct progress progress;
    bool checking; /* the store is at rest; go on after a fault */
    bool keep_digests;
    rkv_reporter *reporter;
    void *reporter_context;

    ralloc_gc *gc;
    rkv_status status; /* the first failure, which has set the message */
    uint64_t faults;
    uint64_t digest;
    uint64_t latest; /* the greatest `born` */
    bool has_deadlines;
    uint64_t maps;
    uint64_t records;
    struct vector repairs;   /* of edits, to be made before recovery's first sync */
    struct vector restamps;  /* of edits, to be made after it */
    struct vector unstamped; /* of pointers to the newest versions that have no time yet */

    /* Of the index being traced. */
    const struct index *index;
    uint64_t index_records;
    uint64_t index_bytes;
};

/* On success the caller ends `trace->gc`. It calls trace_free() in any case. */
rkv_status trace_run(struct trace *trace);
void trace_free(struct trace *trace);

/* The rest is for the filters of the two indexes. */

static inline bool trace_goes_on(const struct trace *trace)
{
    return trace->status == RKV_OK || (trace->checking && trace->status == RKV_CORRUPT);
}

void trace_fault(struct trace *trace, const char *what, const void *address);

/* Lists a repair if the word differs. A check passes over it. */
void trace_repair(struct trace *trace, void *word, uint64_t value);

/* Marks a node of at least `size` bytes, or notes a fault of the link that led to it. */
bool trace_node(struct trace *trace, const pptr *link, const void *node, size_t size);

/* Traces a leaf's slots. `kept[i]` is then the record in slot i, or NULL. */
void trace_leaf(struct trace *trace, struct leaf_view leaf, const struct version **kept);

/* Notes a fault unless slot `at` has `tag`, and a probe from `start` would end there. */
void trace_probe(struct trace *trace, struct leaf_view leaf, const struct version *const *kept,
                 size_t start, size_t at, uint16_t tag);

void trace_hash(struct trace *trace, struct index *index);
void trace_skiplist(struct trace *trace, struct index *index);

#endif
