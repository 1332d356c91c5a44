/* LMDB's calls, on its own library and on ours. The flags are MDB_NOSYNC | MDB_WRITEMAP, or the
 * default for durable puts. Each put is one transaction, and each thread reuses one read
 * transaction and one cursor. */
#include "driver.h"

#include "common/suite.h"

#ifdef OUR_LMDB_PATH
#include "lmdb/calls.h"

#include <stdlib.h>

static struct lmdb_calls mdb; /* of the one database that a process has open */

struct database {
    MDB_env *environment;
    MDB_dbi tree;
    unsigned put_flags;
};

struct session {
    struct database database;
    MDB_txn *reader; /* reset between calls, or it would keep pages from being reused */
    MDB_cursor *cursor;
    MDB_txn *writer; /* or NULL */
};

static void check(int error)
{
    if (error != MDB_SUCCESS)
        die("lmdb: %s", mdb.strerror(error));
}

static MDB_val to_lmdb(struct bytes bytes)
{
    return (MDB_val){bytes.size, (void *)bytes.data};
}

static struct database *open_database(const char *library, const struct setup *setup)
{
    const char *failure = lmdb_calls_load(library, &mdb);
    if (failure != NULL)
        die("%s", failure);

    struct database *database = allocate_zeroed(1, sizeof *database);
    database->put_flags = setup->ascending ? MDB_APPEND : 0;
    check(mdb.env_create(&database->environment));
    check(mdb.env_set_mapsize(database->environment, 16 * setup->bytes + (UINT64_C(16) << 30)));
    const unsigned writing = setup->durable ? 0 : MDB_NOSYNC | MDB_WRITEMAP;
    const unsigned flags =
        (setup->read_only ? MDB_RDONLY : writing) | (setup->no_readahead ? MDB_NORDAHEAD : 0);
    check(mdb.env_open(database->environment, scratch_directory(), flags, 0600));

    MDB_txn *txn = NULL;
    check(mdb.txn_begin(database->environment, NULL, MDB_RDONLY, &txn));
    check(mdb.dbi_open(txn, NULL, 0, &database->tree));
    check(mdb.txn_commit(txn));
    return database;
}

static struct database *open_real(const struct setup *setup)
{
    return open_database(REAL_LMDB_PATH, setup);
}

static struct database *open_ours(const struct setup *setup)
{
    return open_database(OUR_LMDB_PATH, setup);
}

static void close_database(struct database *database)
{
    mdb.env_close(database->environment);
    free(database);
}

static struct session *attach(struct database *database)
{
    struct session *session = allocate_zeroed(1, sizeof *session);
    session->database = *database;
    check(mdb.txn_begin(database->environment, NULL, MDB_RDONLY, &session->reader));
    check(mdb.cursor_open(session->reader, database->tree, &session->cursor));
    mdb.txn_reset(session->reader);
    return session;
}

static void detach(struct session *session)
{
    mdb.cursor_close(session->cursor);
    mdb.txn_abort(session->reader);
    free(session);
}

static void begin(struct session *session)
{
    check(mdb.txn_begin(session->database.environment, NULL, 0, &session->writer));
}

static bool commit(struct session *session)
{
    check(mdb.txn_commit(session->writer));
    session->writer = NULL;
    return true;
}

static void put(struct session *session, struct bytes key, struct bytes value)
{
    MDB_val lmdb_key = to_lmdb(key), lmdb_value = to_lmdb(value);
    const bool alone = session->writer == NULL;
    if (alone)
        begin(session);
    check(mdb.put(session->writer, session->database.tree, &lmdb_key, &lmdb_value,
                  session->database.put_flags));
    if (alone)
        commit(session);
}

static bool get_in(MDB_txn *txn, MDB_dbi tree, struct bytes key, visitor *visit, void *context)
{
    MDB_val lmdb_key = to_lmdb(key), value;
    const int error = mdb.get(txn, tree, &lmdb_key, &value);
    if (error == MDB_NOTFOUND)
        return false;
    check(error);
    visit(context, key.data, key.size, value.mv_data, value.mv_size);
    return true;
}

static bool get(struct session *session, struct bytes key, visitor *visit, void *context)
{
    if (session->writer != NULL)
        return get_in(session->writer, session->database.tree, key, visit, context);

    check(mdb.txn_renew(session->reader));
    const bool found = get_in(session->reader, session->database.tree, key, visit, context);
    mdb.txn_reset(session->reader);
    return found;
}

static void get_many(struct session *session, const struct bytes *keys, visitor *visit,
                     void *context)
{
    check(mdb.txn_renew(session->reader));
    for (size_t i = 0; i < MANY_KEYS; i++)
        get_in(session->reader, session->database.tree, keys[i], visit, context);
    mdb.txn_reset(session->reader);
}

static void scan(struct session *session, const struct bytes *from, visitor *visit, void *context)
{
    check(mdb.txn_renew(session->reader));
    check(mdb.cursor_renew(session->reader, session->cursor));

    MDB_val key = from != NULL ? to_lmdb(*from) : (MDB_val){0}, value;
    MDB_cursor_op step = from != NULL ? MDB_SET_RANGE : MDB_FIRST;
    int error = MDB_SUCCESS;
    while ((error = mdb.cursor_get(session->cursor, &key, &value, step)) == MDB_SUCCESS &&
           visit(context, key.mv_data, key.mv_size, value.mv_data, value.mv_size))
        step = MDB_NEXT;
    if (error != MDB_NOTFOUND)
        check(error);
    mdb.txn_reset(session->reader);
}

/* MDB_WRITEMAP makes the file as long as the map. */
static uint64_t size(struct database *database)
{
    MDB_envinfo info;
    MDB_stat stats;
    check(mdb.env_info(database->environment, &info));
    check(mdb.env_stat(database->environment, &stats));
    return (info.me_last_pgno + 1) * stats.ms_psize;
}

#define EITHER_LIBRARY                                                                             \
    .has_durable_puts = true, .has_writing_processes = true, .close = close_database,              \
    .attach = attach, .detach = detach, .put = put, .get = get, .scan = scan,                      \
    .get_many = get_many, .begin = begin, .commit = commit
#endif

const struct driver driver_lmdb = {
    .engine = {.name = "lmdb", .package = "liblmdb-dev", .ordered = true},
#ifdef OUR_LMDB_PATH
    .open = open_real,
    .size = size,
    EITHER_LIBRARY,
#endif
};

const struct driver driver_rkv_lmdb = {
    .engine = {.name = "rkv-lmdb", .ordered = true},
    .only_by_name = true,
#ifdef OUR_LMDB_PATH
    .open = open_ours,
    EITHER_LIBRARY,
#endif
};
