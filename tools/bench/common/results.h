/*
 * The figures of all runs. They are in memory that is shared across fork(), so a child adds to them
 * as its parent would. One thread of one process uses them at a time.
 */
#ifndef BENCH_RESULTS_H
#define BENCH_RESULTS_H

#include "common/options.h"

#include <stddef.h>

struct engine {
    const char *name;
    const char *package; /* that a peer comes from; NULL for one of ours */
    bool ordered;        /* if one of ours is, it is compared only with peers that are */
};

static inline bool is_peer(const struct engine *engine)
{
    return engine->package != NULL;
}

/* What `subject`'s median should be at least, or at most if lower is better. */
struct target {
    const char *row;     /* NULL: all */
    unsigned threads;    /* 0: all */
    const char *subject; /* NULL: all of ours */
    double bound;
    const char
        *baseline; /* whose median `bound` multiplies: a name, BEST_PEER, or NULL for nobody's */
};

#define BEST_PEER "best"

struct table {
    const char *title;
    const char *unit;
    bool lower_is_better;
    const struct target *targets; /* ends with a bound of 0; may be NULL */
};

struct cell {
    unsigned count;
    double samples[MAX_RUNS];
};

enum {
    MAX_ENGINES = 8,
    MAX_ROWS = 1024
};

struct row {
    const struct table *table;
    char name[64];
    unsigned threads;
    struct cell cells[MAX_ENGINES]; /* in the order of `engines` */
};

struct results {
    size_t engine_count, row_count;
    const struct engine *engines[MAX_ENGINES];
    struct row rows[MAX_ROWS]; /* those of one table adjoin, and within it those of one name */
};

extern struct results *results;

void results_create(void);

/* Gives `engine` the next column and returns true, unless it was not picked or is missing. */
bool results_add_engine(const struct engine *engine, bool installed);

void results_add(const struct table *table, const char *row, unsigned threads,
                 const struct engine *engine, double sample);

/* The sample that was added last there, or 0. */
double results_latest(const struct table *table, const char *row, unsigned threads,
                      const struct engine *engine);

struct summary {
    double least, median, most;
};

/* `cell` must have a sample. */
struct summary summarise(const struct cell *cell);

/* The first row after `first` that is of another table, or with `by_name` has another name. */
const struct row *rows_end(const struct row *first, bool by_name);

/* Whether a row in [first, end) has a sample in `column`. */
bool column_is_used(const struct row *first, const struct row *end, size_t column);

#endif
