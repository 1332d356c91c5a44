/* The store that a command works on. Whatever returns false here has already complained. */
#ifndef KVTOOL_STORE_H
#define KVTOOL_STORE_H

#include <rkv/rkv.h>

#include "cli/arguments.h"
#include "formats/format.h"

#define DEFAULT_MAP "default"

_Static_assert(FOREVER == RKV_FOREVER, "lifetimes go to the store as they are");

enum access {
    ACCESS_READ,
    ACCESS_WRITE,
    ACCESS_CREATE
};

struct store {
    const struct arguments *arguments;
    const char *path;
    rkv_store *handle;
    rkv_snapshot *snapshot; /* If one was begun; closing ends it. */
    uint64_t snapshot_ms;   /* When, on the wall clock. */
};

struct map {
    const char *name;
    rkv_kind kind;
    rkv_map *handle; /* NULL if the default map is missing, which reads as empty. */
};

bool succeeded(rkv_status status);
exit_status exit_status_of(bool done);
const char *kind_name(rkv_kind kind);
struct span span_of_bytes(rkv_bytes bytes);

/* What --map and --format say. `format` is left alone if the option was not given. */
const char *chosen_map(const struct arguments *arguments);
bool chosen_format(const struct arguments *arguments, enum format *format);

/* Complains if the size is past the limit. Asking first means that no file is made in vain. */
bool within_limit(const char *what, size_t size, size_t limit);

/* With a callback that draws the progress bar and heeds Ctrl-C. */
rkv_options store_options(enum access access);

/* Close the store whatever the result. Closing gives `status`, unless it fails itself. */
bool store_open(struct store *store, const struct arguments *arguments, enum access access);
exit_status store_close(struct store *store, exit_status status);

bool store_begin_snapshot(struct store *store);
bool store_end_snapshot(struct store *store);

/* Leaves `map->handle` NULL if there is no such map. Fails if --kind says another kind. */
bool store_look_up_map(struct store *store, const char *name, struct map *map);

/* The same, but only the default map may be missing. */
bool store_find_map(struct store *store, const char *name, struct map *map);

/* A new map is what --kind says, or else `kind`. */
bool store_make_map(struct store *store, const char *name, rkv_kind kind, struct map *map);

#endif
