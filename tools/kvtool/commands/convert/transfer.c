#include "commands/convert/transfer.h"

#include <string.h>

#include "cli/message.h"
#include "cli/progress.h"

enum {
    BATCH_BYTES = 8 << 20,
    ITEM_OVERHEAD = 64,
    LISTING_SIZE = 48, /* Of the value under a database's name in the main one. */
    MAX_NAME_SIZE = 511
};

struct transfer {
    struct environment *source;
    struct environment *target;
    struct transferred *totals;
    uint64_t batch_bytes;
    struct meter meter;
};

/* One database, on both sides. */
struct database {
    const char *name; /* NULL for the main one. */
    unsigned flags;
    MDB_dbi from;
    MDB_dbi to;
};

bool environment_ok(const struct environment *environment, int error)
{
    return error == MDB_SUCCESS ||
           complain("%s: %s", environment->name, environment->mdb->strerror(error));
}

static bool begin_batch(struct transfer *transfer)
{
    struct environment *target = transfer->target;
    transfer->batch_bytes = 0;
    return environment_ok(target, target->mdb->txn_begin(target->env, NULL, 0, &target->txn));
}

static bool end_batch(struct transfer *transfer)
{
    struct environment *target = transfer->target;
    MDB_txn *txn = target->txn;
    target->txn = NULL;
    return environment_ok(target, target->mdb->txn_commit(txn));
}

static const char *title_of(const struct database *database)
{
    return database->name != NULL ? database->name : "the main database";
}

static bool same_bytes(const MDB_val *a, const MDB_val *b)
{
    return a->mv_size == b->mv_size && memcmp(a->mv_data, b->mv_data, a->mv_size) == 0;
}

/* Appending checks the order. The source's is not its flags' if it was written with a comparator.
 */
static bool copy_item(struct transfer *transfer, const struct database *database, MDB_val key,
                      MDB_val value, bool is_duplicate)
{
    struct environment *target = transfer->target;
    const size_t size = key.mv_size + value.mv_size;
    if (transfer->batch_bytes > BATCH_BYTES && !(end_batch(transfer) && begin_batch(transfer)))
        return false;
    transfer->batch_bytes += size + ITEM_OVERHEAD;
    transfer->totals->items++;

    const int error = target->mdb->put(target->txn, database->to, &key, &value,
                                       is_duplicate ? MDB_APPENDDUP : MDB_APPEND);
    if (error == MDB_KEYEXIST)
        return complain("%s: %s is not in the order that its flags give, so it needs a custom "
                        "comparator, which rkv does not have",
                        transfer->source->name, title_of(database));
    return environment_ok(target, error) && meter_count(&transfer->meter, 1, size);
}

static bool copy_database(struct transfer *transfer, struct database *database);

/* Copies the database that a key of the main one names, if it does. Its listing is the greatest key
 * so far, so appending can go on after it. */
static bool copy_if_database(struct transfer *transfer, const MDB_val *key, const MDB_val *value,
                             bool *is_database)
{
    char name[MAX_NAME_SIZE + 1];
    *is_database = false;
    if (value->mv_size != LISTING_SIZE || key->mv_size == 0 || key->mv_size > MAX_NAME_SIZE ||
        memchr(key->mv_data, 0, key->mv_size) != NULL)
        return true;
    *(char *)mempcpy(name, key->mv_data, key->mv_size) = '\0';

    const struct environment *source = transfer->source, *target = transfer->target;
    struct database database = {.name = name};
    const int error = source->mdb->dbi_open(source->txn, name, 0, &database.from);
    if (error == MDB_INCOMPATIBLE || error == MDB_NOTFOUND)
        return true;
    *is_database = true;
    transfer->totals->databases++;

    /* A handle may be closed only once its writes have been committed. */
    if (!environment_ok(source, error) || !copy_database(transfer, &database) ||
        !end_batch(transfer))
        return false;
    source->mdb->dbi_close(source->env, database.from);
    target->mdb->dbi_close(target->env, database.to);
    return begin_batch(transfer);
}

static bool copy_items(struct transfer *transfer, const struct database *database,
                       MDB_cursor *cursor)
{
    const struct environment *source = transfer->source;
    MDB_val key, value, previous = {0, NULL};
    bool was_empty = false;
    int error = source->mdb->cursor_get(cursor, &key, &value, MDB_FIRST);
    for (; error == MDB_SUCCESS; error = source->mdb->cursor_get(cursor, &key, &value, MDB_NEXT)) {
        bool is_database = false;
        if (database->name == NULL && !copy_if_database(transfer, &key, &value, &is_database))
            return false;
        const bool is_duplicate = previous.mv_data != NULL && same_bytes(&key, &previous);
        if (is_duplicate && was_empty)
            return complain(
                "%s: a key of %s has an empty value among others, which LMDB would lose",
                source->name, title_of(database));
        if (!is_database && !copy_item(transfer, database, key, value, is_duplicate))
            return false;
        previous = key;
        was_empty = value.mv_size == 0;
    }
    return error == MDB_NOTFOUND || environment_ok(source, error);
}

static bool copy_database(struct transfer *transfer, struct database *database)
{
    const struct environment *source = transfer->source, *target = transfer->target;
    MDB_stat stat;
    MDB_cursor *cursor = NULL;
    if (!environment_ok(source,
                        source->mdb->dbi_flags(source->txn, database->from, &database->flags)) ||
        !environment_ok(source, source->mdb->stat(source->txn, database->from, &stat)) ||
        !environment_ok(target,
                        target->mdb->dbi_open(target->txn, database->name,
                                              database->flags | MDB_CREATE, &database->to)) ||
        !environment_ok(source, source->mdb->cursor_open(source->txn, database->from, &cursor)))
        return false;
    transfer->meter.total += stat.ms_entries;
    const bool copied = copy_items(transfer, database, cursor);
    source->mdb->cursor_close(cursor);
    return copied;
}

bool transfer(struct environment *source, struct environment *target, struct transferred *totals)
{
    struct transfer transfer = {source, target, totals, 0, {.task = "converting"}};
    struct database main_database = {.name = NULL};
    return environment_ok(source,
                          source->mdb->dbi_open(source->txn, NULL, 0, &main_database.from)) &&
           begin_batch(&transfer) && copy_database(&transfer, &main_database) &&
           end_batch(&transfer);
}
