/*
 * watch. The store says only that a map may have changed. So each wake-up takes a look at the
 * watched records, and prints how they differ from the look before.
 *
 * A snapshot is open only during a look. The lines are printed after it, so neither sleep nor a
 * slow reader keeps the store from reusing space.
 */
#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/message.h"
#include "cli/signals.h"
#include "cli/streams.h"
#include "commands/commands.h"
#include "commands/iterate.h"
#include "commands/listing.h"
#include "commands/watch/inventory.h"

enum {
    /* Neither a signal nor a closed pipe ends rkv_map_wait(), and a missing map cannot be waited
     * for. This is how late those three may be noticed. */
    LONGEST_SLEEP_MS = 200
};

struct watch {
    struct store store;
    struct map map; /* As the last look found it. */
    bool one_key;
    struct buffer key;
    struct iteration iteration;
    uint64_t lines_left;
    uint64_t end_ms; /* On the steady clock. */

    uint64_t token;
    struct inventory known;
    uint64_t next_deadline_ms; /* The earliest of the known records'. Expiry wakes nobody. */

    /* During a look. */
    struct inventory found;
    FILE *lines; /* NULL if it is not to be reported. */
};

/* ---- Looking ---- */

static void report(struct watch *watch, struct span key, const struct span *value)
{
    if (watch->lines == NULL || watch->lines_left == 0)
        return;
    watch->lines_left--;
    fputs(value != NULL ? "put\t" : "del\t", watch->lines);
    listing_write(watch->lines, watch->store.arguments, key, value);
}

static bool take_record(void *context, const struct record *record)
{
    struct watch *watch = context;
    const struct item *now = inventory_add(&watch->found, record);
    const struct item *before = inventory_find(&watch->known, record->key);
    if (before == NULL || before->hash != now->hash)
        report(watch, record->key, &record->value);
    if (record->deadline_ms < watch->next_deadline_ms)
        watch->next_deadline_ms = record->deadline_ms;
    return true;
}

static bool take_one_key(struct watch *watch)
{
    const struct span key = buffer_span(&watch->key);
    rkv_bytes value;
    rkv_status status =
        rkv_snapshot_get(watch->store.snapshot, watch->map.handle, key.data, key.size, &value);
    if (status != RKV_OK)
        return status == RKV_NOT_FOUND || succeeded(status);

    /* If the record has gone since the snapshot began, the next look is due at once. */
    uint64_t lifetime_ms = 0;
    if (rkv_get_lifetime(watch->map.handle, key.data, key.size, &lifetime_ms) != RKV_OK)
        lifetime_ms = 0;
    return take_record(watch, &(struct record){key, span_of_bytes(value),
                                               time_after(wall_clock_ms(), lifetime_ms)});
}

static bool match_map(void *context, const char *name, rkv_kind kind, rkv_map *handle)
{
    struct map *map = context;
    if (strcmp(name, map->name) == 0)
        *map = (struct map){map->name, kind, handle};
    return map->handle == NULL;
}

/* A map that has been dropped reads as empty. */
static bool take_records(struct watch *watch)
{
    struct store *store = &watch->store;
    watch->map.handle = NULL;
    if (!store_begin_snapshot(store) ||
        !succeeded(rkv_snapshot_maps(store->snapshot, match_map, &watch->map)))
        return false;
    return (watch->map.handle == NULL ||
            (watch->one_key ? take_one_key(watch)
                            : iterate_map(store, &watch->map, &watch->iteration))) &&
           store_end_snapshot(store);
}

static bool look(struct watch *watch)
{
    watch->next_deadline_ms = FOREVER;
    if (!take_records(watch))
        return false;

    inventory_sort(&watch->found);
    for (size_t i = 0; i < watch->known.count; i++) {
        if (inventory_find(&watch->found, watch->known.items[i].key) == NULL)
            report(watch, watch->known.items[i].key, NULL);
    }
    inventory_free(&watch->known);
    watch->known = watch->found;
    watch->found = (struct inventory){0};
    return true;
}

static bool look_and_print(struct watch *watch)
{
    char *text = NULL;
    size_t size = 0;
    watch->lines = allocated(open_memstream(&text, &size));
    const bool looked = look(watch);
    if (ferror(watch->lines) || fclose(watch->lines) != 0)
        allocated(NULL);
    watch->lines = NULL;

    if (looked && fwrite(text, 1, size, stdout) == size)
        fflush(stdout);
    const bool printed = stdout_good();
    free(text);
    return looked && printed;
}

/* ---- Sleeping ---- */

static uint64_t least(uint64_t one, uint64_t other)
{
    return one < other ? one : other;
}

/* Gives RKV_OK when a look is due, and RKV_TIMED_OUT when the watch's time is up. */
static rkv_status await_change(struct watch *watch)
{
    for (;;) {
        if (!stdout_has_reader() || stop_requested())
            return RKV_CANCELLED;
        const uint64_t to_end = time_left(steady_clock_ms(), watch->end_ms);
        const uint64_t to_deadline = time_left(wall_clock_ms(), watch->next_deadline_ms);
        if (to_end == 0)
            return RKV_TIMED_OUT;

        const uint32_t sleep_ms = (uint32_t)least(least(to_end, to_deadline), LONGEST_SLEEP_MS);
        if (watch->map.handle == NULL) {
            poll(NULL, 0, (int)sleep_ms);
            return RKV_OK;
        }
        const rkv_status status = rkv_map_wait(watch->map.handle, &watch->token, sleep_ms);
        if (status == RKV_NO_MAP || to_deadline == 0)
            return RKV_OK;
        if (status != RKV_TIMED_OUT)
            return status;
    }
}

static exit_status follow(struct watch *watch)
{
    const char *const *options = watch->store.arguments->options;
    if (!(options[OPTION_INITIAL] != NULL ? look_and_print : look)(watch))
        return EXIT_FAILED;

    while (watch->lines_left > 0) {
        const rkv_status status = await_change(watch);
        if (status == RKV_TIMED_OUT && options[OPTION_LIMIT] == NULL)
            return EXIT_DONE;
        if (status == RKV_TIMED_OUT) {
            complain("the time ran out with %" PRIu64 " change%s still to come", watch->lines_left,
                     plural(watch->lines_left));
            return EXIT_NO_KEY;
        }
        if (status == RKV_CANCELLED || !succeeded(status) || !look_and_print(watch))
            return EXIT_FAILED;
    }
    return EXIT_DONE;
}

/* ---- Starting ---- */

static bool parse_options(const struct arguments *arguments, struct watch *watch)
{
    uint64_t timeout_ms = FOREVER;
    const bool parsed =
        range_parse(arguments, &watch->iteration.range) && check_key_or_range(arguments) &&
        (!watch->one_key || argument_key(arguments, arguments->operands[1], &watch->key)) &&
        argument_number(arguments, OPTION_LIMIT, &watch->lines_left) &&
        argument_duration("--timeout", arguments->options[OPTION_TIMEOUT], &timeout_ms);
    watch->end_ms = time_after(steady_clock_ms(), timeout_ms);
    return parsed;
}

/* A reader that may not write the file keeps all writers out, so nothing could ever change. */
static bool check_shareable(const char *path)
{
    return access(path, W_OK) == 0 || (errno != EACCES && errno != EROFS && errno != EPERM) ||
           complain("%s: watch must be allowed to write the file, or it would keep writers out: %s",
                    path, strerror(errno));
}

exit_status run_watch(const struct arguments *arguments)
{
    struct watch watch = {
        .one_key = arguments->operands[1] != NULL,
        .iteration = {.limit = UINT64_MAX, .deadlines = true, .visit = take_record},
        .lines_left = UINT64_MAX};
    watch.iteration.context = &watch;

    exit_status status = EXIT_USAGE;
    if (parse_options(arguments, &watch)) {
        const bool ready = within_limit("key", watch.key.size, RKV_MAX_KEY_SIZE) &&
                           check_shareable(arguments->operands[0]) &&
                           store_open(&watch.store, arguments, ACCESS_READ) &&
                           store_find_map(&watch.store, chosen_map(arguments), &watch.map);
        status = store_close(&watch.store, ready ? follow(&watch) : EXIT_FAILED);
    }
    inventory_free(&watch.known);
    inventory_free(&watch.found);
    range_free(&watch.iteration.range);
    buffer_free(&watch.key);
    return status;
}
