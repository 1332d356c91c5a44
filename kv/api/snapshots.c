/* The public calls on snapshots, and the scan, which takes one. */
#include "api/guard.h"

#include <stdlib.h>

rkv_status rkv_snapshot_begin(rkv_store *store, rkv_snapshot **snapshot)
{
    if (snapshot == NULL)
        return fail_null("snapshot");
    *snapshot = NULL;
    TRY(guard_store(store));

    rkv_snapshot *fresh = malloc(sizeof *fresh);
    if (fresh == NULL)
        return fail_memory(store);
    const rkv_status status = user_snapshot_begin(store, false, fresh);
    if (status == RKV_OK)
        *snapshot = fresh;
    else
        free(fresh);
    return status;
}

rkv_status rkv_snapshot_end(rkv_snapshot *snapshot)
{
    if (snapshot == NULL)
        return fail_null("snapshot");
    if (atomic_load(&snapshot->cursors) != 0)
        return fail(RKV_BUSY, snapshot->store, "a cursor of the snapshot is still open");
    user_snapshot_end(snapshot);
    free(snapshot);
    return RKV_OK;
}

rkv_status rkv_snapshot_get(rkv_snapshot *snapshot, rkv_map *map, const void *key, size_t key_size,
                            rkv_bytes *value)
{
    if (snapshot == NULL || value == NULL)
        return fail_null(snapshot == NULL ? "snapshot" : "value");
    *value = (rkv_bytes){NULL, 0};

    struct key hashed;
    struct index *index = NULL;
    const struct version *version = NULL;
    TRY(guard_map_of(snapshot->store, map));
    TRY(guard_key(snapshot->store, key, key_size, &hashed));
    TRY(snapshot_index(snapshot, map, &index));
    TRY(snapshot_read(snapshot, index, &hashed, &version));
    if (!version_is_present_at(version, snapshot->wall_ms))
        return RKV_NOT_FOUND;
    *value = version_value(version);
    return RKV_OK;
}

struct user_visitor {
    rkv_visitor *visit;
    void *context;
    const rkv_store *store;
};

static bool visit_record(void *context, const struct version *version)
{
    const struct user_visitor *user = context;
    const rkv_bytes value = version_value(version);

    /* The visitor may have forked. */
    return user->visit(user->context, version->bytes, version->key_size, value.data, value.size) &&
           !user->store->view->inherited;
}

static rkv_status scan_range(const rkv_snapshot *snapshot, rkv_map *map, struct key_range range,
                             bool is_bounded, struct user_visitor *user)
{
    struct index *index = NULL;
    TRY(snapshot_index(snapshot, map, &index));
    if (index->kind == RKV_HASH && is_bounded)
        return fail(RKV_WRONG_KIND, map->store, "the hash map \"%s\" has no order to bound a scan",
                    map_name(map));

    struct scan scan;
    snapshot_scan(snapshot, index, range, &scan);
    return scan_visit(&scan, visit_record, user);
}

rkv_status rkv_scan(rkv_map *map, const void *from, size_t from_size, const void *to,
                    size_t to_size, rkv_visitor *visit, void *context)
{
    TRY(guard_map(map));
    if (visit == NULL)
        return fail_null("visit");

    rkv_snapshot snapshot;
    struct user_visitor user = {visit, context, map->store};
    TRY(user_snapshot_begin(map->store, false, &snapshot));
    const rkv_status status =
        scan_range(&snapshot, map, range_between(from, from_size, to, to_size),
                   from != NULL || to != NULL, &user);
    user_snapshot_end(&snapshot);
    return status == RKV_OK ? guard_store(map->store) : status;
}
