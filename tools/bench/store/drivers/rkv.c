/* rkv with its default options: checksums verified, and the checkpoint timer on. */
#include "driver.h"

#include "common/suite.h"

#include <rkv/rkv.h>

#include <stdlib.h>

struct database {
    rkv_store *store;
    rkv_map *map;
};

struct session {
    struct database database;
    rkv_txn *txn;                                       /* or NULL */
    uint8_t buffer[MANY_KEYS * (MAX_VALUE_SIZE + 192)]; /* so the parts share no cache sets */
};

static void check(rkv_status status)
{
    if (status != RKV_OK)
        die("rkv: %s", rkv_error_message()[0] != '\0' ? rkv_error_message() : rkv_strerror(status));
}

static struct database *open_kind(const struct setup *setup, rkv_kind kind)
{
    rkv_options settings = RKV_OPTIONS_INIT;
    if (setup->durable)
        settings.durability = RKV_SYNC;
    settings.read_only = setup->read_only;
    settings.full_recovery = setup->full_recovery;

    const struct path path = scratch_path("store.rkv");
    struct database *database = allocate_zeroed(1, sizeof *database);
    check(rkv_open(path.text, &settings, &database->store));
    check(rkv_map_open(database->store, "bench", kind, &database->map));
    return database;
}

static struct database *open_hash(const struct setup *setup)
{
    return open_kind(setup, RKV_HASH);
}

static struct database *open_skiplist(const struct setup *setup)
{
    return open_kind(setup, RKV_SKIPLIST);
}

static void close_database(struct database *database)
{
    check(rkv_close(database->store));
    free(database);
}

static struct session *attach(struct database *database)
{
    struct session *session = malloc(sizeof *session); /* Zeroing it takes as long as an open. */
    if (session == NULL)
        die("out of memory");
    session->database = *database;
    session->txn = NULL;
    return session;
}

static void detach(struct session *session)
{
    free(session);
}

static void put(struct session *session, struct bytes key, struct bytes value)
{
    rkv_map *map = session->database.map;
    check(session->txn == NULL
              ? rkv_put(map, key.data, key.size, value.data, value.size)
              : rkv_txn_put(session->txn, map, key.data, key.size, value.data, value.size));
}

static bool get(struct session *session, struct bytes key, visitor *visit, void *context)
{
    rkv_map *map = session->database.map;
    void *value = session->buffer;
    size_t size = 0;
    const rkv_status status =
        session->txn == NULL
            ? rkv_get(map, key.data, key.size, value, MAX_VALUE_SIZE, &size)
            : rkv_txn_get(session->txn, map, key.data, key.size, value, MAX_VALUE_SIZE, &size);
    if (status == RKV_NOT_FOUND)
        return false;
    check(status);
    visit(context, key.data, key.size, value, size);
    return true;
}

static void get_many(struct session *session, const struct bytes *keys, visitor *visit,
                     void *context)
{
    const size_t share = sizeof session->buffer / MANY_KEYS;
    rkv_lookup lookups[MANY_KEYS];
    for (size_t i = 0; i < MANY_KEYS; i++)
        lookups[i] =
            (rkv_lookup){keys[i].data, keys[i].size, session->buffer + i * share, share, 0, RKV_OK};
    check(rkv_get_many(session->database.map, lookups, MANY_KEYS));

    for (const rkv_lookup *lookup = lookups; lookup < lookups + MANY_KEYS; lookup++) {
        if (lookup->status == RKV_NOT_FOUND)
            continue;
        check(lookup->status);
        visit(context, lookup->key, lookup->key_size, lookup->buffer, lookup->value_size);
    }
}

static void scan(struct session *session, const struct bytes *from, visitor *visit, void *context)
{
    const struct bytes start = from != NULL ? *from : (struct bytes){NULL, 0};
    check(rkv_scan(session->database.map, start.data, start.size, NULL, 0, visit, context));
}

static void begin(struct session *session)
{
    check(rkv_txn_begin(session->database.store, &session->txn));
}

static bool commit(struct session *session)
{
    const rkv_status status = rkv_txn_commit(session->txn);
    session->txn = NULL;
    if (status != RKV_CONFLICT)
        check(status);
    return status == RKV_OK;
}

#define EITHER_KIND                                                                                \
    .has_durable_puts = true, .has_writing_processes = true, .close = close_database,              \
    .attach = attach, .detach = detach, .put = put, .get = get, .get_many = get_many,              \
    .scan = scan, .begin = begin, .commit = commit

const struct driver driver_rkv_hash = {
    .engine = {.name = "rkv-hash"},
    .open = open_hash,
    EITHER_KIND,
};

const struct driver driver_rkv_skiplist = {
    .engine = {.name = "rkv-skiplist", .ordered = true},
    .open = open_skiplist,
    EITHER_KIND,
};
