/* Copies one environment into another. Each is reached through LMDB's calls, of either library. */
#ifndef KVTOOL_TRANSFER_H
#define KVTOOL_TRANSFER_H

#include <stdbool.h>
#include <stdint.h>

#include "lmdb/calls.h"

struct environment {
    const struct lmdb_calls *mdb;
    const char *name; /* For messages. */
    MDB_env *env;
    MDB_txn *txn; /* or NULL */
};

/* Complains if `error` is one. */
bool environment_ok(const struct environment *environment, int error);

struct transferred {
    uint64_t items;
    uint64_t databases; /* The named ones. */
};

/* The source has begun a read transaction. The target is empty, and has room for one named
 * database. */
bool transfer(struct environment *source, struct environment *target, struct transferred *totals);

#endif
