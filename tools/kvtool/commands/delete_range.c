/* del, by range or prefix. The records go at one instant, under a crash too. */
#include "cli/message.h"
#include "cli/signals.h"
#include "commands/commands.h"
#include "commands/iterate.h"

struct deletion {
    struct map map;
    struct range range;
};

/* A hash map has no order, so a transaction sifts all of it. */
static rkv_status sift(rkv_txn *txn, void *context)
{
    const struct deletion *deletion = context;
    rkv_cursor *cursor = NULL;
    rkv_status status = rkv_txn_cursor_open(txn, deletion->map.handle, &cursor);
    if (status != RKV_OK)
        return status;

    rkv_bytes key;
    while (status == RKV_OK && (status = rkv_cursor_next(cursor, &key, NULL)) == RKV_OK) {
        if (stop_requested())
            status = RKV_CANCELLED;
        else if (range_holds(&deletion->range, span_of_bytes(key)))
            status = rkv_txn_delete(txn, deletion->map.handle, key.data, key.size);
    }
    rkv_cursor_close(cursor);
    return status == RKV_NOT_FOUND ? RKV_OK : status;
}

static rkv_status delete_records(const struct store *store, struct deletion *deletion)
{
    if (deletion->map.handle == NULL)
        return RKV_OK;
    if (deletion->map.kind == RKV_HASH)
        return rkv_txn_run(store->handle, sift, deletion);

    const struct span from = buffer_span(&deletion->range.from);
    const struct span to =
        deletion->range.has_end ? buffer_span(&deletion->range.to) : (struct span){NULL, 0};
    return rkv_delete_range(deletion->map.handle, from.data, from.size, to.data, to.size);
}

/* An empty bound is most often a variable that was never set. */
static bool check_bounded(const struct arguments *arguments)
{
    const char *prefix = arguments->options[OPTION_PREFIX];
    const char *from = arguments->options[OPTION_FROM];
    return ((prefix == NULL || prefix[0] != '\0') && (from == NULL || from[0] != '\0')) ||
           complain("an empty --prefix or --from would take every record from the first on; leave "
                    "it out, or use kvtool drop");
}

exit_status run_del_range(const struct arguments *arguments)
{
    struct deletion deletion;
    exit_status status = EXIT_USAGE;
    if (range_parse(arguments, &deletion.range) && check_bounded(arguments)) {
        struct store store;
        const bool done = store_open(&store, arguments, ACCESS_WRITE) &&
                          store_find_map(&store, chosen_map(arguments), &deletion.map) &&
                          succeeded(delete_records(&store, &deletion));
        status = store_close(&store, exit_status_of(done));
    }
    range_free(&deletion.range);
    return status;
}
