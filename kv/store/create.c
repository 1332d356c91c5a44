#include "store/create.h"

#include "durability/flush.h"
#include "index/index.h"
#include "recovery/recover.h"
#include "store/attach.h"
#include "store/close.h"

struct creation {
    store_filler *fill;
    void *context;
    rkv_status status;
};

static rkv_status format_and_fill(rkv_store *store, const struct creation *creation)
{
    shared_start(store);
    flag_store(&store->header->rebuilding, false);
    flag_store(&store->header->dropped_maps, false);
    flushes_start(store, (struct starting_point){.time = 1});

    struct op op;
    op_begin(store, 0, &op);
    rkv_status status = op_use_cache(&op);
    if (status == RKV_OK)
        status = index_create(&op, CATALOG_MAP, RKV_SKIPLIST, NULL, 0, false, &store->catalog);
    op_end(&op);
    TRY(status);
    TRY(status_from_ralloc(ralloc_set_root(store->heap, CATALOG_ROOT, store->catalog)));
    if (creation->fill != NULL)
        TRY(creation->fill(store, creation->context));

    bool whole = false;
    TRY(flush_alone(store));
    TRY(store_quiesce(store, &whole));
    return whole ? RKV_OK : fail(RKV_FULL, store, "there is no room to finish the store");
}

static ralloc_status fill_heap(ralloc_heap *heap, void *context)
{
    struct creation *creation = context;
    store_header_write(heap);

    rkv_store *store = NULL;
    creation->status = store_attach(heap, &store);
    if (creation->status == RKV_OK) {
        creation->status = format_and_fill(store, creation);
        store_detach(store);
    }
    return creation->status == RKV_OK ? RALLOC_OK : RALLOC_INVALID;
}

rkv_status store_create(const char *path, ralloc_new_file new_file, store_filler *fill,
                        void *context)
{
    struct creation creation = {fill, context, RKV_OK};
    const ralloc_status status =
        ralloc_engine_create(path, &store_engine, new_file, fill_heap, &creation);
    return creation.status != RKV_OK ? creation.status : status_from_ralloc(status);
}
