/* The command line, which both suites share. */
#ifndef BENCH_OPTIONS_H
#define BENCH_OPTIONS_H

#include <stdbool.h>
#include <stdint.h>

enum {
    MAX_RUNS = 31,
    MAX_LIST_LENGTH = 8
};

struct options {
    /* Names with commas between them. NULL picks all. */
    const char *engines, *groups, *rows;
    unsigned threads[MAX_LIST_LENGTH + 1]; /* ends with 0; if empty, each row has its own */
    uint32_t records;
    unsigned runs; /* 0: each group has its own number */
    double seconds;
    const char *directory;
    const char *chart; /* or NULL */
    bool in_process;

    /* For the long rows. A suite that has none refuses these options. */
    bool has_long_rows;
    unsigned rates[MAX_LIST_LENGTH + 1]; /* ends with 0; if empty, each row has its own */
    unsigned long_seconds;               /* 0: each group has its own length */
    unsigned warm_up_seconds;
};

/* The suite sets its defaults here before it calls options_parse(). */
extern struct options options;

/* `describe` prints the suite's own part of the help. */
void options_parse(int argc, char **argv, void (*describe)(void));

/* Exits with a message unless every name in `list` is one that `exists`. */
void options_check(const char *list, const char *noun, bool (*exists)(const char *name));

struct name {
    char text[64];
};

/* Takes the first name off `*list`. False at its end. */
bool next_name(const char **list, struct name *name);

bool is_picked(const char *list, const char *name);

/* The counts that were asked for, or else `usual`. Both end with 0. */
const unsigned *thread_counts(const unsigned *usual);

/* Each gives the number that was asked for, or else `usual`. */
unsigned run_count(unsigned usual);
unsigned long_seconds(unsigned usual);

#endif
