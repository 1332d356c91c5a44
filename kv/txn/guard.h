/*
 * Guards, for commits that have read much. A reader that met such a commit LINKED would have to
 * check all its reads (D2). So its owner checks them first, while a guard says which they are, and
 * a write to one of them aborts the commit. Deciding it then takes no time.
 *
 *   D5  A guard is published before the reads are checked, and stays until the commit is decided.
 *   D6  A version is linked before the guards are looked at, and gets its time only after that. So
 *       the check finds the version, or the version's stamper or committer finds the guard.
 *   D7  The check waits for a commit whose version it finds, as that may have passed the guards.
 *       Its own commit has linked nothing yet, so nobody waits for it in turn.
 *
 * The caller is inside an op.
 */
#ifndef KV_TXN_GUARD_H
#define KV_TXN_GUARD_H

#include "txn/read.h"

/* The bytes that say which keys the reads cover. Ranges must come by map and key, and apart. */
size_t coverage_size(const struct read *reads, size_t count);
void coverage_write(const rkv_store *store, const struct read *reads, size_t count, uint8_t *bytes);

/* D5. If all guards are in use, it waits for one as a writer waits for a commit. */
void guard_publish(const struct op *op, struct commit *commit);
void guard_withdraw(const rkv_store *store, const struct commit *commit);

/* D6, for a version of the caller's `own` commit. */
void guards_disturb_others(const rkv_store *store, const struct version *version,
                           const struct commit *own);

#endif
