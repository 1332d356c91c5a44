/* What a program that was written for LMDB gains or loses on our library. */
#include "groups.h"

#define ENGINES "rkv-lmdb,lmdb"

static bool load(struct trial *trial, const char *row)
{
    if (trial->driver->begin == NULL)
        return false;
    trial_open(trial);
    const double rate = run_load_in_transactions(trial);
    if (wants(trial, row))
        note(trial, row, rate);
    expect_all_records(trial);
    return true;
}

static void run_lmdb(struct trial *trial)
{
    if (!load(trial, "mdb-load"))
        return;
    note_timed(trial, "mdb-get", run_gets);
    note_timed(trial, "mdb-get-many", run_many_gets);
    note_timed(trial, "mdb-scan", run_full_scans);
    note_timed(trial, "mdb-commit", run_overwrites);
    trial_close(trial);
}

const struct group group_lmdb = {
    .name = "lmdb",
    .rows = "mdb-load,mdb-get,mdb-get-many,mdb-scan,mdb-commit",
    .engines = ENGINES,
    .run = run_lmdb,
    .threads = {1},
    .divisor = 1,
    .shape = USUAL_SHAPE,
    .table = {.title = "Through LMDB's calls",
              .unit = MILLIONS,
              .targets = (const struct target[]){{"mdb-load", 0, NULL, 1, "lmdb"},
                                                 {"mdb-get", 0, NULL, 1, "lmdb"},
                                                 {"mdb-get-many", 0, NULL, 1, "lmdb"},
                                                 {0}}},
};

static void run_append(struct trial *trial)
{
    trial->ascending = true;
    if (load(trial, "mdb-append"))
        trial_close(trial);
}

const struct group group_lmdb_append = {
    .name = "lmdb-append",
    .rows = "mdb-append",
    .engines = ENGINES,
    .run = run_append,
    .runs = 3,
    .threads = {1},
    .divisor = 1,
    .shape = {.value_size = 100, .sequential = true},
    .table = {.title = "Through LMDB's calls: sorted keys, with MDB_APPEND", .unit = MILLIONS},
};

static void run_sync(struct trial *trial)
{
    if (!trial->driver->has_durable_puts)
        return;
    load_and_open_durably(trial);
    note(trial, "mdb-sync", run_inserts(trial, timed(1.5)) * 1e6);
    trial_close(trial);
}

const struct group group_lmdb_sync = {
    .name = "lmdb-sync",
    .rows = "mdb-sync",
    .engines = ENGINES,
    .run = run_sync,
    .threads = {1, 8},
    .divisor = 10,
    .shape = USUAL_SHAPE,
    .table = {.title = "Through LMDB's calls: synced commits of one put, a tenth of the records",
              .unit = "Commits a second",
              .targets = (const struct target[]){{.bound = 2, .baseline = "lmdb"}, {0}}},
};
