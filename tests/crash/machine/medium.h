/*
 * The simulated disk or persistent memory under one file: what is surely durable, and a log of the
 * stores made since. After a power cut each "unit" holds any content that it has had since it was
 * last made durable, and the file any length.
 *
 * It lives in shared memory, since the kernel's dirty pages outlive a killed process.
 */
#ifndef TESTS_CRASH_MEDIUM_H
#define TESTS_CRASH_MEDIUM_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    MEDIUM_SIZE = 96 << 20,
    SECTOR_SIZE = 512,
    LINE_SIZE = 64,
};

/* Begins again, with all of the file at `path` durable. With NULL the file is a new one. */
void medium_load(const char *path, uint32_t unit_size);

/* Counts the words stored. */
uint32_t medium_now(void);

void medium_store(uint64_t offset, uint64_t word);
void medium_set_length(uint64_t length);
uint64_t medium_length(void);

/* Cuts the file short. That is taken to be durable at once. */
void medium_shorten(uint64_t length);

/* Ends a sync of a range that began at time `began`. One that fails loses some pages, and takes
 * them for clean as Linux does, so later syncs pass over them. A `size` of MEDIUM_SIZE stands for
 * the whole file, with its length. */
void medium_synced(uint64_t offset, uint64_t size, uint32_t began, bool failed, uint64_t *random);

/* Ends the flush of a line that was asked for at time `began`. */
void medium_flushed(uint64_t offset, uint32_t began);

uint64_t medium_durable_word(uint64_t offset);

/* How many units a power cut could leave in more than one state. */
size_t medium_doubts(void);

/* Writes to `path` what a power cut could leave now. Each unit is as at one of two instants, or at
 * any. Returns whether it is a mixture, which the memory never held. */
bool medium_cut(const char *path, uint64_t *random);

/* A unit that is in doubt. They are numbered in the order of their first stores. */
struct doubt {
    size_t number;
    uint64_t offset;
    uint32_t first; /* the time of its first store that is not durable */
    bool has_last;  /* it took the last store of all */
};

/* For scripts: each unit is as at the time that `when` gives for it, if that is still possible. */
typedef uint32_t medium_chooser(struct doubt doubt, void *context);
bool medium_cut_as(const char *path, medium_chooser *when, void *context);
medium_chooser medium_latest;

/* Whether the log accounts for every byte of the file at `path`. */
bool medium_mirrors(const char *path);

#endif
