#include "inside.h"

#include "base/key.h"
#include "base/retire.h"
#include "durability/checkpoint.h"
#include "durability/flush.h"
#include "file/format.h"
#include "index/visit.h"
#include "maps/change.h"
#include "oracle/demand.h"
#include "records/catalog.h"
#include "records/reclaim.h"
#include "space/collect.h"
#include "space/expiry.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#define IN_STORE_HEADER(member)                                                                    \
    (offsetof(struct header, engine_header) + offsetof(struct store_header, member))

/* Whether a valid slot of the file has a time in that range. */
static bool has_slot(const rkv_store *store, const char *path, uint64_t earliest, uint64_t latest)
{
    struct checkpoint_slot slots[2];
    const int file = open(path, O_RDONLY);
    const bool whole = pread(file, slots, sizeof slots, IN_STORE_HEADER(slots)) == sizeof slots;
    close(file);
    for (size_t i = 0; whole && i < 2; i++) {
        if (slot_is_valid(store->seed, &slots[i]) && slots[i].time >= earliest &&
            slots[i].time <= latest)
            return true;
    }
    return false;
}

bool has_later_slot(const rkv_store *store, const char *path)
{
    return has_slot(store, path, store->opened_at + 1, NEVER);
}

bool has_replayed(const rkv_store *store, const char *path)
{
    return !has_slot(store, path, store->opened_at, store->opened_at);
}

bool is_in_header(uint64_t offset)
{
    return offset < sizeof(struct header);
}

bool is_in_thread_digests(uint64_t offset)
{
    return offset - IN_STORE_HEADER(thread_digests) <
           HEADER_THREAD_DIGESTS * sizeof(struct thread_digest);
}

bool is_in_slots(uint64_t offset)
{
    return offset - IN_STORE_HEADER(slots) < 2 * sizeof(struct checkpoint_slot);
}

bool is_in_journal_table(uint64_t offset)
{
    return offset - IN_STORE_HEADER(journal) < sizeof(struct journal_table);
}

bool is_in_heap_state(uint64_t offset)
{
    return offset - offsetof(struct header, state) < sizeof(struct state);
}

bool is_in_shared_state(uint64_t offset)
{
    return offset - IN_STORE_HEADER(shared) < sizeof(struct shared);
}

uint64_t superblock_described_at(uint64_t offset)
{
    return superblock_of(offset) == 1 ? offset % SUPERBLOCK_SIZE / sizeof(struct descriptor) : 0;
}

uint64_t salt_offset(uint64_t superblock)
{
    return SUPERBLOCK_SIZE + superblock * sizeof(struct descriptor) +
           offsetof(struct descriptor, salt);
}

const uint8_t *first_version(rkv_store *store, rkv_map *map)
{
    rkv_snapshot *snapshot = NULL;
    rkv_cursor *cursor = NULL;
    rkv_bytes key;
    const bool found = rkv_snapshot_begin(store, &snapshot) == RKV_OK &&
                       rkv_cursor_open(snapshot, map, &cursor) == RKV_OK &&
                       rkv_cursor_first(cursor, &key, NULL) == RKV_OK;
    rkv_cursor_close(cursor);
    rkv_snapshot_end(snapshot);
    return found ? (const uint8_t *)key.data - VERSION_HEADER : NULL;
}

size_t version_header_size(void)
{
    return VERSION_HEADER;
}

bool hog_space(rkv_store *store, size_t size)
{
    return ralloc_malloc(store->heap, size) != NULL;
}

const void *leak_blocks(rkv_store *store, size_t size, size_t count)
{
    struct op op;
    const void *block = NULL;
    DEMAND_OK(op_begin_allocating(store, &op));
    for (; count > 0; count--)
        DEMAND((block = ralloc_cache_malloc(op.cache, size)) != NULL, "%s", ralloc_error_message());
    op_end(&op);
    return block;
}

void lose_retired_blocks(rkv_store *store)
{
    for (uint64_t number = 0; number < array_used(epoch_slots_of(store)); number++)
        ((struct epoch_slot *)array_at(epoch_slots_of(store), number))->open = 0;
}

static rkv_status pass_node(void *context, const void *node)
{
    (void)context, (void)node;
    return RKV_OK;
}

static rkv_status count_leaf(void *count, struct leaf_view leaf)
{
    (void)leaf;
    ++*(size_t *)count;
    return RKV_OK;
}

size_t leaves_of(rkv_map *map)
{
    struct index *index = NULL;
    size_t count = 0;
    DEMAND_OK(map_index(map, &index));
    DEMAND_OK(
        index_visit(map->store, index, &(struct node_visitor){pass_node, count_leaf, &count}));
    return count;
}

bool hints_lead_to_towers(rkv_map *skiplist)
{
    struct index *index = NULL;
    DEMAND_OK(map_index(skiplist, &index));
    const struct tower *tower = tower_first(skiplist->store, index);
    while (tower != NULL && tower_is_intact(skiplist->store, tower, index->map))
        tower = pptr_load(&tower->hints[0]);
    return tower == NULL;
}

bool collect_now(rkv_store *store)
{
    DEMAND_OK(catalog_lock(store, true));
    const rkv_status status = collect(store, &(struct progress){0});
    catalog_unlock(store);
    DEMAND(status == RKV_OK || status == RKV_BUSY, "a collection failed: %s", rkv_error_message());
    return status == RKV_OK;
}

void free_everything(rkv_store *store)
{
    maps_tidy_all(store);
    for (int round = 0; round < 3; round++) {
        DEMAND(store->pmem || flush_and_free_journal(store) == RKV_OK, "%s", rkv_error_message());
        reclaim_all(store, true);
    }
    maps_free_graveyards(store);
}

void reclaim_now(rkv_store *store, bool thorough)
{
    reclaim_all(store, thorough);
}

void tidy_now(rkv_store *store)
{
    maps_tidy(store, UINT64_MAX);
}

bool has_dropped_maps(const rkv_store *store)
{
    return flag_is_set(&store->header->dropped_maps);
}

void expire_now(rkv_store *store)
{
    expiry_remove_due(store, &(struct progress){0}, false);
}

void in_another_slot(rkv_store *store, void (*body)(void))
{
    struct op op;
    op_begin(store, 0, &op);
    body();
    op_end(&op);
}

bool drop_a_noted_change(rkv_store *store)
{
    struct epoch_slot *slot = &store->shared->epoch_slots[0];
    struct chunk *chunk = chunk_at(store, slot->changes[store->shared->clock % 2].newest);
    return chunk != NULL && chunk->count-- > 0;
}

static uint64_t label_checksum(const struct label *label)
{
    return hash_bytes(label, offsetof(struct label, checksum), 0);
}

void make_format_1(const char *path)
{
    size_t size = 0;
    uint8_t *bytes = file_read(path, &size);
    struct label *label = (struct label *)bytes;
    label->engine_format = 1;
    label->checksum = label_checksum(label);
    memset(bytes + IN_STORE_HEADER(journal), 0xa5, sizeof(struct journal_table));
    file_write(path, bytes, size);
    free(bytes);
}

uint32_t format_of(const char *path)
{
    struct label label;
    const int file = open(path, O_RDONLY);
    DEMAND(read(file, &label, sizeof label) == sizeof label && close(file) == 0, "cannot read %s",
           path);
    return label.checksum == label_checksum(&label) ? label.engine_format : 0;
}
