#include "commands/store.h"

#include <string.h>

#include "cli/message.h"
#include "cli/progress.h"

bool succeeded(rkv_status status)
{
    if (status == RKV_OK)
        return true;
    const char *message = rkv_error_message();
    return complain("%s", message[0] != '\0' ? message : rkv_strerror(status));
}

exit_status exit_status_of(bool done)
{
    return done ? EXIT_DONE : EXIT_FAILED;
}

const char *kind_name(rkv_kind kind)
{
    return kind == RKV_HASH ? "hash" : "skiplist";
}

struct span span_of_bytes(rkv_bytes bytes)
{
    return (struct span){bytes.data != NULL ? bytes.data : "", bytes.size};
}

const char *chosen_map(const struct arguments *arguments)
{
    return arguments->options[OPTION_MAP] != NULL ? arguments->options[OPTION_MAP] : DEFAULT_MAP;
}

bool chosen_format(const struct arguments *arguments, enum format *format)
{
    const char *name = arguments->options[OPTION_FORMAT];
    if (name == NULL)
        return true;
    *format = format_named(name);
    return *format != FORMAT_UNKNOWN ||
           complain("--format is dump, csv, tsv or jsonl, not %s", excerpt(span_of(name)).text);
}

bool within_limit(const char *what, size_t size, size_t limit)
{
    return size <= limit || complain("the %s is longer than the limit of %zu bytes", what, limit);
}

static bool show_progress(void *context, const char *task, uint64_t done, uint64_t total)
{
    (void)context;
    return progress_show(task, done, total);
}

rkv_options store_options(enum access access)
{
    rkv_options options = RKV_OPTIONS_INIT;
    options.read_only = access == ACCESS_READ;
    options.create = access == ACCESS_CREATE;
    options.progress = show_progress;
    return options;
}

bool store_open(struct store *store, const struct arguments *arguments, enum access access)
{
    *store = (struct store){.arguments = arguments, .path = arguments->operands[0]};
    rkv_options options = store_options(access);
    options.full_recovery = arguments->options[OPTION_FULL_RECOVERY] != NULL;
    rkv_stats stats = RKV_STATS_INIT;
    if (!succeeded(rkv_open(store->path, &options, &store->handle)) ||
        !succeeded(rkv_stat(store->handle, &stats)))
        return false;

    progress_clear();
    if (stats.recovery == RKV_RECOVERY_CHECKPOINT)
        note("%s was torn by a power cut or by damage, and went back to its last checkpoint",
             store->path);
    return true;
}

exit_status store_close(struct store *store, exit_status status)
{
    if (store->snapshot != NULL && !store_end_snapshot(store))
        status = EXIT_FAILED;
    if (store->handle != NULL && !succeeded(rkv_close(store->handle)))
        status = EXIT_FAILED;
    return status;
}

bool store_begin_snapshot(struct store *store)
{
    store->snapshot_ms = wall_clock_ms();
    return succeeded(rkv_snapshot_begin(store->handle, &store->snapshot));
}

bool store_end_snapshot(struct store *store)
{
    rkv_snapshot *snapshot = store->snapshot;
    store->snapshot = NULL;
    return succeeded(rkv_snapshot_end(snapshot));
}

bool store_look_up_map(struct store *store, const char *name, struct map *map)
{
    *map = (struct map){name, RKV_SKIPLIST, NULL};
    const rkv_status status = rkv_map_find(store->handle, name, &map->kind, &map->handle);
    if (status == RKV_NO_MAP) {
        *map = (struct map){name, RKV_SKIPLIST, NULL};
        return true;
    }
    const char *asked = store->arguments->options[OPTION_KIND];
    return succeeded(status) &&
           (asked == NULL || strcmp(asked, kind_name(map->kind)) == 0 ||
            complain("%s: the map %s is of the kind %s, not %s; leave out --kind", store->path,
                     excerpt(span_of(name)).text, kind_name(map->kind), asked));
}

bool store_find_map(struct store *store, const char *name, struct map *map)
{
    return store_look_up_map(store, name, map) &&
           (map->handle != NULL || strcmp(name, DEFAULT_MAP) == 0 ||
            complain("%s: there is no map %s; kvtool maps lists them", store->path,
                     excerpt(span_of(name)).text));
}

bool store_make_map(struct store *store, const char *name, rkv_kind kind, struct map *map)
{
    if (!store_look_up_map(store, name, map))
        return false;
    if (map->handle != NULL)
        return true;

    const char *asked = store->arguments->options[OPTION_KIND];
    if (asked != NULL)
        kind = strcmp(asked, kind_name(RKV_HASH)) == 0 ? RKV_HASH : RKV_SKIPLIST;
    map->kind = kind;
    return succeeded(rkv_map_open(store->handle, name, kind, &map->handle));
}
