/* The directory that holds the files of the one engine that is running. */
#ifndef BENCH_SCRATCH_H
#define BENCH_SCRATCH_H

#include "disk/page_cache.h"

#include <limits.h>
#include <stdint.h>

struct path {
    char text[PATH_MAX];
};

/* Makes it under `parent`. It is removed at exit(). */
void scratch_create(const char *parent);

const char *scratch_directory(void);
struct path scratch_path(const char *name);

/* Deletes the files and syncs their file system, so that the next run pays for none of them. */
void scratch_clear(void);

/* Writes out all that is dirty in its file system. */
void scratch_sync(void);

/* Applies `action` to each of the files, which must be closed. */
void scratch_set_cache(cache_action *action);

/* Has all these calls use another directory, or with NULL the first one again. */
void scratch_use(const char *other);

/* The sum of the files' lengths. */
uint64_t scratch_bytes(void);

#endif
