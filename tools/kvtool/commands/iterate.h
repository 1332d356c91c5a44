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

struct iteration {
    struct range range;
    bool reverse;
    uint64_t limit;
    const char *task; /* For the progress bar, or NULL for none. */
    bool (*visit)(void *context, struct span key, struct span value); /* False is a failure. */
    void *context;
};

bool iterate_map(const struct store *store, const struct map *map,
                 const struct iteration *iteration);

#endif
