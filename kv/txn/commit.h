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

/* What a transaction has done with one key. */
struct access {
    struct index *index;    /* NULL for a map's name, which is only ever read */
    struct content content; /* the key, and what is written to it */
    bool read;
    bool written;
    uint64_t expected; /* what was read, as in struct commit_read */
};

/* A write as the descriptor carries it, in offsets. */
struct commit_write {
    uint64_t version; /* 0 until it is allocated, and once it is finished */
    uint64_t old;     /* what it replaces, or 0; UNTRIED while it cannot be linked */
    uint64_t index;
};

struct plan {
    struct access *const *writes; /* in the one order in which all commits link */
    size_t write_count;
    struct access *const *reads; /* of keys that are not written */
    size_t read_count;
    uint64_t snapshot;
    uint64_t catalog_changes; /* as it was before the names were looked up */
    unsigned attempts;        /* so far */
};

/* Gives RKV_CONFLICT if a read has failed, and RKV_BUSY if the attempt was aborted, for that reason
 * or another. With any failure nothing is written. */
rkv_status commit_attempt(const struct op *op, struct thread_digest *thread_digest,
                          const struct plan *plan);

/* Ends the commit that a dead op's epoch slot names. */
void commit_resume(const struct op *op);

#endif
