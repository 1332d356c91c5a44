/*
 * One attempt to commit: link a pending version for each key, all naming one descriptor; have that
 * decided (decide.h); then finish each write, or take each version out again.
 *
 * Until the decision is DONE, readers and recovery see each key's previous version.
 *
 * The epoch slot names the descriptor, and that names each write until it is finished. So a reaper
 * ends a dead handle's commit by the committer's own last steps, as in U1 and U2.
 */
#ifndef KV_TXN_COMMIT_H
#define KV_TXN_COMMIT_H

#include "records/write.h"
#include "txn/read.h"

/* What is checked as a write is linked. Nobody can write its key after that without aborting the
 * commit, so one check is enough. */
enum expectation {
    EXPECT_NOTHING,
    EXPECT_PRESENT, /* as the transaction read it */
    EXPECT_ABSENT,
    SKIP_IF_ABSENT, /* for a delete that a guard covers */
    EXPECTATIONS = 3,
};

/* A write as the descriptor carries it, in offsets. */
struct commit_write {
    uint64_t version; /* 0 once it is finished */
    uint64_t old;     /* what it replaces, or 0; UNTRIED while it cannot be linked */
    uint64_t index;   /* plus its expectation */
};

#define UNTRIED UINT64_MAX

static inline struct commit_write *commit_writes(struct commit *commit)
{
    return (struct commit_write *)&commit->reads[commit->reads_size];
}

static inline struct index *commit_write_index(const rkv_store *store,
                                               const struct commit_write *write)
{
    return address_of(store, write->index & ~(uint64_t)EXPECTATIONS);
}

/* Comes before a step that cannot be repeated. */
static inline void commit_write_strike(struct commit_write *write)
{
    in_order();
    write->version = 0;
    in_order();
}

struct plan {
    size_t write_count; /* at most */
    const struct read *reads;
    size_t read_count;
    bool is_guarded;          /* the caller checks the reads, once the attempt has begun */
    bool is_closing;          /* CL1 */
    uint64_t snapshot;        /* the time that expectations refer to */
    uint64_t wall_ms;         /* and the wall clock's */
    uint64_t catalog_changes; /* as it was before the names were looked up */
    unsigned aborts;          /* of earlier attempts */
};

struct attempt {
    /* The caller sets these, and zeroes the rest. */
    const struct op *op;
    struct thread_digest *thread_digest;
    const struct plan *plan;

    struct commit *commit;
    size_t linked;   /* how many of its writes are */
    uint64_t change; /* what those do to the digest */
};

/* On success the caller goes on to attempt_decide() and attempt_end(), whatever fails between. */
rkv_status attempt_begin(struct attempt *attempt);

/* Each adds a write. They come in the one order in which all commits link: by the id of the map,
 * and then in the order of its index. The second takes a draft over. */
rkv_status attempt_add(struct attempt *attempt, struct index *index, const struct content *content,
                       enum expectation expectation);
void attempt_adopt(struct attempt *attempt, struct index *index, struct version *draft,
                   enum expectation expectation);

/* Links the writes that have been added since the last call. See txn/link.c. */
rkv_status attempt_link(struct attempt *attempt);

/* Aborts it if `status` is a failure, and passes that on. RKV_CONFLICT says that a read has failed,
 * and RKV_BUSY that it was aborted, for that reason or another. */
rkv_status attempt_decide(struct attempt *attempt, rkv_status status);

/* With any failure nothing is written, and all its versions are freed. */
void attempt_end(const struct attempt *attempt);

/* Ends the commit that a dead op's epoch slot names. */
void commit_resume(const struct op *op);

#endif
