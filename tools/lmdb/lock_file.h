/*
 * lock.mdb: the writer lock and the reader table, shared by all who have the environment open.
 *
 * Neither guards the data. rkv keeps what a snapshot sees by itself, and a commit that raced with
 * another fails. The lock spares programs that failure, and the table serves LMDB's limit on
 * readers and its calls that list them.
 *
 *   L1  Each user holds a shared lock on byte 0. One that can lock it exclusively is alone, and
 *       starts the file afresh. So nothing in it outlives its users, a power cut or a copy.
 *   L2  Each user takes a number, and locks that byte too. So a slot whose owner's byte is free is
 *       stale, in whatever container its process ran.
 */
#ifndef LMDB_LOCK_FILE_H
#define LMDB_LOCK_FILE_H

#include "interface.h"

#include <pthread.h>
#include <stdalign.h>
#include <stdatomic.h>

#define NOT_READING UINT64_MAX

struct reader_slot {
    alignas(64) _Atomic uint64_t owner; /* a user's number, or 0 */
    _Atomic uint64_t txn_id;            /* or NOT_READING */
    _Atomic uint64_t thread;
    _Atomic int32_t process;
};

struct lock_table {
    uint64_t magic;
    _Atomic uint64_t users;      /* the last number that was taken */
    _Atomic uint32_t slots_used; /* the most that ever were at once */
    alignas(64) pthread_mutex_t writer;
    struct reader_slot slots[];
};

struct lock_file {
    struct lock_table *table; /* NULL if the environment has no lock file */
    unsigned slot_count;
    int fd;
    uint64_t user;
};

/* The file gets at least `slot_count` slots, unless it is in use. */
int lmdb_lock_file_open(struct lock_file *file, const char *path, mode_t mode, unsigned slot_count);

/* In the child of a fork, which becomes a user of its own. */
int lmdb_lock_file_rejoin(struct lock_file *file, const char *path);

/* It frees this user's slots, unless the file was only `inherited`. */
void lmdb_lock_file_close(struct lock_file *file, bool inherited);

/* These do nothing without a lock file. The lock passes on if its holder dies. */
int lmdb_writer_lock(const struct lock_file *file);
void lmdb_writer_unlock(const struct lock_file *file);

int lmdb_slot_claim(const struct lock_file *file, struct reader_slot **slot);
void lmdb_slot_release(struct reader_slot *slot);

int lmdb_slots_list(const struct lock_file *file, MDB_msg_func *print, void *context);

/* Gives how many it freed. */
int lmdb_slots_free_stale(const struct lock_file *file);

#endif
