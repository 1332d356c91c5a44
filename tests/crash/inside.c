#include "inside.h"

#include "durability/checkpoint.h"
#include "file/format.h"
#include "records/reclaim.h"

#include <fcntl.h>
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

void reclaim_now(rkv_store *store, bool thorough)
{
    reclaim_all(store, thorough);
}
