/* RocksDB with Bloom filters, a block cache that holds everything, and no compression. Its log is
 * on, so that a put survives a kill, as it does in rkv. */
#include "driver.h"

#include "common/suite.h"

#ifdef ROCKSDB_PATH
#include <rocksdb/c.h>
#include <stdlib.h>

#define BLOOM_BITS_PER_KEY 10
#define RECYCLED_LOGS      2
#define LOG_SIZE           (64 << 20) /* that of a memtable */

struct database {
    rocksdb_t *db;
    rocksdb_column_family_handle_t *family;
    rocksdb_readoptions_t *reading;
    rocksdb_writeoptions_t *writing;
};

struct session {
    struct database database;
    rocksdb_iterator_t *iterator; /* made at the first scan; no row scans while it writes */
};

static void check(const char *error)
{
    if (error != NULL)
        die("rocksdb: %s", error);
}

/* A sync of a reused log need not record a new length. RocksDB 7.8 reuses logs only in its most
 * lenient mode of recovery. A group's leader inserts a few records faster than it can wake others
 * to do so. */
static void tune_for_syncs(rocksdb_options_t *settings)
{
    rocksdb_options_set_recycle_log_file_num(settings, RECYCLED_LOGS);
    rocksdb_options_set_wal_recovery_mode(settings, rocksdb_skip_any_corrupted_records_recovery);
    rocksdb_options_set_allow_concurrent_memtable_write(settings, false);
}

static rocksdb_options_t *make_options(const struct setup *setup)
{
    rocksdb_cache_t *cache = rocksdb_cache_create_lru(4 * setup->bytes + (UINT64_C(1) << 30));
    rocksdb_block_based_table_options_t *table = rocksdb_block_based_options_create();
    rocksdb_block_based_options_set_block_cache(table, cache);
    rocksdb_block_based_options_set_filter_policy(
        table, rocksdb_filterpolicy_create_bloom_full(BLOOM_BITS_PER_KEY));

    rocksdb_options_t *settings = rocksdb_options_create();
    rocksdb_options_set_create_if_missing(settings, true);
    rocksdb_options_set_compression(settings, rocksdb_no_compression);
    rocksdb_options_set_memtable_prefix_bloom_size_ratio(settings, 0.02);
    rocksdb_options_set_memtable_whole_key_filtering(settings, true);
    rocksdb_options_set_block_based_table_factory(settings, table);
    if (setup->durable)
        tune_for_syncs(settings);

    rocksdb_block_based_options_destroy(table);
    rocksdb_cache_destroy(cache);
    return settings;
}

/* Brings the logs to the state that long use leaves. Each is filled with bytes that go to no table,
 * and is retired by a flush, which a delete gives something to do. */
static void fill_logs(const struct database *database)
{
    char *filler = allocate_zeroed(1, LOG_SIZE), *error = NULL;
    rocksdb_writebatch_t *batch = rocksdb_writebatch_create();
    rocksdb_writebatch_put_log_data(batch, filler, LOG_SIZE);
    rocksdb_writebatch_delete(batch, "", 0);
    rocksdb_flushoptions_t *flushing = rocksdb_flushoptions_create();
    for (int i = 0; i < RECYCLED_LOGS; i++) {
        rocksdb_write(database->db, database->writing, batch, &error);
        check(error);
        rocksdb_flush(database->db, flushing, &error);
        check(error);
    }
    rocksdb_flushoptions_destroy(flushing);
    rocksdb_writebatch_destroy(batch);
    free(filler);
}

static struct database *open_database(const struct setup *setup)
{
    struct database *database = allocate_zeroed(1, sizeof *database);
    rocksdb_options_t *settings = make_options(setup);
    char *error = NULL;
    database->db = rocksdb_open_column_families(
        settings, scratch_directory(), 1, (const char *const[]){"default"},
        (const rocksdb_options_t *const[]){settings}, &database->family, &error);
    check(error);
    rocksdb_options_destroy(settings);

    database->reading = rocksdb_readoptions_create();
    database->writing = rocksdb_writeoptions_create();
    rocksdb_writeoptions_set_sync(database->writing, setup->durable);
    if (setup->durable)
        fill_logs(database);
    return database;
}

static void close_database(struct database *database)
{
    rocksdb_column_family_handle_destroy(database->family);
    rocksdb_close(database->db);
    rocksdb_readoptions_destroy(database->reading);
    rocksdb_writeoptions_destroy(database->writing);
    free(database);
}

static struct session *attach(struct database *database)
{
    struct session *session = allocate_zeroed(1, sizeof *session);
    session->database = *database;
    return session;
}

static void detach(struct session *session)
{
    if (session->iterator != NULL)
        rocksdb_iter_destroy(session->iterator);
    free(session);
}

static void put(struct session *session, struct bytes key, struct bytes value)
{
    char *error = NULL;
    rocksdb_put(session->database.db, session->database.writing, key.data, key.size, value.data,
                value.size, &error);
    check(error);
}

/* Gives up `pinned`, which is NULL for an absent key. */
static bool visit_pinned(struct bytes key, rocksdb_pinnableslice_t *pinned, visitor *visit,
                         void *context)
{
    if (pinned == NULL)
        return false;
    size_t size = 0;
    const char *value = rocksdb_pinnableslice_value(pinned, &size);
    visit(context, key.data, key.size, value, size);
    rocksdb_pinnableslice_destroy(pinned);
    return true;
}

static bool get(struct session *session, struct bytes key, visitor *visit, void *context)
{
    char *error = NULL;
    rocksdb_pinnableslice_t *pinned = rocksdb_get_pinned(
        session->database.db, session->database.reading, key.data, key.size, &error);
    check(error);
    return visit_pinned(key, pinned, visit, context);
}

static void get_many(struct session *session, const struct bytes *keys, visitor *visit,
                     void *context)
{
    const char *starts[MANY_KEYS];
    size_t sizes[MANY_KEYS];
    for (size_t i = 0; i < MANY_KEYS; i++) {
        starts[i] = keys[i].data;
        sizes[i] = keys[i].size;
    }

    const struct database *database = &session->database;
    rocksdb_pinnableslice_t *values[MANY_KEYS];
    char *errors[MANY_KEYS] = {NULL};
    rocksdb_batched_multi_get_cf(database->db, database->reading, database->family, MANY_KEYS,
                                 starts, sizes, values, errors, false);
    for (size_t i = 0; i < MANY_KEYS; i++) {
        check(errors[i]);
        visit_pinned(keys[i], values[i], visit, context);
    }
}

static void scan(struct session *session, const struct bytes *from, visitor *visit, void *context)
{
    if (session->iterator == NULL)
        session->iterator =
            rocksdb_create_iterator(session->database.db, session->database.reading);
    rocksdb_iterator_t *iterator = session->iterator;
    if (from != NULL)
        rocksdb_iter_seek(iterator, from->data, from->size);
    else
        rocksdb_iter_seek_to_first(iterator);

    for (; rocksdb_iter_valid(iterator); rocksdb_iter_next(iterator)) {
        size_t key_size = 0, value_size = 0;
        const char *key = rocksdb_iter_key(iterator, &key_size);
        const char *value = rocksdb_iter_value(iterator, &value_size);
        if (!visit(context, key, key_size, value, value_size))
            break;
    }
    char *error = NULL;
    rocksdb_iter_get_error(iterator, &error);
    check(error);
}

static void sync_log(struct database *database)
{
    char *error = NULL;
    rocksdb_flush_wal(database->db, true, &error);
    check(error);
}

/* Leaves one sorted run, and no compaction to compete with the reads. */
static void compact(struct database *database)
{
    rocksdb_compact_range(database->db, NULL, 0, NULL, 0);
}
#endif

const struct driver driver_rocksdb = {
    .engine = {.name = "rocksdb", .package = "librocksdb-dev", .ordered = true},
#ifdef ROCKSDB_PATH
    .has_durable_puts = true,
    .slow_to_load = true,
    .open = open_database,
    .close = close_database,
    .attach = attach,
    .detach = detach,
    .put = put,
    .get = get,
    .scan = scan,
    .get_many = get_many,
    .sync = sync_log,
    .compact = compact,
#endif
};
