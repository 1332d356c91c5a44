/* put, get, del, incr and lifetime: the commands on one record. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/message.h"
#include "cli/streams.h"
#include "commands/commands.h"
#include "commands/iterate.h"

static bool read_value(const char *word, struct buffer *value)
{
    if (word != NULL) {
        buffer_append(value, word, strlen(word));
        return true;
    }
    if (!within_limit("value", stdin_size(), RKV_MAX_VALUE_SIZE))
        return false;
    if (isatty(STDIN_FILENO))
        note("type the value, and end it with Ctrl-D");

    enum {
        CHUNK = 1 << 16
    };
    while (within_limit("value", value->size, RKV_MAX_VALUE_SIZE)) {
        const ssize_t got = stdin_read(buffer_room(value, CHUNK), CHUNK);
        if (got <= 0)
            return got == 0 || complain("cannot read standard input: %s", strerror(errno));
        value->size += (size_t)got;
    }
    return false;
}

static exit_status put(const struct arguments *arguments, struct span key)
{
    uint64_t lifetime_ms = FOREVER;
    if (!argument_lifetime("--lifetime", arguments->options[OPTION_LIFETIME], &lifetime_ms))
        return EXIT_USAGE;

    const char *name = chosen_map(arguments);
    struct buffer value = {0};
    struct store store = {0};
    struct map map;

    /* The value comes first, as the command that writes it may be reading this store. */
    const bool done = within_limit("map's name", strlen(name), RKV_MAX_NAME_SIZE) &&
                      read_value(arguments->operands[2], &value) &&
                      store_open(&store, arguments, ACCESS_CREATE) &&
                      store_make_map(&store, name, RKV_SKIPLIST, &map) &&
                      succeeded(rkv_put_expiring(map.handle, key.data, key.size, value.data,
                                                 value.size, lifetime_ms));
    buffer_free(&value);
    return store_close(&store, exit_status_of(done));
}

static exit_status answer(const struct store *store, const struct map *map, rkv_status status)
{
    if (status != RKV_NOT_FOUND)
        return exit_status_of(succeeded(status));
    complain("%s: the map %s has no key %s", store->path, excerpt(span_of(map->name)).text,
             excerpt(span_of(store->arguments->operands[1])).text);
    return EXIT_NO_KEY;
}

static void print_value(struct span value)
{
    if (stdout_is_terminal()) {
        escaped_write(stdout, value, ESCAPE_CONTROLS | KEEP_LAYOUT);
        putchar('\n');
    } else {
        fwrite(value.data, 1, value.size, stdout);
    }
    (void)stdout_good(); /* It keeps the cause of a failure for stdout_finish(). */
}

static exit_status get(const struct arguments *arguments, struct span key)
{
    struct store store;
    struct map map;
    if (!store_open(&store, arguments, ACCESS_READ) ||
        !store_find_map(&store, chosen_map(arguments), &map) || !store_begin_snapshot(&store))
        return store_close(&store, EXIT_FAILED);

    rkv_bytes value = {NULL, 0};
    const rkv_status status = map.handle == NULL ? RKV_NOT_FOUND
                                                 : rkv_snapshot_get(store.snapshot, map.handle,
                                                                    key.data, key.size, &value);
    if (status == RKV_OK)
        print_value(span_of_bytes(value));
    return store_close(&store, answer(&store, &map, status));
}

static exit_status del(const struct arguments *arguments, struct span key)
{
    struct store store;
    struct map map;
    if (!store_open(&store, arguments, ACCESS_WRITE) ||
        !store_find_map(&store, chosen_map(arguments), &map))
        return store_close(&store, EXIT_FAILED);

    const rkv_status status =
        map.handle == NULL ? RKV_NOT_FOUND : rkv_delete(map.handle, key.data, key.size);
    return store_close(&store, answer(&store, &map, status));
}

static bool parse_delta(const char *word, int64_t *delta)
{
    if (word == NULL)
        return true;
    uint64_t magnitude = 0;
    const bool negative = word[0] == '-';
    if (!number_parse(word + (negative || word[0] == '+'), &magnitude) ||
        magnitude > (uint64_t)INT64_MAX + negative)
        return complain("incr takes a whole number of at most 64 bits, such as 5 or -5, not %s",
                        excerpt(span_of(word)).text);
    *delta = strtoll(word, NULL, 10);
    return true;
}

static exit_status incr(const struct arguments *arguments, struct span key)
{
    int64_t delta = 1;
    if (!parse_delta(arguments->operands[2], &delta))
        return EXIT_USAGE;

    const char *name = chosen_map(arguments);
    struct store store = {0};
    struct map map;
    int64_t sum = 0;
    const bool done = within_limit("map's name", strlen(name), RKV_MAX_NAME_SIZE) &&
                      store_open(&store, arguments, ACCESS_CREATE) &&
                      store_make_map(&store, name, RKV_SKIPLIST, &map) &&
                      succeeded(rkv_increment(map.handle, key.data, key.size, delta, &sum));

    /* Once the sum is on the disk, no power cut can hand it out a second time. */
    const exit_status status = store_close(&store, exit_status_of(done));
    if (status == EXIT_DONE)
        printf("%" PRId64 "\n", sum);
    return status;
}

static rkv_status print_lifetime(rkv_map *map, struct span key)
{
    uint64_t lifetime_ms = 0;
    const rkv_status status = rkv_get_lifetime(map, key.data, key.size, &lifetime_ms);
    if (status == RKV_OK && lifetime_ms == FOREVER)
        puts("forever");
    else if (status == RKV_OK)
        printf("%" PRIu64 "ms\n", lifetime_ms);
    return status;
}

static exit_status lifetime(const struct arguments *arguments, struct span key)
{
    const char *word = arguments->operands[2];
    uint64_t lifetime_ms = FOREVER;
    if (!argument_lifetime("lifetime", word, &lifetime_ms))
        return EXIT_USAGE;

    struct store store;
    struct map map;
    if (!store_open(&store, arguments, word != NULL ? ACCESS_WRITE : ACCESS_READ) ||
        !store_find_map(&store, chosen_map(arguments), &map))
        return store_close(&store, EXIT_FAILED);

    rkv_status status = RKV_NOT_FOUND;
    if (map.handle != NULL)
        status = word != NULL ? rkv_set_lifetime(map.handle, key.data, key.size, lifetime_ms)
                              : print_lifetime(map.handle, key);
    return store_close(&store, answer(&store, &map, status));
}

static exit_status with_key(const struct arguments *arguments,
                            exit_status (*command)(const struct arguments *, struct span))
{
    struct buffer key = {0};
    exit_status status = EXIT_USAGE;
    if (argument_key(arguments, arguments->operands[1], &key))
        status = within_limit("key", key.size, RKV_MAX_KEY_SIZE)
                     ? command(arguments, buffer_span(&key))
                     : EXIT_FAILED;
    buffer_free(&key);
    return status;
}

exit_status run_put(const struct arguments *arguments)
{
    return with_key(arguments, put);
}

exit_status run_get(const struct arguments *arguments)
{
    return with_key(arguments, get);
}

exit_status run_del(const struct arguments *arguments)
{
    if (!check_key_or_range(arguments))
        return EXIT_USAGE;
    if (arguments->operands[1] != NULL)
        return with_key(arguments, del);
    if (range_given(arguments))
        return run_del_range(arguments);
    complain("too few arguments; del needs a key, or --prefix, --from or --to");
    return EXIT_USAGE;
}

exit_status run_incr(const struct arguments *arguments)
{
    return with_key(arguments, incr);
}

exit_status run_lifetime(const struct arguments *arguments)
{
    return with_key(arguments, lifetime);
}
