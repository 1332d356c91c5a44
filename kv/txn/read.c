#include "txn/read.h"

#define OPEN_SIZE UINT32_MAX

struct packed_read {
    uint64_t index;
    uint64_t since;
    uint64_t hashes[2];
    uint32_t sizes[2];
    uint32_t map;
    uint8_t kind;
    uint8_t sort;
    uint8_t unused[2];
    uint8_t bytes[]; /* of both bounds */
};

_Static_assert(sizeof(struct packed_read) == 48, "read layout");

size_t read_packed_size(const struct read *read)
{
    return round_up(sizeof(struct packed_read) + read->range.from.size + read->range.to.size, 8);
}

void read_pack(const rkv_store *store, const struct read *read, uint8_t *packed)
{
    const struct key from = read->range.from;
    const struct key to = read->range.to;
    struct packed_read *out = (void *)packed;
    *out = (struct packed_read){offset_of(store, read->index),
                                read->since,
                                {from.hash, to.hash},
                                {(uint32_t)from.size, to.bytes ? (uint32_t)to.size : OPEN_SIZE},
                                read->map,
                                read->kind,
                                .sort = read->sort};
    memcpy(out->bytes, from.bytes, from.size);
    if (to.bytes != NULL)
        memcpy(out->bytes + from.size, to.bytes, to.size);
}

struct read read_unpack(const rkv_store *store, const uint8_t *packed)
{
    const struct packed_read *in = (const void *)packed;
    const struct key from = {in->bytes, in->sizes[0], in->hashes[0]};
    const struct key to = in->sizes[1] != OPEN_SIZE
                              ? (struct key){in->bytes + from.size, in->sizes[1], in->hashes[1]}
                              : OPEN_BOUND;
    return (struct read){
        address_of(store, in->index), in->map, in->kind, in->sort, {in->since}, {from, to}};
}
