/* A transaction's reads and writes, of records and of maps. */
#include "txn/transaction.h"

#include "txn/cursor.h"

enum {
    IMAGES_IN_MEMORY = 1 << 20 /* bytes; later ones are drafts */
};

static struct txn_map *find_map(struct transaction *txn, const rkv_map *map)
{
    for (struct txn_map **link = &txn->maps; *link != NULL; link = &(*link)->next) {
        struct txn_map *found = *link;
        if (found->map == map) {
            *link = found->next;
            found->next = txn->maps;
            return txn->maps = found;
        }
    }
    return NULL;
}

static rkv_status add_map(struct transaction *txn, rkv_map *map, struct txn_map **added)
{
    struct index *base = NULL;
    const rkv_status status = snapshot_index(&txn->snapshot, map, &base);
    if (status != RKV_NO_MAP)
        TRY(status);
    if ((*added = arena_allocate(&txn->arena, sizeof **added)) == NULL)
        return fail_memory(map->store);

    **added = (struct txn_map){.next = txn->maps, .map = map};
    if (status == RKV_OK) {
        (*added)->base = base;
        (*added)->view.writes.kind = base->kind;
        (*added)->exists = true;
    }
    txn->maps = *added;
    txn->map_count++;
    return RKV_OK;
}

/* A map that was made after the snapshot exists too. */
static rkv_status touch_map(struct transaction *txn, rkv_map *map, struct txn_map **touched)
{
    if ((*touched = find_map(txn, map)) == NULL)
        TRY(add_map(txn, map, touched));
    struct txn_map *found = *touched;
    if (found->view.fate == MAP_DROPPED)
        return fail_no_map(map);
    if (found->view.fate == MAP_KEPT && !found->exists) {
        TRY(map_kind(map, &found->view.writes.kind));
        found->exists = found->may_write = true;
    }
    return RKV_OK;
}

static rkv_status read_no_name(struct transaction *txn, const rkv_map *map)
{
    if (read_set_find(&txn->reads, NULL, map->key) != NULL ||
        read_set_add_key(&txn->reads, &txn->arena, (struct key_read){NULL, map->key, NULL}))
        return RKV_OK;
    return fail_memory(map->store);
}

rkv_status txn_check_name(struct transaction *txn, rkv_map *map)
{
    const struct txn_map *found = find_map(txn, map);
    if (found != NULL && (found->exists || found->view.fate != MAP_KEPT))
        return RKV_OK;
    struct index *index = NULL;
    const rkv_status status = snapshot_index(&txn->snapshot, map, &index);
    if (status == RKV_NO_MAP)
        TRY(read_no_name(txn, map));
    return status;
}

rkv_status txn_map_to_read(struct transaction *txn, rkv_map *map, struct txn_map **txn_map)
{
    const rkv_status status = touch_map(txn, map, txn_map);
    const bool is_kept = *txn_map != NULL && (*txn_map)->view.fate == MAP_KEPT;
    if (status == RKV_OK && is_kept)
        (*txn_map)->was_read = true;
    if (status == RKV_NO_MAP && is_kept)
        TRY(read_no_name(txn, map));
    return status;
}

rkv_status txn_map_to_write(struct transaction *txn, rkv_map *map, struct txn_map **txn_map)
{
    TRY(touch_map(txn, map, txn_map));
    if (!(*txn_map)->may_write && (*txn_map)->view.fate == MAP_KEPT &&
        !catalog_is_unchanged(map->store, txn->snapshot.catalog_changes))
        TRY(map_kind(map, NULL));
    (*txn_map)->may_write = true;
    return RKV_OK;
}

static rkv_status read_snapshot(struct transaction *txn, struct txn_map *map, struct key key,
                                const struct version **version)
{
    const struct key_read *read = read_set_find(&txn->reads, map, key);
    if (read != NULL) {
        *version = read->version;
        return RKV_OK;
    }
    if (map->base != NULL)
        TRY(snapshot_read(&txn->snapshot, map->base, &key, version));
    if (!read_set_add_key(&txn->reads, &txn->arena, (struct key_read){map, key, *version}))
        return fail_memory(txn->snapshot.store);
    map->was_read = true;
    return RKV_OK;
}

/* Finding its own write is no read, not even of the map. */
rkv_status txn_read(struct transaction *txn, rkv_map *map, struct key key,
                    const struct version **record)
{
    struct txn_map *txn_map = find_map(txn, map);
    const struct write_entry *own =
        txn_map != NULL ? write_set_find(&txn_map->view.writes, key) : NULL;
    *record = own != NULL ? entry_image(own) : NULL;
    if (own == NULL) {
        TRY(txn_map_to_read(txn, map, &txn_map));
        if (txn_map->view.fate == MAP_KEPT)
            TRY(read_snapshot(txn, txn_map, key, record));
    }
    return version_is_present_at(*record, txn->snapshot.wall_ms) ? RKV_OK : RKV_NOT_FOUND;
}

/* If the file has no room now, it may have at the commit, which tries harder. */
static struct version *make_image(struct transaction *txn, const struct txn_map *map,
                                  const struct content *content)
{
    txn->image_bytes += VERSION_HEADER + content_size(content);
    if (txn->image_bytes > IMAGES_IN_MEMORY) {
        struct version *draft = NULL;
        const bool has_id = map->base != NULL && map->view.fate == MAP_KEPT;
        if (draft_create(&txn->drafts, has_id ? map->base->map : CATALOG_MAP, content, &draft) ==
            RKV_OK)
            return draft;
        txn->image_bytes = 0;
    }
    return image_create(&txn->arena, content);
}

rkv_status txn_write(struct transaction *txn, rkv_map *map, const struct content *content)
{
    struct txn_map *txn_map = NULL;
    TRY(txn_map_to_write(txn, map, &txn_map));
    struct version *image = make_image(txn, txn_map, content);
    if (image == NULL)
        return fail_memory(map->store);

    /* The caller's bytes may lie in the image that this replaces. */
    const struct key key = {image->bytes, image->key_size, content->key.hash};
    if (version_is_live(image))
        gaps_note_put(txn_map, &txn->arena, key);
    return txn_replace_image(txn, txn_map, key, image);
}

rkv_status txn_open_map(struct transaction *txn, rkv_map *map, rkv_kind *kind)
{
    struct txn_map *txn_map = NULL;
    const rkv_status status = txn_map_to_read(txn, map, &txn_map);
    if (status == RKV_NO_MAP && !map->store->read_only)
        return txn_replace_view(txn, txn_map, (struct map_view){MAP_MADE, {.kind = *kind}});
    TRY(status);

    /* If it has been dropped since the snapshot, the commit conflicts, and the next run makes it.
     */
    txn_map->may_write = true;
    *kind = txn_map->view.writes.kind;
    return RKV_OK;
}

static rkv_status empty_map(struct transaction *txn, rkv_map *map, enum map_fate fate)
{
    struct txn_map *txn_map = NULL;
    TRY(txn_map_to_write(txn, map, &txn_map));
    if (fate == MAP_CLEARED && txn_map->view.fate == MAP_MADE)
        fate = MAP_MADE;
    return txn_replace_view(txn, txn_map,
                            (struct map_view){fate, {.kind = txn_map->view.writes.kind}});
}

rkv_status txn_clear_map(struct transaction *txn, rkv_map *map)
{
    return empty_map(txn, map, MAP_CLEARED);
}

rkv_status txn_drop_map(struct transaction *txn, rkv_map *map)
{
    return empty_map(txn, map, MAP_DROPPED);
}
