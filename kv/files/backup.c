/* Backing up and compacting: both copy one snapshot into a new store. */
#include "api/guard.h"
#include "api/write.h"
#include "base/progress.h"
#include "store/create.h"
#include "store/options.h"

#include <errno.h>
#include <stdlib.h>

struct copy {
    rkv_snapshot *snapshot;
    struct progress progress;
    rkv_store *target;
    rkv_map *target_map;
    rkv_status status;
};

static bool copy_record(void *context, const struct version *version)
{
    struct copy *copy = context;
    copy->status = put_copy(copy->target_map, version);
    if (copy->status == RKV_OK)
        copy->status = progress_add(&copy->progress, version_size(version));
    return copy->status == RKV_OK;
}

static rkv_status copy_records(struct copy *copy, rkv_map *map)
{
    struct index *index = NULL;
    struct scan scan;
    TRY(snapshot_index(copy->snapshot, map, &index));
    TRY(rkv_map_open(copy->target, map_name(map), index->kind, &copy->target_map));
    snapshot_scan(copy->snapshot, index, ALL_KEYS, &scan);
    TRY(scan_visit(&scan, copy_record, copy));
    return copy->status;
}

static bool copy_map(void *context, const char *name, rkv_kind kind, rkv_map *map)
{
    (void)name, (void)kind;
    struct copy *copy = context;
    copy->status = copy_records(copy, map);
    return copy->status == RKV_OK;
}

static rkv_status copy_maps(rkv_store *target, void *context)
{
    struct copy *copy = context;
    copy->target = target;
    TRY(rkv_snapshot_maps(copy->snapshot, copy_map, copy));
    return copy->status;
}

static rkv_status copy_store(rkv_store *store, const char *path, const rkv_options *options,
                             bool replace)
{
    /* A damaged count only spoils the estimate. */
    rkv_stats stats = RKV_STATS_INIT;
    (void)rkv_stat(store, &stats);
    struct copy copy = {.progress = progress_of(options, path, replace ? "compacting" : "copying",
                                                stats.live_bytes + stats.records * VERSION_HEADER)};

    ralloc_new_file new_file = new_file_of(options);
    new_file.replace = replace;
    new_file.source = store->heap;

    TRY(rkv_snapshot_begin(store, &copy.snapshot));
    const rkv_status status = store_create(path, new_file, copy_maps, &copy);
    (void)rkv_snapshot_end(copy.snapshot);
    return status;
}

rkv_status rkv_backup(rkv_store *store, const char *new_path, const rkv_options *options)
{
    rkv_options chosen;
    TRY(guard_store(store));
    if (new_path == NULL)
        return fail_null("new_path");
    TRY(options_read(options, &chosen));
    return copy_store(store, new_path, &chosen, false);
}

rkv_status rkv_compact(const char *path, const rkv_options *options)
{
    rkv_options chosen;
    TRY(options_read(options, &chosen));
    chosen.create = chosen.read_only = false;
    chosen.exclusive = true;
    chosen.durability = RKV_BUFFERED;
    chosen.checkpoint_ms = 0;

    /* The old file stays exclusive until the new one has its place, so no write can go astray. */
    rkv_store *store = NULL;
    TRY(rkv_open(path, &chosen, &store));

    /* A symbolic link stays, and its target is replaced. */
    char *real_path = realpath(path, NULL);
    const rkv_status status = real_path != NULL
                                  ? copy_store(store, real_path, &chosen, true)
                                  : fail_at(RKV_IO, path, errno, "cannot resolve the path");
    free(real_path);
    (void)rkv_close(store); /* Its file has been replaced, or the caller needs the earlier error. */
    return status;
}
