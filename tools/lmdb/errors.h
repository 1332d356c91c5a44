/* LMDB's calls give only a number. Where that says too little, mdb_strerror() adds the cause. */
#ifndef LMDB_ERRORS_H
#define LMDB_ERRORS_H

#include "interface.h"

/* Gives `code`, and keeps the cause for this thread. It is for codes that never come without one,
 * so the cause that mdb_strerror() finds is the latest. */
__attribute__((cold, format(printf, 2, 3))) int lmdb_fail(int code, const char *format, ...);

__attribute__((cold)) int lmdb_failure_of(rkv_status status);

/* A map that is missing reads as empty. */
static inline int lmdb_code(rkv_status status)
{
    if (status == RKV_OK)
        return MDB_SUCCESS;
    return status == RKV_NOT_FOUND || status == RKV_NO_MAP ? MDB_NOTFOUND : lmdb_failure_of(status);
}

/* For a caller that asks whether something is there. */
static inline int lmdb_whether_found(int error, bool *found)
{
    *found = error == MDB_SUCCESS;
    return error == MDB_NOTFOUND ? MDB_SUCCESS : error;
}

#endif
