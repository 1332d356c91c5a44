#include "sharing/leftovers.h"

#include "base/retire.h"
#include "base/thread_digest.h"
#include "file/format.h"
#include "maps/snapshot.h"
#include "records/catalog.h"

#undef fail /* cmocka has one too */
#include "oracle/demand.h"

#include <stdlib.h>

void reap_now(rkv_store *store)
{
    store->reap(store);
}

static bool has_snapshot(const rkv_store *store, unsigned handle_slot)
{
    for (size_t number = 0; number < HEADER_SNAPSHOT_SLOTS; number++) {
        if (store->header->snapshot_slots[number].handle_slot == handle_slot)
            return true;
    }
    return false;
}

void demand_commits_pinned(const rkv_store *store)
{
    for (uint64_t number = 0; number < array_used(epoch_slots_of(store)); number++) {
        const struct epoch_slot *slot = array_at(epoch_slots_of(store), number);
        DEMAND((slot->intent & ATTEMPT_COMMIT) == 0 || has_snapshot(store, epoch_slot_holder(slot)),
               "a dead handle's commit has lost its snapshot");
    }
}

static uint64_t listed[1 << 16];
static size_t listed_count;

static void list_block(uint64_t offset)
{
    for (size_t i = 0; i < listed_count; i++)
        DEMAND(listed[i] != offset, "a block is retired twice");
    DEMAND(listed_count < COUNT_OF(listed), "too many blocks are retired");
    listed[listed_count++] = offset;
}

static void list_chunk(const rkv_store *store, uint64_t offset)
{
    const struct chunk *chunk = chunk_at(store, offset);
    list_block(offset);
    for (size_t i = 0; i < chunk->count; i++) {
        const struct version *version = entry_block(store, chunk->entries[i]);
        list_block(offset_of(store, version));
        DEMAND((chunk->entries[i] & RETIRED_KIND) != RETIRED_VERSION || version->checksum != 0,
               "a retired version is free already");
    }
}

static void list_queue(const rkv_store *store, struct queue queue)
{
    for (uint64_t offset = queue.head; offset != 0; offset = chunk_at(store, offset)->next) {
        list_chunk(store, offset);
        DEMAND((chunk_at(store, offset)->next == 0) == (offset == queue.tail),
               "a queue's tail is not its last chunk");
    }
}

void demand_all_reaped(rkv_store *store)
{
    const struct shared *shared = store->shared;
    DEMAND(ralloc_count_handles(store->heap) == 1, "a dead handle keeps its handle slot");
    DEMAND(shared->splicing == 0, "a dead handle keeps the right to splice");

    listed_count = 0;
    for (uint64_t number = 0; number < array_used(epoch_slots_of(store)); number++) {
        const struct epoch_slot *slot = array_at(epoch_slots_of(store), number);
        DEMAND(slot->state == 0 && slot->intent == 0, "a dead handle keeps an epoch slot");
        if (slot->open != 0)
            list_chunk(store, slot->open);
        list_queue(store, slot->pinned);
        list_queue(store, slot->waiting);
        list_queue(store, slot->held);
    }
    for (uint64_t number = 0; number < array_used(thread_digests_of(store)); number++) {
        const struct thread_digest *thread_digest = array_at(thread_digests_of(store), number);
        DEMAND(thread_digest->attempt == 0, "a dead thread's attempt is still open");
        const uint64_t handle_slot = thread_digest->owner % RALLOC_HANDLE_SLOTS;
        DEMAND(handle_slot == 0 || handle_slot == store->handle_slot,
               "a dead handle keeps a thread digest");
    }
    for (size_t number = 0; number < HEADER_SNAPSHOT_SLOTS; number++) {
        const uint64_t handle_slot = store->header->snapshot_slots[number].handle_slot;
        DEMAND(handle_slot == 0 || handle_slot == store->handle_slot,
               "a dead handle keeps a snapshot");
    }
}

static bool count_record(void *count, const struct version *version, struct map_name_value map)
{
    (void)version, (void)map;
    ++*(uint64_t *)count;
    return true;
}

void demand_all_reclaimed(rkv_store *store)
{
    rkv_stats stats = RKV_STATS_INIT;
    DEMAND_OK(rkv_stat(store, &stats));
    DEMAND(stats.snapshots == 0 && stats.held_bytes == 0, "reclaiming has not resumed");
    DEMAND(catalog_is_unchanged(store, store->shared->catalog_changes),
           "a name is changing for ever");

    rkv_snapshot snapshot;
    uint64_t indexes = 0;
    DEMAND_OK(snapshot_begin(store, false, &snapshot));
    DEMAND_OK(snapshot_visit_catalog(&snapshot, CATALOG_ID, count_record, &indexes));
    snapshot_end(&snapshot);
    DEMAND(indexes == stats.maps, "a map without a name is never emptied");
}

static void demand_leak(void *context, const char *message)
{
    static const char *const leaks[] = {
        "an allocated block is unreachable", "a superblock is neither free nor in use",
        "a span's anchor and its class's list disagree",
        "a superblock's descriptor is damaged", /* half written, so nobody has it */
    };
    (void)context;

    /* Only the allocator's faults: the dead leave counts, tombstones and frozen leaves too. */
    if (strncmp(message, "offset ", strlen("offset ")) != 0)
        return;
    for (size_t i = 0; i < COUNT_OF(leaks); i++) {
        if (strstr(message, leaks[i]) != NULL)
            return;
    }
    broken("worse than a leak: %s", message);
}

static void demand_no_fault(void *context, const char *message)
{
    (void)context;
    DEMAND(strncmp(message, "offset ", strlen("offset ")) != 0 && strstr(message, "count") == NULL,
           "after a collection: %s", message);
}

static void audit(const char *path, uint64_t length, const char *scratch, rkv_reporter *judge)
{
    size_t size = 0;
    uint8_t *bytes = file_read(path, &size);
    const uint64_t closed = ralloc_seal(RALLOC_WAS_CLOSED);
    const uint64_t superblocks = ralloc_seal(length / SUPERBLOCK_SIZE);
    memcpy(bytes + offsetof(struct header, state.condition), &closed, sizeof closed);
    memcpy(bytes + offsetof(struct header, state.superblocks), &superblocks, sizeof superblocks);
    file_write(scratch, bytes, size);
    free(bytes);

    rkv_report report = RKV_REPORT_INIT;
    report.reporter = judge;
    const rkv_status status = rkv_check(scratch, NULL, &report);
    DEMAND(status == RKV_OK || report.faults != 0, "%s", rkv_error_message());
}

void demand_only_leaks(const char *path, uint64_t length, const char *scratch)
{
    audit(path, length, scratch, demand_leak);
}

void demand_no_leak(const char *path, uint64_t length, const char *scratch)
{
    audit(path, length, scratch, demand_no_fault);
}
