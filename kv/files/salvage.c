/* Salvage: a new store from what is left of a damaged one. */
#include "api/write.h"
#include "files/check.h"
#include "files/salvaged.h"
#include "store/attach.h"
#include "store/create.h"
#include "store/open.h"
#include "store/options.h"

#include <stdio.h>
#include <sys/stat.h>

struct salvage {
    struct salvaged salvaged;
    const char *new_path;
    ralloc_new_file new_file;
    struct vector maps; /* of struct remembered_map, by id */
};

/* What the catalog's salvaged records say of one map id. */
struct remembered_map {
    uint32_t id;
    uint32_t kind;
    const struct version *name;  /* or NULL */
    const struct version *index; /* the record of its id, or NULL */
};

static int compare_ids(const void *left, const void *right)
{
    const struct remembered_map *a = left;
    const struct remembered_map *b = right;
    return (a->id > b->id) - (a->id < b->id);
}

/* One item for each record of the catalog, and for each run of other records; then one each id. */
static bool list_maps(struct salvage *salvage)
{
    const struct version *const *versions = salvage->salvaged.versions.items;
    for (size_t i = 0; i < salvage->salvaged.versions.count; i++) {
        const struct version *version = versions[i];
        struct map_name_value value = {version->map, RKV_SKIPLIST};
        const bool in_catalog = version->map == CATALOG_MAP;
        const bool is_name = in_catalog && catalog_parse_name(version, &value);
        const bool is_id = in_catalog && !is_name && catalog_parse_id(version, &value);
        if (in_catalog ? !is_name && !is_id : i > 0 && versions[i - 1]->map == version->map)
            continue;
        struct remembered_map *map = vector_add(&salvage->maps, sizeof *map);
        if (map == NULL)
            return false;
        *map = (struct remembered_map){value.map, value.kind, is_name ? version : NULL,
                                       is_id ? version : NULL};
    }

    vector_sort(&salvage->maps, sizeof(struct remembered_map), compare_ids);
    struct remembered_map *maps = salvage->maps.items;
    size_t count = 0;
    for (size_t i = 0; i < salvage->maps.count; i++) {
        if (count == 0 || maps[count - 1].id != maps[i].id)
            maps[count++] = maps[i];
        struct remembered_map *merged = &maps[count - 1];
        if (maps[i].name != NULL || maps[i].index != NULL)
            merged->kind = maps[i].kind;
        merged->name = maps[i].name != NULL ? maps[i].name : merged->name;
        merged->index = maps[i].index != NULL ? maps[i].index : merged->index;
    }
    salvage->maps.count = count;
    return true;
}

/* The index's count of records shows losses that have left no trace of their own. */
static void report_losses(const struct salvaged *salvaged, const struct remembered_map *map,
                          const char *name, uint64_t saved)
{
    const struct index *index = NULL;
    if (map->index != NULL) { /* A rescued one lies outside the file, and has no link. */
        const pptr *link = version_index_link((struct version *)map->index);
        if (salvaged_at(salvaged, (uint64_t)((const uint8_t *)link - salvaged->base), 8) != NULL)
            index = salvaged_at(salvaged, (uintptr_t)pptr_load(link) - (uintptr_t)salvaged->base,
                                sizeof *index);
    }

    char shown[64];
    char message[192];
    uint64_t records = 0;
    uint64_t bytes = 0;
    key_describe(key_of(name, strlen(name)), shown);
    if (index == NULL || (uintptr_t)index % LINE != 0 || index->map != map->id ||
        !index_counts(index, &records, &bytes))
        (void)snprintf(message, sizeof message,
                       "map \"%s\" has lost its count of records, so some may be missing", shown);
    else if (records > saved)
        (void)snprintf(message, sizeof message, "map \"%s\" has lost %llu of its %llu records",
                       shown, (unsigned long long)(records - saved), (unsigned long long)records);
    else
        return;
    report_fault(salvaged->report, message);
}

static void name_of(const struct salvaged *salvaged, const struct remembered_map *map,
                    char name[RKV_MAX_NAME_SIZE + 1])
{
    if (map->name != NULL) {
        memcpy(name, map->name->bytes + 1, map->name->key_size - 1U);
        name[map->name->key_size - 1] = '\0';
        return;
    }
    char message[128];
    (void)snprintf(name, RKV_MAX_NAME_SIZE, "lost+found-%u", map->id);
    (void)snprintf(message, sizeof message,
                   "a map has lost its name, or was being dropped: its records are in \"%.32s\"",
                   name);
    report_fault(salvaged->report, message);
}

static rkv_status copy_map(struct salvaged *salvaged, rkv_store *target,
                           const struct remembered_map *map, const struct version *const *versions,
                           size_t count)
{
    char name[RKV_MAX_NAME_SIZE + 1];
    rkv_map *copy = NULL;
    if (map->name == NULL && count == 0)
        return RKV_OK;
    name_of(salvaged, map, name);
    if (rkv_map_find(target, name, NULL, &copy) != RKV_OK) {
        TRY(rkv_map_open(target, name, map->kind, &copy));
        salvaged->report->maps++;
    }

    for (size_t i = 0; i < count; i++) {
        if (!version_is_present(versions[i]))
            continue;
        TRY(put_copy(copy, versions[i]));
        TRY(progress_add(&salvaged->progress, version_size(versions[i])));
        salvaged->report->records++;
    }
    report_losses(salvaged, map, name, count);
    return RKV_OK;
}

static rkv_status copy_maps(rkv_store *target, void *context)
{
    struct salvage *salvage = context;
    struct salvaged *salvaged = &salvage->salvaged;
    const struct version *const *versions = salvaged->versions.items;
    const struct remembered_map *maps = salvage->maps.items;

    struct progress *progress = &salvaged->progress;
    progress->task = "copying";
    progress->done = progress->reported = progress->total = 0;
    for (size_t i = 0; i < salvaged->versions.count; i++)
        progress->total += version_size(versions[i]);

    for (size_t i = 0, end = 0; i < salvage->maps.count; i++) {
        while (end < salvaged->versions.count && versions[end]->map < maps[i].id)
            end++;
        const size_t start = end;
        while (end < salvaged->versions.count && versions[end]->map == maps[i].id)
            end++;
        TRY(copy_map(salvaged, target, &maps[i], versions + start, end - start));
    }
    return RKV_OK;
}

static rkv_status make_copy(struct salvage *salvage)
{
    struct salvaged *salvaged = &salvage->salvaged;
    TRY(salvaged->status);
    TRY(salvaged_sift(salvaged));
    if (!list_maps(salvage))
        return fail_at(RKV_NO_MEMORY, salvaged->progress.path, 0, "out of memory");
    if (salvage->maps.count == 0) {
        /* An empty copy would look like a success. */
        rkv_store *store = NULL;
        rkv_options reading = RKV_OPTIONS_INIT;
        reading.read_only = true;
        TRY(store_open_as(salvaged->progress.path, &reading, RALLOC_COPY, &store));
        TRY(rkv_close(store));
    }
    return store_create(salvage->new_path, salvage->new_file, copy_maps, salvage);
}

static ralloc_status finish(void *context)
{
    struct salvage *salvage = context;
    salvage->salvaged.status = make_copy(salvage);
    return RALLOC_OK;
}

/* A store that would open with all its writes is copied as it opens. A salvage would also show
 * what a crash interrupted, such as a drop, as if that were damage. */
static rkv_status copy_if_healthy(const char *path, const char *new_path, rkv_options options,
                                  rkv_report *report, bool *healthy)
{
    rkv_report found = RKV_REPORT_INIT;
    rkv_status status = check_as(path, options, RALLOC_COPY, &found);
    *healthy = status == RKV_OK && found.recovery != RKV_RECOVERY_CHECKPOINT;
    if (!*healthy)
        return status == RKV_CANCELLED ? status : RKV_OK;

    rkv_store *store = NULL;
    rkv_stats stats = RKV_STATS_INIT;
    options.read_only = true;
    TRY(store_open_as(path, &options, RALLOC_COPY, &store));
    if ((status = rkv_stat(store, &stats)) == RKV_OK)
        status = rkv_backup(store, new_path, &options);
    report->maps = stats.maps;
    report->records = stats.records;
    const rkv_status closed = rkv_close(store);
    return status != RKV_OK ? status : closed;
}

rkv_status rkv_salvage(const char *path, const char *new_path, const rkv_options *options,
                       rkv_report *report)
{
    rkv_report spare;
    rkv_options chosen;
    TRY(report_start(&report, &spare));
    TRY(options_read(options, &chosen));
    if (path == NULL || new_path == NULL)
        return fail_null(path == NULL ? "path" : "new_path");

    bool healthy = false;
    TRY(copy_if_healthy(path, new_path, chosen, report, &healthy));
    if (healthy)
        return RKV_OK;

    struct stat file;
    const uint64_t size = stat(path, &file) == 0 ? (uint64_t)file.st_size : 0;
    struct salvage salvage = {
        {.progress = progress_of(&chosen, path, "searching", size), .report = report},
        .new_path = new_path,
        .new_file = new_file_of(&chosen)};
    salvage.new_file.source_path = path;
    const ralloc_status status =
        ralloc_scavenge(path, &store_engine, salvaged_collect, finish, &salvage);
    free(salvage.maps.items);
    salvaged_free(&salvage.salvaged);
    return status != RALLOC_OK ? status_from_ralloc(status) : salvage.salvaged.status;
}
