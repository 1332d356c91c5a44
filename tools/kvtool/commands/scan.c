/* scan and count. */
#include <inttypes.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/streams.h"
#include "commands/commands.h"
#include "commands/iterate.h"

static exit_status iterate_chosen_range(const struct arguments *arguments,
                                        struct iteration *iteration)
{
    iteration->reverse = arguments->options[OPTION_REVERSE] != NULL;
    iteration->limit = UINT64_MAX;

    exit_status status = EXIT_USAGE;
    if (range_parse(arguments, &iteration->range) &&
        argument_number(arguments, OPTION_LIMIT, &iteration->limit)) {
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

struct listing {
    bool hex;
    bool values;
};

static bool print_record(void *context, struct span key, struct span value)
{
    const struct listing *listing = context;
    if (listing->hex)
        hex_write(stdout, key);
    else
        escaped_write(stdout, key, stdout_escapes());
    if (listing->values) {
        putchar_unlocked('\t');
        escaped_write(stdout, value, stdout_escapes());
    }
    putchar_unlocked('\n');
    return stdout_good();
}

exit_status run_scan(const struct arguments *arguments)
{
    /* Lines that go to a terminal, or through a pipe to one, would tangle with a bar. */
    struct stat output;
    const bool to_file = fstat(STDOUT_FILENO, &output) == 0 && S_ISREG(output.st_mode);

    struct listing listing = {.hex = arguments->options[OPTION_HEX] != NULL,
                              .values = arguments->options[OPTION_KEYS] == NULL};
    struct iteration iteration = {
        .task = to_file ? "scanning" : NULL, .visit = print_record, .context = &listing};
    return iterate_chosen_range(arguments, &iteration);
}

static bool count_record(void *context, struct span key, struct span value)
{
    (void)key, (void)value;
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
