/*
 * kvtool: an rkv store from the shell.
 *
 *   commands/  what each command does, through <rkv/rkv.h> alone
 *   formats/   dump, CSV, TSV and JSON Lines, read and written
 *   cli/       arguments, messages, progress and signals
 *   base/      bytes, text and time
 *
 * commands/ uses the other three, and they use only base/.
 */
#include <rkv/rkv.h>

#include "cli/progress.h"
#include "cli/signals.h"
#include "cli/streams.h"
#include "commands/commands.h"

#define MAP_OPTIONS   (TAKES(MAP) | TAKES(KIND))
#define KEY_OPTIONS   (MAP_OPTIONS | TAKES(HEX))
#define RANGE_OPTIONS (KEY_OPTIONS | TAKES(PREFIX) | TAKES(FROM) | TAKES(TO))
#define TEXT_OPTIONS  (MAP_OPTIONS | TAKES(FORMAT) | TAKES(NO_GUARD))
#define PRINT_OPTIONS (RANGE_OPTIONS | TEXT_OPTIONS | TAKES(DEADLINES))
#define SCAN_OPTIONS  (PRINT_OPTIONS | TAKES(REVERSE) | TAKES(LIMIT) | TAKES(KEYS))
#define DUMP_OPTIONS  (PRINT_OPTIONS | TAKES(ALL) | TAKES(PORTABLE))
#define WATCH_OPTIONS (RANGE_OPTIONS | TAKES(LIMIT) | TAKES(KEYS) | TAKES(TIMEOUT) | TAKES(INITIAL))
#define LOAD_OPTIONS                                                                               \
    (TEXT_OPTIONS | TAKES(KEY) | TAKES(VALUE) | TAKES(HEADER) | TAKES(NO_HEADER) | TAKES(SKIP) |   \
     TAKES(COMMENTS) | TAKES(NO_COMMENTS) | TAKES(DELIMITER) | TAKES(RAGGED) | TAKES(QUOTES) |     \
     TAKES(NO_QUOTES) | TAKES(ENCODING) | TAKES(LIFETIME))

static const struct command commands[] = {
    {"put", "FILE KEY [VALUE]", 2, 3, KEY_OPTIONS | TAKES(LIFETIME), run_put,
     "store VALUE, or else standard input; makes FILE"},
    {"get", "FILE KEY", 2, 2, KEY_OPTIONS, run_get, "print the value's exact bytes"},
    {"del", "FILE [KEY]", 1, 2, RANGE_OPTIONS, run_del, "delete a record, or a range of them"},
    {"incr", "FILE KEY [DELTA]", 2, 3, KEY_OPTIONS, run_incr,
     "add DELTA, or else 1, and print the sum; makes FILE"},
    {"lifetime", "FILE KEY [TIME]", 2, 3, KEY_OPTIONS, run_lifetime,
     "print the time until a record expires, or set it"},
    {"scan", "FILE", 1, 1, SCAN_OPTIONS, run_scan, "print a KEY<tab>VALUE line for each record"},
    {"count", "FILE", 1, 1, RANGE_OPTIONS, run_count, "print the number of records"},
    {"watch", "FILE [KEY]", 1, 2, WATCH_OPTIONS, run_watch,
     "print a line for each record that changes"},
    {"load", "FILE [INPUT]", 1, 2, LOAD_OPTIONS, run_load,
     "add records from a dump, CSV, TSV or JSON Lines"},
    {"dump", "FILE", 1, 1, DUMP_OPTIONS, run_dump, "print the records in a form that load takes"},
    {"maps", "FILE", 1, 1, 0, run_maps, "list the maps, with kinds and record counts"},
    {"drop", "FILE MAP", 1, 2, MAP_OPTIONS, run_drop, "remove a map and all of its records"},
    {"stat", "FILE", 1, 1, TAKES(JSON) | TAKES(FULL_RECOVERY), run_stat,
     "print the store's sizes and state"},
    {"check", "FILE", 1, 1, 0, run_check, "verify everything, and name what is damaged"},
    {"salvage", "FILE NEW", 2, 2, 0, run_salvage, "copy every intact record to a new store"},
    {"backup", "FILE NEW", 2, 2, 0, run_backup, "copy one instant of the store to a new file"},
    {"compact", "FILE", 1, 1, 0, run_compact, "replace the store by a copy without free space"},
    {"shrink", "FILE", 1, 1, 0, run_shrink, "give free space back in place, even while in use"},
    {"convert", "FILE NEW", 2, 2, 0, run_convert, "copy an LMDB environment to rkv, or back"},
    {0},
};

static exit_status run(char *const *words)
{
    struct arguments arguments;
    if (!arguments_parse(words, commands, &arguments))
        return EXIT_USAGE;

    if (arguments.options[OPTION_VERSION] != NULL)
        printf("kvtool %s\n", rkv_version());
    else if (arguments.command == NULL)
        print_help(commands);
    else if (arguments.options[OPTION_HELP] != NULL)
        print_command_help(arguments.command);
    else
        return arguments.command->run(&arguments);
    return EXIT_DONE;
}

int main(int argc, char **argv)
{
    signals_start();
    streams_start();

    const exit_status status = run(argv + (argc > 0));
    progress_clear();
    const bool written = stdout_finish();

    signals_finish();
    return (int)(written ? status : EXIT_FAILED);
}
