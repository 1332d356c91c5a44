#include "recovery/heap_scan.h"

#include "durability/checkpoint.h"
#include "records/catalog.h"

static bool is_visible(const struct version *version, uint64_t time)
{
    return stamp_load(&version->born) <= time && time < stamp_load(&version->died);
}

static bool collect_span(void *context, const ralloc_span *span)
{
    struct heap_scan *scan = context;
    const rkv_store *store = scan->store;
    const struct checkpoint_slot *slots = store->header->slots;
    const size_t size = span->block.size;

    for (uint64_t i = 0; i < span->count && size >= LINE && size % VERSION_ALIGNMENT == 0; i++) {
        struct version *version = (struct version *)(span->start + i * size);
        if (!ralloc_is_sealed(atomic_load(&version->died)) || !version_is_live(version) ||
            !(is_visible(version, slots[0].time) || is_visible(version, slots[1].time)) ||
            !version_is_intact(version, span->offset + i * size, span->block) ||
            ralloc_inspect(store->heap, version).salt != span->block.salt)
            continue;
        struct leaf_entry *entry = vector_add(&scan->kept, sizeof *entry);
        if (entry == NULL) {
            scan->status = fail_memory(store);
            return false;
        }
        *entry = (struct leaf_entry){version, version->map, 0};
    }
    scan->status = progress_add(&scan->progress, span->offset - scan->progress.done);
    return scan->status == RKV_OK;
}

/* X1. Keeps only what the slot sees, if that has its digest. */
static bool try_slot(struct heap_scan *scan, unsigned number)
{
    const struct checkpoint_slot *slot = &scan->store->header->slots[number];
    struct leaf_entry *entries = scan->kept.items;
    uint64_t digest = 0;
    for (size_t i = 0; i < scan->kept.count; i++) {
        if (is_visible(entries[i].version, slot->time))
            digest += version_weight(entries[i].version);
    }
    if (!slot_is_valid(scan->store, slot) || digest != slot->digest)
        return false;

    size_t kept = 0;
    for (size_t i = 0; i < scan->kept.count; i++) {
        if (is_visible(entries[i].version, slot->time))
            entries[kept++] = entries[i];
    }
    scan->kept.count = kept;
    scan->slot = number;
    return true;
}

static int compare_maps(const void *left, const void *right)
{
    const struct leaf_entry *a = left;
    const struct leaf_entry *b = right;
    return (a->order > b->order) - (a->order < b->order);
}

static void mark_kept(ralloc_gc *gc, void *none)
{
    (void)none;
    struct heap_scan *scan = ralloc_gc_context(gc);
    const struct leaf_entry *entries = scan->kept.items;
    for (size_t i = 0; i < scan->kept.count; i++)
        ralloc_mark(gc, entries[i].version);
}

rkv_status heap_scan_run(struct heap_scan *scan)
{
    const struct checkpoint_slot *slots = scan->store->header->slots;
    ralloc_scan_spans(scan->store->heap, collect_span, scan);
    TRY(scan->status);

    const unsigned newer = slots[1].time > slots[0].time;
    if (!try_slot(scan, newer) && !try_slot(scan, 1 - newer))
        return RKV_NOT_FOUND;
    TRY(status_from_ralloc(ralloc_trace(scan->store->heap, mark_kept, scan, &scan->gc)));
    vector_sort(&scan->kept, sizeof(struct leaf_entry), compare_maps);
    return RKV_OK;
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

rkv_status heap_scan_rebuild(struct heap_scan *scan)
{
    struct op op;
    op_begin(scan->store, 0, &op);
    rkv_status status = op_use_cache(&op);
    if (status == RKV_OK) {
        /* On a full disk there may be only the room that the old indexes took. */
        status = build_indexes(&op, &scan->kept, false);
        if (status == RKV_FULL) {
            ralloc_cache_empty(op.cache);
            op.urgent = true; /* The new nodes may be of other sizes than the old. */
            status = build_indexes(&op, &scan->kept, true);
        }
        ralloc_cache_empty(op.cache);
    }
    op_end(&op);
    return status;
}
