/* One large transaction: its time, and the most memory that it takes beside the file's pages. */
#include "groups.h"

#include "usage.h"

#include <pthread.h>
#include <stdio.h>
#include <unistd.h>

enum {
    TIMES_THE_RECORDS = 5,
    SAMPLE_US = 5000,
};

static const struct table seconds_table = {
    .title = "Five times the records in one transaction",
    .unit = "Seconds",
    .lower_is_better = true,
    .targets = (const struct target[]){{"txn-random", 0, NULL, 1, "lmdb"},
                                       {"txn-sorted", 0, NULL, 2, "lmdb"},
                                       {0}},
};

static const struct table memory_table = {
    .title = "That transaction's peak of memory which no file backs",
    .unit = "MiB",
    .lower_is_better = true,
};

struct sampler {
    atomic_bool stop;
    uint64_t peak;
};

static void *sample(void *context)
{
    struct sampler *sampler = context;
    for (; !sampler->stop; usleep(SAMPLE_US)) {
        const uint64_t memory = anonymous_memory();
        sampler->peak = memory > sampler->peak ? memory : sampler->peak;
    }
    return NULL;
}

struct cost {
    double seconds;
    double mebibytes;
};

static struct cost load(struct trial *trial)
{
    scratch_clear();
    trial_open(trial);
    const uint64_t baseline = anonymous_memory();
    struct sampler sampler = {false, baseline};
    pthread_t thread;
    if (pthread_create(&thread, NULL, sample, &sampler) != 0)
        die("cannot start a thread");
    const double seconds = trial->records / 1e6 / run_load_in_transactions(trial);
    sampler.stop = true;
    pthread_join(thread, NULL);

    expect_all_records(trial);
    trial_close(trial);
    return (struct cost){seconds, (double)(sampler.peak - baseline) / (1 << 20)};
}

/* LMDB is fastest with MDB_WRITEMAP, and then its dirty pages are the file's. By default they are
 * in its heap. */
static void run_transaction(struct trial *trial)
{
    if (trial->driver->begin == NULL)
        return;
    const char *name = trial->group->rows;
    trial->records *= TIMES_THE_RECORDS;
    trial->ascending = trial->group->shape.sequential;
    const struct cost cost = load(trial);
    note_in(&seconds_table, trial, name, cost.seconds);
    note_in(&memory_table, trial, name, cost.mebibytes);

    char row[64];
    snprintf(row, sizeof row, "%s, LMDB's default flags", name);
    trial->durable = is_peer(&trial->driver->engine);
    note_in(&memory_table, trial, row, (trial->durable ? load(trial) : cost).mebibytes);
}

#define EITHER_ORDER                                                                               \
    .engines = "rkv-hash,rkv-skiplist,lmdb", .run = run_transaction, .runs = 3, .threads = {1},    \
    .divisor = 1

const struct group group_txn_random = {
    .name = "txn-random",
    .rows = "txn-random",
    .shape = USUAL_SHAPE,
    EITHER_ORDER,
};

const struct group group_txn_sorted = {
    .name = "txn-sorted",
    .rows = "txn-sorted",
    .shape = {.value_size = 100, .sequential = true},
    EITHER_ORDER,
};
