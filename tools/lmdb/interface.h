/*
 * liblmdb.so.0: the binary interface of LMDB 0.9, on an rkv store. <lmdb.h> is its manual, and
 * docs/lmdb.md lists the differences. From the bottom up:
 *
 *   errors       rkv's statuses as LMDB's codes, and their texts
 *   encoding     an item of a database as a record of a skiplist
 *   catalog      what LMDB keeps in its meta pages: flags, counts, the transaction id
 *   lock_file    the writer lock and the reader table
 *   stand_in     the file behind mdb_env_get_fd()
 *   env, settings, copy    environments
 *   view         a database as one transaction sees it
 *   cursor       positions, and how they follow deletes
 *   items        storing and removing items
 *   txn, database, moves, pages, updates    the calls on transactions, databases and items
 *
 * Where a call has several faults, the order of the checks is LMDB's, as programs may branch on the
 * code. tests/lmdb/differential.c holds it to that.
 */
#ifndef LMDB_INTERFACE_H
#define LMDB_INTERFACE_H

/* What this header declares is all that the library exports. */
#pragma GCC visibility push(default)
#include <lmdb.h>
#pragma GCC visibility pop

#include <rkv/rkv.h>

#include <errno.h>

#define TRY(call)                                                                                  \
    do {                                                                                           \
        const int try_error = (call);                                                              \
        if (try_error != MDB_SUCCESS)                                                              \
            return try_error;                                                                      \
    } while (0)

#endif
