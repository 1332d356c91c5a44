/* scan and count. */
#include <inttypes.h>

#include "cli/message.h"
#include "cli/streams.h"
#include "commands/commands.h"
#include "commands/iterate.h"
#include "commands/listing.h"

static exit_status iterate_chosen_range(const struct arguments *arguments,
                                        struct iteration *iteration)
{
    exit_status status = EXIT_USAGE;
    if (iteration_parse(arguments, iteration)) {
        struct store store;
        struct map map;
        const bool done = store_open(&store, arguments, ACCESS_READ) &&
                          store_find_map(&store, chosen_map(arguments), &map) &&
                          store_begin_snapshot(&store) && iterate_map(&store, &map, iteration);
        status = store_close(&store, exit_status_of(done));
    }
    range_free(&iteration->range);
    return status;
}

static bool print_record(void *context, const struct record *record)
{
    listing_write(stdout, context, record->key, &record->value);
    return stdout_good();
}

exit_status run_scan(const struct arguments *arguments)
{
    const char *const *given = arguments->options;
    if (given[OPTION_FORMAT] != NULL)
        return run_formatted_scan(arguments);
    if (given[OPTION_DEADLINES] != NULL || given[OPTION_NO_GUARD] != NULL) {
        complain("scan takes --deadlines and --no-guard only with --format");
        return EXIT_USAGE;
    }

    /* Lines that go to a terminal, or through a pipe to one, would tangle with a bar. */
    struct iteration iteration = {.task = stdout_is_file() ? "scanning" : NULL,
                                  .visit = print_record,
                                  .context = (void *)arguments};
    return iterate_chosen_range(arguments, &iteration);
}

static bool count_record(void *context, const struct record *record)
{
    (void)record;
    ++*(uint64_t *)context;
    return true;
}

exit_status run_count(const struct arguments *arguments)
{
    uint64_t count = 0;
    struct iteration iteration = {.task = "counting", .visit = count_record, .context = &count};
    const exit_status status = iterate_chosen_range(arguments, &iteration);
    if (status == EXIT_DONE)
        printf("%" PRIu64 "\n", count);
    return status;
}
