/* What a read or a write asks when it meets a version of an unfinished commit. txn/decide.c
 * answers. These calls and guards_disturb() are all that this folder knows of transactions. */
#ifndef KV_RECORDS_PENDING_H
#define KV_RECORDS_PENDING_H

#include "records/chain.h"

/* The commit that a pending `born` names. */
rkv_status commit_of(const rkv_store *store, const struct version *version, uint64_t born,
                     struct commit **commit);

/* Decides it if it is linked. Returns LINKING, DONE or ABORTED. */
enum commit_state commit_outcome(const rkv_store *store, struct commit *commit);

/* For a writer that the commit is in the way of, who may have a commit of its `own`. Returns DONE
 * or ABORTED. */
enum commit_state commit_await(const rkv_store *store, struct commit *commit, struct commit *own);

#endif
