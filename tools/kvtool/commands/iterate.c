#include "commands/iterate.h"

#include "cli/message.h"
#include "cli/progress.h"

static void assign(struct buffer *buffer, struct span bytes)
{
    buffer->size = 0;
    buffer_append(buffer, bytes.data, bytes.size);
}

/* The keys with a prefix run from it up to its successor. One that is all 0xff has none. */
static void narrow_to_prefix(struct range *range, struct buffer *prefix)
{
    if (span_compare(buffer_span(prefix), buffer_span(&range->from)) > 0)
        assign(&range->from, buffer_span(prefix));

    while (prefix->size > 0 && prefix->data[prefix->size - 1] == '\xff')
        prefix->size--;
    if (prefix->size == 0)
        return;
    ((uint8_t *)prefix->data)[prefix->size - 1]++;
    if (!range->has_end || span_compare(buffer_span(prefix), buffer_span(&range->to)) < 0)
        assign(&range->to, buffer_span(prefix));
    range->has_end = true;
}

static bool parse_bound(const struct arguments *arguments, enum option option, struct buffer *bound)
{
    const char *word = arguments->options[option];
    return word == NULL || argument_key(arguments, word, bound);
}

bool range_parse(const struct arguments *arguments, struct range *range)
{
    *range = (struct range){.has_end = arguments->options[OPTION_TO] != NULL};
    struct buffer prefix = {0};
    const bool parsed = parse_bound(arguments, OPTION_FROM, &range->from) &&
                        parse_bound(arguments, OPTION_TO, &range->to) &&
                        parse_bound(arguments, OPTION_PREFIX, &prefix);
    narrow_to_prefix(range, &prefix);
    buffer_free(&prefix);
    return parsed;
}

void range_free(struct range *range)
{
    buffer_free(&range->from);
    buffer_free(&range->to);
}

bool range_holds(const struct range *range, struct span key)
{
    return span_compare(key, buffer_span(&range->from)) >= 0 &&
           (!range->has_end || span_compare(key, buffer_span(&range->to)) < 0);
}

bool range_given(const struct arguments *arguments)
{
    const char *const *given = arguments->options;
    return given[OPTION_PREFIX] != NULL || given[OPTION_FROM] != NULL || given[OPTION_TO] != NULL;
}

bool check_key_or_range(const struct arguments *arguments)
{
    return arguments->operands[1] == NULL || !range_given(arguments) ||
           complain("give a key, or a range with --prefix, --from or --to, not both");
}

bool iteration_parse(const struct arguments *arguments, struct iteration *iteration)
{
    iteration->reverse = arguments->options[OPTION_REVERSE] != NULL;
    iteration->limit = UINT64_MAX;
    return range_parse(arguments, &iteration->range) &&
           argument_number(arguments, OPTION_LIMIT, &iteration->limit);
}

static rkv_status start(rkv_cursor *cursor, const struct map *map,
                        const struct iteration *iteration, rkv_bytes *key, rkv_bytes *value)
{
    const struct range *range = &iteration->range;
    if (map->kind == RKV_HASH)
        return rkv_cursor_first(cursor, key, value);
    if (!iteration->reverse)
        return rkv_cursor_seek(cursor, buffer_span(&range->from).data, range->from.size, key,
                               value);
    if (!range->has_end)
        return rkv_cursor_last(cursor, key, value);

    const rkv_status status =
        rkv_cursor_seek(cursor, buffer_span(&range->to).data, range->to.size, NULL, NULL);
    return status == RKV_OK || status == RKV_NOT_FOUND ? rkv_cursor_previous(cursor, key, value)
                                                       : status;
}

static bool visit(const struct store *store, rkv_cursor *cursor, const struct iteration *iteration,
                  rkv_bytes key, rkv_bytes value)
{
    uint64_t lifetime_ms = FOREVER;
    if (iteration->deadlines && !succeeded(rkv_cursor_lifetime(cursor, &lifetime_ms)))
        return false;
    const struct record record = {span_of_bytes(key), span_of_bytes(value),
                                  time_after(store->snapshot_ms, lifetime_ms)};
    return iteration->visit(iteration->context, &record);
}

/* A skiplist's range is one run of keys. A hash map has no order, so all of it is sifted. */
static bool visit_all(const struct store *store, rkv_cursor *cursor, const struct map *map,
                      const struct iteration *iteration, struct meter *meter)
{
    rkv_bytes key;
    rkv_bytes value;
    uint64_t left = iteration->limit;
    rkv_status status = start(cursor, map, iteration, &key, &value);
    while (status == RKV_OK) {
        if (range_holds(&iteration->range, span_of_bytes(key))) {
            if (!visit(store, cursor, iteration, key, value))
                return false;
            if (--left == 0)
                return true;
        } else if (map->kind == RKV_SKIPLIST) {
            return true;
        }
        if (!meter_count(meter, 1, key.size + value.size))
            return false;
        status = (iteration->reverse ? rkv_cursor_previous : rkv_cursor_next)(cursor, &key, &value);
    }
    return status == RKV_NOT_FOUND || succeeded(status);
}

bool iterate_map(const struct store *store, const struct map *map,
                 const struct iteration *iteration)
{
    if (iteration->reverse && map->kind == RKV_HASH)
        return complain("%s: %s is a hash map, which has no order to reverse", store->path,
                        excerpt(span_of(map->name)).text);
    if (map->handle == NULL || iteration->limit == 0)
        return true;

    /* Only the bar needs the total, and a map that was dropped since the snapshot has none. */
    rkv_map_stats stats = RKV_MAP_STATS_INIT;
    const bool counted =
        iteration->task != NULL && rkv_map_stat(map->handle, &stats) == RKV_OK && stats.records > 0;
    struct meter meter = {.task = counted ? iteration->task : NULL, .total = stats.records};

    rkv_cursor *cursor = NULL;
    if (!succeeded(rkv_cursor_open(store->snapshot, map->handle, &cursor)))
        return false;
    const bool done = visit_all(store, cursor, map, iteration, &meter);
    rkv_cursor_close(cursor);
    progress_clear();
    return done;
}
