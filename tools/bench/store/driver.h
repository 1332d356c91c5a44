/*
 * What the benchmark needs of an engine. A driver dies at any failure, and keeps its files in the
 * scratch directory. Each defines the two opaque structs for itself.
 */
#ifndef BENCH_DRIVER_H
#define BENCH_DRIVER_H

#include "common/results.h"

struct database;
struct session; /* one thread's handle on a database */

struct bytes {
    const void *data;
    size_t size;
};

/* Is shown a record in place, so that no engine copies more than its own interface makes it.
 * Returns false to end a scan. */
typedef bool visitor(void *context, const void *key, size_t key_size, const void *value,
                     size_t value_size);

/* What a user who tunes the engine would know beforehand. */
struct setup {
    uint64_t records;
    uint64_t bytes;     /* of their keys and values */
    bool durable;       /* a put must survive a power cut when it returns */
    bool no_readahead;  /* what is not cached will be read at random */
    bool read_only;     /* only ours and LMDB heed it */
    bool full_recovery; /* ours verify every record after a kill */
    bool ascending;     /* each put has a greater key than any before */
};

enum {
    MAX_VALUE_SIZE = 65536,
    MANY_KEYS = 32
};

struct driver {
    struct engine engine;
    bool has_durable_puts;
    bool has_writing_processes; /* several at once */
    bool slow_to_load; /* so by default it loads the full number of records in one run only */

    bool only_by_name; /* it runs where the user or the group names it */

    /* Creates the database, or opens and recovers it. NULL if the engine is not installed. */
    struct database *(*open)(const struct setup *setup);
    void (*close)(struct database *database);
    struct session *(*attach)(struct database *database);
    void (*detach)(struct session *session);

    void (*put)(struct session *session, struct bytes key, struct bytes value);
    /* False if the key is absent. */
    bool (*get)(struct session *session, struct bytes key, visitor *visit, void *context);
    /* Starts at `from`, which only an ordered engine is given, or else at the first record. */
    void (*scan)(struct session *session, const struct bytes *from, visitor *visit, void *context);

    /* The rest may be NULL. */

    /* Visits those of MANY_KEYS keys that are present, in order. */
    void (*get_many)(struct session *session, const struct bytes *keys, visitor *visit,
                     void *context);
    /* Between these, the session's gets and puts are one serializable transaction. A commit gives
     * false if it met a conflict and wrote nothing. */
    void (*begin)(struct session *session);
    bool (*commit)(struct session *session);
    /* Makes the puts so far survive a power cut, though they were not `durable`. */
    void (*sync)(struct database *database);
    /* Untimed work after a load that brings reads to their best. */
    void (*compact)(struct database *database);
    /* The bytes in use, where the files' lengths would overstate them. */
    uint64_t (*size)(struct database *database);
};

/* Ours sync by themselves, in time. A peer with no sync call must be opened as `durable`. */
static inline bool syncs_only_by_commit(const struct driver *driver)
{
    return is_peer(&driver->engine) && driver->sync == NULL;
}

extern const struct driver driver_rkv_hash, driver_rkv_skiplist, driver_rkv_lmdb, driver_lmdb,
    driver_tkrzw_hash, driver_tkrzw_tree, driver_rocksdb;

#endif
