#include "recovery/rebuild.h"

#include "records/catalog.h"

/* The copy is born after the checkpoint, so another recovery passes over it (Y1). */
static rkv_status restore(const struct op *op, struct heap_scan *scan, const struct replayed *birth)
{
    struct version *version = NULL;
    struct leaf_entry *entry = vector_add(&scan->kept, sizeof *entry);
    if (entry == NULL)
        return fail_memory(op->store);
    TRY(version_allocate(op, birth->size, true, &version));

    stamp_store(&version->born, scan->replay.time);
    stamp_store(&version->died, NEVER);
    link_store(&version->previous, NULL, 0);
    replay_copy(&scan->replay, birth, version);
    version_seal(op->store, version);

    *entry = (struct leaf_entry){version, version->map, 0};
    scan->replay.digest += version_weight(version) - birth->checksum;
    return RKV_OK;
}

/* They all had room at the last flush, and in this order they find it again. Those whose span has
 * outlived the sweep go first, and need no new one. The rest go in file order, so first fit puts
 * each new span no later than the old one lay, and takes no gap that a later one needs. */
static rkv_status restore_births(const struct op *op, struct heap_scan *scan)
{
    const rkv_store *store = op->store;
    struct replayed *changes = scan->replay.changes.items;
    size_t waiting = 0;
    for (size_t i = 0; i < scan->replay.changes.count; i++) {
        if (changes[i].checksum == 0)
            continue;
        if (ralloc_inspect(store->heap, address_of(store, changes[i].offset)).size != 0)
            TRY(restore(op, scan, &changes[i]));
        else
            changes[waiting++] = changes[i];
    }

    scan->replay.changes.count = waiting;
    for (size_t i = 0; i < waiting; i++)
        TRY(restore(op, scan, &changes[i]));
    return RKV_OK;
}

static int compare_maps(const void *left, const void *right)
{
    const struct leaf_entry *a = left;
    const struct leaf_entry *b = right;
    return (a->order > b->order) - (a->order < b->order);
}

/* The end of the run of entries of `map` that starts at `start`. */
static size_t run_end(const struct vector *kept, size_t start, uint32_t map)
{
    const struct leaf_entry *entries = kept->items;
    while (start < kept->count && entries[start].version->map == map)
        start++;
    return start;
}

/* Frees the catalog, and the indexes of the maps in its first `count` entries. */
static void free_indexes(const struct op *op, const struct leaf_entry *entries, size_t count)
{
    struct map_name_value map;
    for (size_t i = 0; i < count; i++) {
        if (catalog_parse_id(entries[i].version, &map))
            index_free(op, pptr_load(version_index_link(entries[i].version)));
    }
    index_free(op, op->store->catalog);
}

/* A root fits only a block of its own size, which another map's nodes could take first. So one is
 * held back for each map, on a list through their first words. */
static void *hold_roots(const struct op *op, const struct leaf_entry *catalog, size_t count)
{
    void *held = NULL;
    for (size_t i = 0; i < count; i++) {
        struct map_name_value map;
        void **root = catalog_parse_id(catalog[i].version, &map)
                          ? ralloc_cache_malloc(op->cache, sizeof(struct index))
                          : NULL;
        if (root != NULL) {
            *root = held;
            held = root;
        }
    }
    return held;
}

/* Frees the first of them, if any, and returns the rest. */
static void *release_root(const struct op *op, void *held)
{
    void *rest = held != NULL ? *(void **)held : NULL;
    ralloc_cache_free(op->cache, held);
    return rest;
}

/* The catalog's index leaves its entries in key order, so they name the maps by ascending id, as
 * the runs after them lie. */
static rkv_status build_indexes(const struct op *op, const struct vector *kept, bool tight)
{
    rkv_store *store = op->store;
    struct leaf_entry none;
    struct leaf_entry *entries = kept->count != 0 ? kept->items : &none;
    const size_t catalog_size = run_end(kept, 0, CATALOG_MAP);
    TRY(index_create(op, CATALOG_MAP, RKV_SKIPLIST, entries, catalog_size, tight, &store->catalog));

    void *held = hold_roots(op, entries, catalog_size);
    size_t start = catalog_size;
    for (size_t i = 0; i < catalog_size; i++) {
        struct map_name_value map;
        if (!catalog_parse_id(entries[i].version, &map))
            continue;
        held = release_root(op, held);
        const size_t end = run_end(kept, start, map.map);
        struct index *index = NULL;
        const rkv_status status =
            index_create(op, map.map, map.kind, entries + start, end - start, tight, &index);
        if (status != RKV_OK) {
            while (held != NULL)
                held = release_root(op, held);
            free_indexes(op, entries, i);
            return status;
        }
        link_store(version_index_link(entries[i].version), index, 0);
        start = end;
    }
    if (start != kept->count)
        return fail_damaged(store, "the map of the record", entries[start].version);
    return status_from_ralloc(ralloc_set_root(store->heap, CATALOG_ROOT, store->catalog));
}

static rkv_status rebuild_in(struct op *op, struct heap_scan *scan)
{
    TRY(restore_births(op, scan));
    vector_sort(&scan->kept, sizeof(struct leaf_entry), compare_maps);

    /* On a full disk there may be only the room that the old indexes took. */
    const rkv_status status = build_indexes(op, &scan->kept, false);
    if (status != RKV_FULL)
        return status;
    ralloc_cache_empty(op->cache);
    op->urgent = true; /* The new nodes may be of other sizes than the old. */
    return build_indexes(op, &scan->kept, true);
}

rkv_status rebuild(struct heap_scan *scan)
{
    struct op op;
    op_begin(scan->store, 0, &op);
    rkv_status status = op_use_cache(&op);
    if (status == RKV_OK) {
        status = rebuild_in(&op, scan);
        ralloc_cache_empty(op.cache);
    }
    op_end(&op);
    return status;
}
