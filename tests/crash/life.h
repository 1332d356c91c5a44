/*
 * One store's file through many lives on the simulated machine. Each life is a child process, and
 * ends by a kill, a power cut or a close. Whatever a crash leaves is held to the promises.
 */
#ifndef TESTS_CRASH_LIFE_H
#define TESTS_CRASH_LIFE_H

#include "journal/milestones.h"
#include "machine/machine.h"
#include "oracle/writer.h"

enum storage {
    DISK,
    DISK_OF_LINES, /* persistent memory that is taken for a disk: it tears more finely */
    PMEM
};

struct counts {
    size_t images;
    size_t heap_scans;     /* that went back to a checkpoint */
    size_t rejected_slots; /* and not to the newest one in the header */
    size_t replays;        /* or on from it, through frames */
    size_t lucky_traces;   /* that were kept whole, though they were mixtures */
    size_t several_instants;
    size_t cuts; /* images that the next life used */
    size_t kills;
    size_t in_recovery; /* of both */
    size_t failed_syncs;
    size_t milestones[MILESTONES]; /* in the tests that count them */
};

/* In shared memory. */
struct world {
    struct test_path path;
    struct test_path image;
    uint64_t random;
    uint64_t max_size;
    uint64_t remembered; /* by a script, for its next life */
    uint32_t stamps;     /* that scripts have used */
    enum storage storage;
    struct habits habits;
    struct counts counts;
    size_t check_every; /* so many images get rkv_check() too, which doubles their cost */

    /* Since an open last returned. */
    bool flushed; /* the writes were made on persistent memory, so each is durable */
    bool torn;    /* the power has failed */
    struct history history;
};

extern struct world *world;

/* Starts on an empty store. The counts go on. */
void world_begin(uint64_t seed, enum storage storage, unsigned writers);

/* Makes every flush a checkpoint, as a bulk load does, in the lives that follow. */
void world_use_journal(bool use);

/* Copies the file to other storage, between two lives. */
void world_move(enum storage storage);

/* Runs `body` as the first thread of a new process. False if that failed. */
bool live(void (*body)(void *none));

/* A teardown for cmocka. It starts the counts anew. */
int print_counts(void **state);

/* An argument, in which `*` stands for any text, names the tests to run. */
void select_tests(int count, char **arguments);

/* The rest is for simulated threads. */

/* Opens the store, judges what it holds and restarts the history. NULL if a sync failed. */
rkv_store *life_open(rkv_durability durability);

/* Opens one more handle. The history goes on. */
rkv_store *life_join(rkv_durability durability);

void life_close(rkv_store *store);
struct writer *life_writer(rkv_store *store, unsigned number, rkv_durability durability);

/* Each judges what a crash would leave now, and goes on. */
void imagine_cut(void);
void imagine_cut_as(medium_chooser *when, void *context);
void imagine_kill(void);

_Noreturn void die_by_kill(void);
_Noreturn void die_by_cut(void);
_Noreturn void die_by_cut_as(medium_chooser *when, void *context);

#endif
