/* maps, drop and stat. */
#include <inttypes.h>
#include <string.h>

#include "cli/message.h"
#include "cli/streams.h"
#include "commands/commands.h"
#include "commands/store.h"

struct listing {
    bool json;
    uint64_t listed;
    bool failed;
};

static bool print_map(void *context, const char *name, rkv_kind kind, rkv_map *map)
{
    struct listing *listing = context;
    rkv_map_stats stats = RKV_MAP_STATS_INIT;
    const rkv_status status = rkv_map_stat(map, &stats);
    if (status == RKV_NO_MAP)
        return true; /* It was dropped just now. */
    listing->failed = !succeeded(status);
    if (listing->failed)
        return false;

    if (listing->json) {
        fputs(listing->listed++ > 0 ? ",{\"name\":" : "{\"name\":", stdout);
        json_string_write(stdout, span_of(name), stdout_is_terminal());
        printf(",\"kind\":\"%s\",\"records\":%" PRIu64 ",\"bytes\":%" PRIu64 "}", kind_name(kind),
               stats.records, stats.bytes);
    } else {
        escaped_write(stdout, span_of(name), stdout_escapes());
        printf("\t%s\t%" PRIu64 "\n", kind_name(kind), stats.records);
    }
    return stdout_good();
}

static bool print_maps(struct store *store, bool json)
{
    struct listing listing = {.json = json};
    return succeeded(rkv_map_list(store->handle, print_map, &listing)) && !listing.failed;
}

exit_status run_maps(const struct arguments *arguments)
{
    struct store store;
    const bool done = store_open(&store, arguments, ACCESS_READ) && print_maps(&store, false);
    return store_close(&store, exit_status_of(done));
}

exit_status run_drop(const struct arguments *arguments)
{
    /* Nothing this final is done to a map by default. */
    const char *operand = arguments->operands[1];
    if ((operand == NULL) == (arguments->options[OPTION_MAP] == NULL)) {
        complain("name one map to drop; usage: kvtool drop FILE MAP");
        return EXIT_USAGE;
    }

    struct store store;
    struct map map;
    const bool done =
        store_open(&store, arguments, ACCESS_WRITE) &&
        store_find_map(&store, operand != NULL ? operand : chosen_map(arguments), &map) &&
        (map.handle == NULL || succeeded(rkv_map_drop(map.handle)));
    return store_close(&store, exit_status_of(done));
}

static const char *recovery_name(rkv_recovery recovery)
{
    return recovery == RKV_RECOVERY_NONE       ? "none"
           : recovery == RKV_RECOVERY_KEPT_ALL ? "kept_all"
                                               : "checkpoint";
}

static bool print_stats(struct store *store, bool json)
{
    rkv_stats stats = RKV_STATS_INIT;
    if (!succeeded(rkv_stat(store->handle, &stats)))
        return false;

    const struct {
        const char *name;
        uint64_t value;
    } figures[] = {
        {"file_bytes", stats.file_bytes},
        {"records", stats.records},
        {"live_bytes", stats.live_bytes},
        {"held_bytes", stats.held_bytes},
        {"leaked_bytes", stats.leaked_bytes},
        {"handles", stats.handles},
        {"snapshots", stats.snapshots},
        {"oldest_snapshot_ms", stats.oldest_snapshot_ms},
        {"last_checkpoint_ms", stats.last_checkpoint_ms},
    };
    const char *recovery = recovery_name(stats.recovery);
    const char *persistent = stats.persistent_memory ? "true" : "false";
    const char *quick = stats.quick_open ? "true" : "false";

    if (!json) {
        for (size_t i = 0; i < COUNT_OF(figures); i++)
            printf("%-20s%" PRIu64 "\n", figures[i].name, figures[i].value);
        printf("%-20s%s\n%-20s%s\n", "recovery", recovery, "persistent_memory", persistent);
        printf("%-20s%" PRIu64 "\n%-20s%s\n", "maps", stats.maps, "quick_open", quick);
        return true;
    }
    putchar('{');
    for (size_t i = 0; i < COUNT_OF(figures); i++)
        printf("\"%s\":%" PRIu64 ",", figures[i].name, figures[i].value);
    printf("\"recovery\":\"%s\",\"persistent_memory\":%s,\"quick_open\":%s,\"maps\":[", recovery,
           persistent, quick);
    if (!print_maps(store, true))
        return false;
    puts("]}");
    return true;
}

exit_status run_stat(const struct arguments *arguments)
{
    struct store store;
    const bool done = store_open(&store, arguments, ACCESS_READ) &&
                      print_stats(&store, arguments->options[OPTION_JSON] != NULL);
    return store_close(&store, exit_status_of(done));
}
