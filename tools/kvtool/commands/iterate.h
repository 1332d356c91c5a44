/* Visits a range of a map's records, as the store's snapshot sees them. */
#ifndef KVTOOL_ITERATE_H
#define KVTOOL_ITERATE_H

#include "commands/store.h"

/* The keys in [from, to). All zeros is every key. */
struct range {
    struct buffer from;
    struct buffer to;
    bool has_end;
};

/* From --from, --to and --prefix together. Free it whatever the result. */
bool range_parse(const struct arguments *arguments, struct range *range);
void range_free(struct range *range);
bool range_holds(const struct range *range, struct span key);

bool range_given(const struct arguments *arguments);

/* For a command that takes either: complains if it got both. */
bool check_key_or_range(const struct arguments *arguments);

struct iteration {
    struct range range;
    bool reverse;
    uint64_t limit;
    bool deadlines;   /* Whether the visitor needs them. */
    const char *task; /* For the progress bar, or NULL for none. */
    bool (*visit)(void *context, const struct record *record); /* False is a failure. */
    void *context;
};

/* Sets the range, `reverse` and `limit`. Free the range whatever the result. */
bool iteration_parse(const struct arguments *arguments, struct iteration *iteration);

bool iterate_map(const struct store *store, const struct map *map,
                 const struct iteration *iteration);

#endif
