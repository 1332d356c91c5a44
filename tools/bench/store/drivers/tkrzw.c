/* Tkrzw's HashDBM with two buckets a record, and its TreeDBM with every page cached. Reads use its
 * record processors, which copy nothing out. */
#include "driver.h"

#include "common/suite.h"

#ifdef TKRZW_PATH
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <tkrzw_langc.h>

struct database {
    TkrzwDBM *dbm;
};

struct session {
    TkrzwDBM *dbm;
    TkrzwDBMIter *iterator; /* made at the first scan, as writers must keep it up to date */
};

static void check(bool succeeded)
{
    if (!succeeded)
        die("tkrzw: %s: %s", tkrzw_status_code_name(tkrzw_get_last_status_code()),
            tkrzw_get_last_status_message());
}

static struct database *open_with(const char *parameters)
{
    const struct path path = scratch_path("store.tkrzw");
    struct database *database = allocate_zeroed(1, sizeof *database);
    database->dbm = tkrzw_dbm_open(path.text, true, parameters);
    check(database->dbm != NULL);
    return database;
}

static struct database *open_hash(const struct setup *setup)
{
    char parameters[128];
    snprintf(parameters, sizeof parameters,
             "dbm=HashDBM,file=MemoryMapParallelFile,num_buckets=%" PRIu64, 2 * setup->records);
    return open_with(parameters);
}

static struct database *open_tree(const struct setup *setup)
{
    /* Leaves hold up to 8 KB and split in half, so this is at least twice as many as there are. */
    const uint64_t pages = setup->bytes / 2048 + 10000;
    char parameters[128];
    snprintf(parameters, sizeof parameters,
             "dbm=TreeDBM,file=MemoryMapParallelFile,num_buckets=%" PRIu64
             ",max_cached_pages=%" PRIu64,
             pages, 2 * pages);
    return open_with(parameters);
}

static void close_database(struct database *database)
{
    check(tkrzw_dbm_close(database->dbm));
    free(database);
}

static struct session *attach(struct database *database)
{
    struct session *session = allocate_zeroed(1, sizeof *session);
    session->dbm = database->dbm;
    return session;
}

static void detach(struct session *session)
{
    if (session->iterator != NULL)
        tkrzw_dbm_iter_free(session->iterator);
    free(session);
}

static void put(struct session *session, struct bytes key, struct bytes value)
{
    check(tkrzw_dbm_set(session->dbm, key.data, (int32_t)key.size, value.data, (int32_t)value.size,
                        true));
}

struct reading {
    visitor *visit;
    void *context;
    bool found, stopped;
};

static const char *process(void *argument, const char *key, int32_t key_size, const char *value,
                           int32_t value_size, int32_t *new_size)
{
    (void)new_size;
    struct reading *reading = argument;
    reading->found = value != NULL;
    if (reading->found && !reading->stopped)
        reading->stopped =
            !reading->visit(reading->context, key, (size_t)key_size, value, (size_t)value_size);
    return TKRZW_REC_PROC_NOOP;
}

static bool get(struct session *session, struct bytes key, visitor *visit, void *context)
{
    struct reading reading = {.visit = visit, .context = context};
    check(tkrzw_dbm_process(session->dbm, key.data, (int32_t)key.size, process, &reading, false));
    return reading.found;
}

static void scan(struct session *session, const struct bytes *from, visitor *visit, void *context)
{
    struct reading reading = {.visit = visit, .context = context};
    if (from == NULL) {
        check(tkrzw_dbm_process_each(session->dbm, process, &reading, false));
        return;
    }

    if (session->iterator == NULL)
        session->iterator = tkrzw_dbm_make_iterator(session->dbm);
    TkrzwDBMIter *iterator = session->iterator;
    check(tkrzw_dbm_iter_jump(iterator, from->data, (int32_t)from->size));
    while (tkrzw_dbm_iter_process(iterator, process, &reading, false) && !reading.stopped)
        check(tkrzw_dbm_iter_next(iterator));
    check(reading.stopped || tkrzw_get_last_status_code() == TKRZW_STATUS_NOT_FOUND_ERROR);
}

/* An open file is longer than its contents, and a tree's pages are in it only once written out. */
static uint64_t size(struct database *database)
{
    check(tkrzw_dbm_synchronize(database->dbm, false, NULL, NULL, ""));
    return (uint64_t)tkrzw_dbm_get_file_size(database->dbm);
}

#define EITHER_KIND                                                                                \
    .close = close_database, .attach = attach, .detach = detach, .put = put, .get = get,           \
    .scan = scan, .size = size
#endif

const struct driver driver_tkrzw_hash = {
    .engine = {.name = "tkrzw-hash", .package = "libtkrzw-dev"},
#ifdef TKRZW_PATH
    .open = open_hash,
    EITHER_KIND,
#endif
};

const struct driver driver_tkrzw_tree = {
    .engine = {.name = "tkrzw-tree", .package = "libtkrzw-dev", .ordered = true},
#ifdef TKRZW_PATH
    .open = open_tree,
    EITHER_KIND,
#endif
};
