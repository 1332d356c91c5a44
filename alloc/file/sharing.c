#include "file/sharing.h"

#include "file/extension.h"
#include "file/locks.h"
#include "os/os.h"
#include "process/failure.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>

/* A handle slot's word. From SLOT_ALLOCATES on, it counts what the handle's caches hold. */
enum {
    SLOT_VACANT,
    SLOT_TAKEN,
    SLOT_ALLOCATES,
    CACHED_UNIT = 16384,
};

static _Atomic uint16_t *slot_at(const struct heap_file *file, unsigned handle_slot)
{
    return &header_of(file)->handle_slots[handle_slot];
}

/* Racing threads may leave a count that is a little stale. */
static void publish_slot(const struct heap_file *file)
{
    const uint64_t units = (atomic_load(&file->cached) + CACHED_UNIT / 2) / CACHED_UNIT;
    const uint16_t word = atomic_load(&file->allocates)
                              ? (uint16_t)least(SLOT_ALLOCATES + units, UINT16_MAX)
                              : SLOT_TAKEN;
    if (atomic_load(slot_at(file, file->view.handle_slot)) != word)
        atomic_store(slot_at(file, file->view.handle_slot), word);
}

void ralloc_sharing_note_cached(struct heap_file *file, uint64_t change)
{
    if (!atomic_load(&file->allocates))
        atomic_store(&file->allocates, true);
    atomic_fetch_add(&file->cached, change);
    if (file->sharing)
        publish_slot(file);
}

void ralloc_sharing_note_leak(const struct heap_file *file, uint64_t bytes)
{
    atomic_store(&file->shared->has_leaked, 1);
    atomic_fetch_add(&file->shared->leaked, most(bytes, 1));
}

/* Locks a handle slot if it is `vacant` or not, as asked. Gives EAGAIN otherwise, or if it is
 * locked. */
static int lock_slot(const struct heap_file *file, unsigned handle_slot, bool vacant)
{
    if ((atomic_load(slot_at(file, handle_slot)) == SLOT_VACANT) != vacant)
        return EAGAIN;
    const int error = ralloc_os_lock(file->fd, HANDLE_BYTE(handle_slot), F_WRLCK, false);
    if (error != 0 || (atomic_load(slot_at(file, handle_slot)) == SLOT_VACANT) == vacant)
        return error;
    ralloc_os_unlock(file->fd, HANDLE_BYTE(handle_slot), 1);
    return EAGAIN;
}

static ralloc_status take_slot(struct heap_file *file)
{
    unsigned handle_slot = 0;
    int error = EAGAIN;
    while (error == EAGAIN && ++handle_slot < RALLOC_HANDLE_SLOTS)
        error = lock_slot(file, handle_slot, true);
    if (error == EAGAIN)
        return ralloc_fail(RALLOC_BUSY, file->path, "%d handles have the %s open already",
                           RALLOC_HANDLE_SLOTS - 1, file->noun);
    if (error != 0)
        return ralloc_fail_system(error, file->path, "cannot lock");

    INVARIANT(OL1, atomic_load(&file->open_lock_holder) != 0);
    INVARIANT(SH2, atomic_load(slot_at(file, handle_slot)) == SLOT_VACANT);
    use_shared_state(file, &header_of(file)->shared);
    raise_to(&file->shared->last_slot, handle_slot);
    file->view.handle_slot = handle_slot;
    file->sharing = true;
    publish_slot(file);
    ralloc_file_note_residence(file);
    ralloc_extender_start(file);
    ralloc_open_lock_release(file);
    return RALLOC_OK;
}

static void copy_shared_state(struct shared_state *to, const struct shared_state *from)
{
    for (size_t i = 0; i < sizeof *to / sizeof(uint64_t); i++)
        amend((_Atomic uint64_t *)to + i, peek((const _Atomic uint64_t *)from + i));
}

void ralloc_sharing_forbid_resuming(const struct heap_file *file)
{
    amend(&header_of(file)->shared.residence.identity, 0); /* RE4 */
    atomic_signal_fence(memory_order_seq_cst);
}

static void clear_header(const struct heap_file *file)
{
    static const struct shared_state zeros;
    ralloc_sharing_forbid_resuming(file);
    copy_shared_state(&header_of(file)->shared, &zeros);
    for (unsigned handle_slot = 0; handle_slot < RALLOC_HANDLE_SLOTS; handle_slot++) {
        if (atomic_load_explicit(slot_at(file, handle_slot), memory_order_relaxed) != SLOT_VACANT)
            atomic_store(slot_at(file, handle_slot), SLOT_VACANT);
    }
}

static uint64_t limit_byte(const struct heap_file *file)
{
    return LIMIT_BYTE(superblock_of(file->mapped));
}

/* SH1. */
ralloc_status ralloc_sharing_start(struct heap_file *file)
{
    clear_header(file);
    INVARIANT(SH1, file->shared == &file->own_shared);
    INVARIANT(RE4, peek(&header_of(file)->shared.residence.identity) == 0);
    poke(&file->own_shared.pmem, file->view.pmem);
    copy_shared_state(&header_of(file)->shared, &file->own_shared);
    ralloc_status status = ralloc_file_announce(file, limit_byte(file));
    if (status == RALLOC_OK)
        status = take_slot(file);
    if (status != RALLOC_OK)
        clear_header(file);
    return status;
}

/* SH4. */
static ralloc_status map_far_enough(struct heap_file *file, uint64_t length)
{
    for (;;) {
        ralloc_status status = ralloc_file_map(file, length);
        if (status == RALLOC_OK)
            status = ralloc_file_announce(file, limit_byte(file));
        if (status != RALLOC_OK)
            return status;

        const struct shared_state *shared = &header_of(file)->shared;
        if (peek(&shared->protocol) != peek(&file->own_shared.protocol))
            return ralloc_fail(RALLOC_BUSY, file->path,
                               "the %s is open in a release that shares it in another way",
                               file->noun);
        length = least(atomic_load(&shared->growing_to), RALLOC_MAX_SIZE);
        if (length <= file->mapped)
            return RALLOC_OK;
        ralloc_os_unlock(file->fd, limit_byte(file), 1);
        ralloc_file_unmap(file);
    }
}

static ralloc_status check_size(const struct heap_file *file, uint64_t size, uint64_t length)
{
    if (size >= length)
        return RALLOC_OK;
    return ralloc_fail(RALLOC_CORRUPT, file->path,
                       "the file was cut short while it was open: it has %" PRIu64
                       " bytes of %" PRIu64,
                       size, length);
}

ralloc_status ralloc_sharing_join(struct heap_file *file, uint64_t size)
{
    ralloc_status status = check_size(file, size, bytes_in(file->general));
    if (status == RALLOC_OK)
        status = map_far_enough(file, bytes_in(superblock_of(least(size, RALLOC_MAX_SIZE))));
    if (status != RALLOC_OK)
        return status;

    /* The length first, as the file grows before it does. */
    const struct shared_state *shared = &header_of(file)->shared;
    const uint64_t length = atomic_load(&shared->length);
    struct stat now;
    const int error = ralloc_os_stat_file(file->fd, &now);
    status = error != 0 ? ralloc_fail_system(error, file->path, "cannot open")
                        : check_size(file, least((uint64_t)now.st_size, file->mapped), length);
    if (status != RALLOC_OK)
        return status;

    file->view.pmem = peek(&shared->pmem) != 0;
    if (file->view.pmem && !ralloc_os_can_flush())
        return ralloc_fail(RALLOC_BUSY, file->path,
                           "the %s is open as persistent memory, and this build has no libpmem",
                           file->noun);
    ralloc_file_place_tables(file, 0, length);
    poke(&file->known_length, length);
    return take_slot(file);
}

ralloc_status ralloc_sharing_resume(struct heap_file *file)
{
    /* A growth that the dead began may reach past the length that they published. */
    const uint64_t length = peek(&header_of(file)->shared.length);
    INVARIANT(RE2, peek(&header_of(file)->shared.sync_error) == 0);
    poke(&file->known_length, length);
    file->view.condition = RALLOC_WAS_CLOSED; /* as for any joiner */
    const ralloc_status status = ralloc_file_announce(file, limit_byte(file));
    return status == RALLOC_OK ? take_slot(file) : status;
}

void ralloc_sharing_suspend(struct heap_file *file)
{
    file->has_others = true;
    (void)ralloc_open_lock_take(file, false, true);
}

bool ralloc_sharing_is_last(struct heap_file *file)
{
    if (!file->sharing)
        return true;
    ralloc_extender_stop(file);
    if (atomic_load(&file->open_lock_holder) != 0)
        return !file->has_others;

    /* A handle that cannot tell leaves the file as a crash would. */
    file->has_others = true;
    if (ralloc_open_lock_take(file, false, true) == RALLOC_OK)
        (void)ralloc_file_find_others(file);

    /* From here on the shared state is not fit to join. */
    if (!file->has_others) {
        ralloc_sharing_forbid_resuming(file);
        ralloc_os_unlock(file->fd, limit_byte(file), 1);
    }
    return !file->has_others;
}

void ralloc_sharing_leave(struct heap_file *file)
{
    if (!file->sharing)
        return;
    file->sharing = false;
    atomic_store(slot_at(file, file->view.handle_slot), SLOT_VACANT);
    if (file->has_others)
        return;
    copy_shared_state(&file->own_shared, file->shared);
    use_shared_state(file, &file->own_shared);
    clear_header(file);
}

static unsigned last_slot(const struct heap_file *file)
{
    return file->sharing
               ? (unsigned)least(atomic_load(&file->shared->last_slot), RALLOC_HANDLE_SLOTS - 1)
               : 0;
}

unsigned ralloc_sharing_count(const struct heap_file *file)
{
    unsigned count = 1;
    for (unsigned handle_slot = last_slot(file); handle_slot > 0; handle_slot--)
        count += handle_slot != file->view.handle_slot &&
                 atomic_load(slot_at(file, handle_slot)) != SLOT_VACANT;
    return count;
}

static bool lives(const struct heap_file *file, unsigned handle_slot)
{
    uint64_t locked = 0;
    return ralloc_os_find_lock(file->fd, HANDLE_BYTE(handle_slot), 1, &locked) == 0 &&
           locked != UINT64_MAX;
}

bool ralloc_sharing_others_allocate(const struct heap_file *file, bool only_living)
{
    for (unsigned slot = last_slot(file); slot > 0; slot--) {
        if (slot != file->view.handle_slot && atomic_load(slot_at(file, slot)) >= SLOT_ALLOCATES &&
            (!only_living || lives(file, slot)))
            return true;
    }
    return false;
}

void ralloc_sharing_stop_allocating(struct heap_file *file)
{
    atomic_store(&file->allocates, false);
    if (file->sharing)
        publish_slot(file);
}

static void relieve(_Atomic uint64_t *duty, uint64_t handle_slot)
{
    /* It fails if the dead one's successor has taken the duty over. Memory order: after the
     * reaping, for present_use() and is_evacuating(). Persist order: none, as no duty outlives a
     * recovery. */
    (void)atomic_compare_exchange_strong(duty, &handle_slot, 0);
}

static void bury(const struct heap_file *file, unsigned handle_slot)
{
    const uint16_t word = atomic_load(slot_at(file, handle_slot));
    INVARIANT(SH3, word != SLOT_VACANT && atomic_load(&file->reaping));
    if (word >= SLOT_ALLOCATES) {
        ralloc_sharing_note_leak(file, (uint64_t)most(word - SLOT_ALLOCATES, 1) * CACHED_UNIT);

        /* It may have died in a purge, which others would wait for. */
        raise_to(&file->shared->purges_ended, atomic_load(&file->shared->purges_begun));
    }
    relieve(&file->shared->collector, handle_slot);
    relieve(&file->shared->evacuator, handle_slot);
    atomic_store(slot_at(file, handle_slot), SLOT_VACANT);
}

/* SH2, SH3. The locks are the handle's, so only one of its threads may try them. */
void ralloc_sharing_reap(struct heap_file *file, ralloc_reaper *reap, void *context)
{
    if (last_slot(file) <= 1 || atomic_exchange(&file->reaping, true))
        return;
    for (unsigned handle_slot = last_slot(file); handle_slot > 0; handle_slot--) {
        if (handle_slot == file->view.handle_slot || lock_slot(file, handle_slot, false) != 0)
            continue;
        if (reap == NULL || reap(context, handle_slot))
            bury(file, handle_slot);
        ralloc_os_unlock(file->fd, HANDLE_BYTE(handle_slot), 1);
    }
    atomic_store(&file->reaping, false);
}
