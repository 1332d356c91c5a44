#include "catalog.h"

#include "encoding.h"
#include "errors.h"

#include <inttypes.h>
#include <stdio.h>

enum {
    NODE_OVERHEAD = 10,
    MAX_NODE_SIZE = PAGE_ROOM / 2, /* the value of a larger one has pages of its own */
    BRANCH_FANOUT = 256,
};

void lmdb_map_name(const char *name, struct map_name *map)
{
    const bool is_taken =
        name != NULL && (strcmp(name, MAIN_MAP) == 0 || strncmp(name, "lmdb:", 5) == 0);
    (void)snprintf(map->text, sizeof map->text, "%s%s", is_taken ? NAME_ESCAPE : "",
                   name != NULL ? name : MAIN_MAP);
}

static uint64_t divide_up(uint64_t amount, uint64_t unit)
{
    return (amount + unit - 1) / unit;
}

/* Another program may have added records that were never counted. */
static void subtract(uint64_t *count, uint64_t amount)
{
    *count -= amount < *count ? amount : *count;
}

static struct descriptor share_of(uint64_t flags, size_t key_size, size_t value_size)
{
    struct descriptor share = {.records = 1, .bytes = key_size + value_size};
    if (flags & MDB_DUPSORT) {
        /* LMDB stores a key once for all its duplicates. This is the least that one takes. */
        share.leaf_bytes = flags & MDB_DUPFIXED ? 1 : NODE_OVERHEAD;
        return share;
    }
    if ((flags & BACKWARD_KEYS) && value_size >= key_size) /* The value repeats the key. */
        value_size -= key_size;
    share.leaf_bytes = NODE_OVERHEAD + key_size + value_size;
    if (share.leaf_bytes > MAX_NODE_SIZE) {
        share.leaf_bytes = NODE_OVERHEAD + key_size + sizeof(uint64_t);
        share.overflow_pages = divide_up(value_size + LMDB_PAGE_SIZE - PAGE_ROOM, LMDB_PAGE_SIZE);
    }
    return share;
}

void lmdb_count(struct descriptor *descriptor, size_t key_size, size_t value_size)
{
    const struct descriptor share = share_of(descriptor->flags, key_size, value_size);
    descriptor->records += share.records;
    descriptor->bytes += share.bytes;
    descriptor->leaf_bytes += share.leaf_bytes;
    descriptor->overflow_pages += share.overflow_pages;
}

void lmdb_discount(struct descriptor *descriptor, size_t key_size, size_t value_size)
{
    const struct descriptor share = share_of(descriptor->flags, key_size, value_size);
    subtract(&descriptor->records, share.records);
    subtract(&descriptor->bytes, share.bytes);
    subtract(&descriptor->leaf_bytes, share.leaf_bytes);
    subtract(&descriptor->overflow_pages, share.overflow_pages);
}

void lmdb_describe(const struct descriptor *descriptor, MDB_stat *stat)
{
    *stat = (MDB_stat){.ms_psize = LMDB_PAGE_SIZE,
                       .ms_depth = descriptor->leaf_bytes != 0,
                       .ms_leaf_pages = divide_up(descriptor->leaf_bytes, PAGE_ROOM),
                       .ms_overflow_pages = descriptor->overflow_pages,
                       .ms_entries = descriptor->records};
    for (size_t level = stat->ms_leaf_pages; level > 1; stat->ms_depth++) {
        level = divide_up(level, BRANCH_FANOUT);
        stat->ms_branch_pages += level;
    }
}

uint64_t lmdb_pages(const struct descriptor *descriptor)
{
    MDB_stat stat;
    lmdb_describe(descriptor, &stat);
    return stat.ms_branch_pages + stat.ms_leaf_pages + stat.ms_overflow_pages;
}

static int parse(rkv_bytes value, void *parsed, size_t size)
{
    if (value.size != size)
        return lmdb_fail(MDB_CORRUPTED,
                         "a record of the map " CATALOG_MAP " has %zu bytes, not %zu", value.size,
                         size);
    memcpy(parsed, value.data, size);
    return MDB_SUCCESS;
}

int lmdb_parse_root(rkv_bytes value, struct root *root)
{
    uint64_t format = CATALOG_FORMAT;
    if (value.size >= sizeof format)
        memcpy(&format, value.data, sizeof format);
    if (format != CATALOG_FORMAT)
        return lmdb_fail(MDB_VERSION_MISMATCH,
                         "the environment has format %" PRIu64 ", and this release reads only %d",
                         format, CATALOG_FORMAT);
    return parse(value, root, sizeof *root);
}

int lmdb_parse_descriptor(rkv_bytes value, struct descriptor *descriptor)
{
    return parse(value, descriptor, sizeof *descriptor);
}
