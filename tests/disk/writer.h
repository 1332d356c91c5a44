/* The process whose power is cut, and the memory through which it reports to the test. */
#ifndef TESTS_DISK_WRITER_H
#define TESTS_DISK_WRITER_H

#include "disk/history.h"

#include <rkv/rkv.h>

#include <stdatomic.h>

enum {
    THREADS = 4
};

/* What tells the writer that a write is durable. */
enum mode {
    MODE_SYNC_CALLS, /* rkv_sync() returns, with the timer off */
    MODE_TIMER,      /* rkv_stat() shows that the timer has taken checkpoints */
    MODE_SYNC,       /* the write returns, under RKV_SYNC */
    MODES
};

struct progress {
    struct history history;
    struct state found; /* by the last open */
    /* Counts of steps. One more than `returned` may have begun. */
    _Atomic uint64_t returned, durable;
};

struct run {
    /* The test sets these before it starts the writer. */
    enum mode mode;
    bool reopen;          /* close the recovered store, and open it again */
    uint32_t pause_us;    /* between a thread's steps */
    uint32_t sync_period; /* the mean number of steps between a thread's calls to rkv_sync() */

    atomic_bool power_is_off; /* so failures are to be expected */
    atomic_bool acknowledged; /* a write of this run is known to be durable */
    rkv_recovery recovery;
    struct progress threads[THREADS];
};

/* Opens the store, fills in `recovery` and `found`, and stops itself with SIGSTOP. Once resumed, it
 * takes each thread's history on from `returned` until it is killed. */
_Noreturn void writer_main(const char *path, struct run *run);

#endif
