/*
 * dump, and scan with --format. A first pass over the snapshot finds whatever the format cannot
 * hold, so a refusal writes nothing: part of a table would look like all of it to the next command
 * in the pipe.
 */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "cli/message.h"
#include "cli/streams.h"
#include "commands/commands.h"
#include "commands/iterate.h"

enum {
    LMDB_MAX_KEY_SIZE = 511
};

struct dump {
    struct store store;
    struct writer writer;
    struct iteration iteration;
    bool is_scan;
    bool all;
    uint64_t deadlines_lost;
    uint64_t keys_unfit_for_lmdb;
    bool escaped_a_cell;

    bool (*pass)(struct dump *dump, const struct map *map);
    bool failed;
};

static bool iterate(struct dump *dump, const struct map *map, const char *task,
                    bool (*visit)(void *context, const struct record *record))
{
    dump->iteration.task = task;
    dump->iteration.visit = visit;
    dump->iteration.context = dump;
    return iterate_map(&dump->store, map, &dump->iteration);
}

static bool validate_record(void *context, const struct record *record)
{
    const struct dump *dump = context;
    const char *refusal = write_refusal(&dump->writer, record);
    return refusal == NULL ||
           complain("%s cannot hold the record with the key %s, as %s; --format dump can",
                    dump->store.arguments->options[OPTION_FORMAT], excerpt(record->key).text,
                    refusal);
}

static bool validate_map(struct dump *dump, const struct map *map)
{
    if (dump->writer.format == FORMAT_DUMP)
        return strpbrk(map->name, "\r\n") == NULL ||
               complain("a dump cannot hold the line end in the name of the map %s; "
                        "--format jsonl or kvtool backup can take the map",
                        excerpt(span_of(map->name)).text);
    return iterate(dump, map, "checking", validate_record);
}

static bool print_record(void *context, const struct record *record)
{
    struct dump *dump = context;
    struct writer *writer = &dump->writer;
    dump->keys_unfit_for_lmdb += record->key.size == 0 || record->key.size > LMDB_MAX_KEY_SIZE;
    dump->deadlines_lost +=
        record->deadline_ms != FOREVER && !writer->deadlines && !writer->keys_only;
    if (writer->terminal && format_is_table(writer->format))
        dump->escaped_a_cell |= (!writer->hex_keys && !safe_for_terminal(record->key)) ||
                                (!writer->keys_only && !safe_for_terminal(record->value));
    writer_add(writer, record);
    return stdout_good();
}

static bool print_map(struct dump *dump, const struct map *map)
{
    /* Alone, the default map is LMDB's unnamed database. Among others it needs its name, since
     * LMDB keeps their names in the unnamed one. */
    const bool named = dump->all || strcmp(map->name, DEFAULT_MAP) != 0;
    const bool with_bar = dump->is_scan ? stdout_is_file() : !dump->writer.terminal;
    writer_begin(&dump->writer, named ? map->name : NULL, map->kind == RKV_HASH);
    if (!iterate(dump, map, with_bar ? "dumping" : NULL, print_record))
        return false;
    writer_end(&dump->writer);
    return true;
}

static bool visit_map(void *context, const char *name, rkv_kind kind, rkv_map *handle)
{
    struct dump *dump = context;
    dump->failed = !dump->pass(dump, &(struct map){name, kind, handle});
    return !dump->failed;
}

static bool for_every_map(struct dump *dump, bool (*pass)(struct dump *, const struct map *))
{
    dump->pass = pass;
    return succeeded(rkv_snapshot_maps(dump->store.snapshot, visit_map, dump)) && !dump->failed;
}

/* mdb_load cannot grow its map. Its pages may be half empty, a large value is rounded up to whole
 * pages, and each batch copies the pages that it touches. Unused room costs only addresses. */
static uint64_t lmdb_room(const rkv_stats *stats)
{
    const uint64_t megabyte = 1 << 20;
    const uint64_t bytes = 8 * (stats->live_bytes + 16 * stats->records);
    return (bytes / megabyte + stats->maps + 64) * megabyte;
}

static bool dump_store(struct dump *dump)
{
    struct store *store = &dump->store;
    struct map map = {DEFAULT_MAP, RKV_SKIPLIST, NULL};
    rkv_stats stats = RKV_STATS_INIT;
    if ((!dump->all && !store_find_map(store, chosen_map(store->arguments), &map)) ||
        !store_begin_snapshot(store) || !succeeded(rkv_stat(store->handle, &stats)))
        return false;
    dump->writer.map_size = lmdb_room(&stats);

    /* A store without maps still gives a section, as no loader takes an empty dump. */
    if (dump->all && stats.maps > 0)
        return for_every_map(dump, validate_map) && for_every_map(dump, print_map);

    const uint64_t others = stats.maps - (map.handle != NULL);
    if (others > 0 && !dump->is_scan && store->arguments->options[OPTION_MAP] == NULL)
        note("this is only the default map; the store has %" PRIu64 " more, for --map or --all",
             others);
    return validate_map(dump, &map) && print_map(dump, &map);
}

static bool parse_writer(const struct arguments *arguments, bool is_scan, struct writer *writer)
{
    const char *const *given = arguments->options;
    *writer = (struct writer){.stream = stdout,
                              .format = FORMAT_DUMP,
                              .terminal = stdout_is_terminal(),
                              .no_guard = given[OPTION_NO_GUARD] != NULL,
                              .portable = given[OPTION_PORTABLE] != NULL,
                              .deadlines = given[OPTION_DEADLINES] != NULL,
                              .keys_only = given[OPTION_KEYS] != NULL,
                              .hex_keys = is_scan && given[OPTION_HEX] != NULL};
    return chosen_format(arguments, &writer->format) &&
           not_both(arguments, OPTION_PORTABLE, OPTION_DEADLINES) &&
           (!writer->keys_only || writer->format != FORMAT_DUMP ||
            complain("a dump cannot leave out the values; give --keys another --format"));
}

static bool parse_options(const struct arguments *arguments, struct dump *dump)
{
    dump->all = arguments->options[OPTION_ALL] != NULL;
    dump->iteration.deadlines = true;
    return iteration_parse(arguments, &dump->iteration) &&
           parse_writer(arguments, dump->is_scan, &dump->writer) &&
           not_both(arguments, OPTION_ALL, OPTION_MAP) &&
           (!dump->all || dump->writer.format == FORMAT_DUMP ||
            complain("only --format dump holds several maps; pick one with --map"));
}

static void note_losses(const struct dump *dump, bool done)
{
    const uint64_t unfit = dump->keys_unfit_for_lmdb;
    if (done && unfit > 0 && dump->writer.format == FORMAT_DUMP && !dump->writer.portable)
        note("mdb_load would refuse %" PRIu64 " key%s: it takes 1 to %d bytes", unfit,
             plural(unfit), LMDB_MAX_KEY_SIZE);
    if (done && dump->deadlines_lost > 0)
        note("%" PRIu64 " expiring record%s would live forever if loaded from this; --deadlines "
                        "keeps their deadlines",
             dump->deadlines_lost, plural(dump->deadlines_lost));
    if (dump->escaped_a_cell)
        note("control characters are shown as \\xNN on a terminal; a file or a pipe gets them as "
             "they are");
}

static exit_status run(const struct arguments *arguments, bool is_scan)
{
    struct dump dump = {.is_scan = is_scan};
    exit_status status = EXIT_USAGE;
    if (parse_options(arguments, &dump)) {
        const bool done = store_open(&dump.store, arguments, ACCESS_READ) && dump_store(&dump);
        note_losses(&dump, done);
        status = store_close(&dump.store, exit_status_of(done));
    }
    range_free(&dump.iteration.range);
    return status;
}

exit_status run_dump(const struct arguments *arguments)
{
    return run(arguments, false);
}

exit_status run_formatted_scan(const struct arguments *arguments)
{
    return run(arguments, true);
}
