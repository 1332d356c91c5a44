#include "file/extension.h"

#include "file/locks.h"
#include "os/os.h"

#include <sys/resource.h>

enum {
    HOST_SHARE = 8,         /* one part in this many of RLIMIT_AS is never taken */
    PATIENCE_MS = 1000,     /* a handle whose process is stopped does not answer */
    SHORT_PATIENCE_MS = 50, /* once asking has failed */
    RETRY_MS = 1000,        /* after a refusal; the program may have freed memory by then */
    STACK_SIZE = 128 * 1024,
};

static uint64_t affordable_size(const struct heap_file *file)
{
    const uint64_t limit = ralloc_os_limit(RLIMIT_AS);
    const uint64_t usable = limit - limit / HOST_SHARE;
    const uint64_t left = usable - least(usable, ralloc_os_used(RLIMIT_AS));
    return least(file->mapped + left, file->mapping_ceiling) & ~(SUPERBLOCK_SIZE - 1);
}

/* E2. */
static bool extend(struct heap_file *file, uint64_t wanted)
{
    const uint64_t old = file->mapped;
    const uint64_t size = least(wanted, affordable_size(file));
    if (size <= old || ralloc_os_extend(file->view.base + old, size - old) != 0)
        return false;

    file->mapped = size; /* Others may grow into it from the instant of the unlock. */
    if (ralloc_file_announce(file, LIMIT_BYTE(superblock_of(size))) != RALLOC_OK) {
        file->mapped = old;
        ralloc_os_unmap(file->view.base + old, size - old);
        return false;
    }
    (void)ralloc_file_announce(file, EXTENSIBLE_BYTE(superblock_of(size)));
    ralloc_os_unlock(file->fd, LIMIT_BYTE(superblock_of(old)), 1);
    return true;
}

static void *serve_growers(void *context)
{
    struct heap_file *file = context;
    _Atomic uint64_t *requests = &file->shared->extension_requests;
    for (uint64_t seen = atomic_load(requests); !atomic_load(&file->extender_stops);
         seen = atomic_load(requests)) {
        const uint64_t byte = EXTENSIBLE_BYTE(superblock_of(file->mapped));
        const uint64_t wanted = atomic_load(&file->shared->growing_to);
        if (wanted <= file->mapped) {
            (void)ralloc_file_announce(file, byte); /* E1 */
            ralloc_os_wait(requests, seen, 0);
            continue;
        }
        const bool extended = extend(file, wanted);
        ralloc_os_unlock(file->fd, byte, 1);
        if (!extended)
            ralloc_os_wait(requests, seen, RETRY_MS);
    }
    atomic_store(&file->extender_stops, false);
    return NULL;
}

static void wake_extenders(const struct heap_file *file)
{
    atomic_fetch_add(&file->shared->extension_requests, 1);
    ralloc_os_wake(&file->shared->extension_requests);
}

void ralloc_extender_start(struct heap_file *file)
{
    const uint64_t byte = EXTENSIBLE_BYTE(superblock_of(file->mapped));
    if (file->mapped >= file->mapping_ceiling || file->exclusive ||
        ralloc_file_announce(file, byte) != RALLOC_OK)
        return;
    file->has_extender =
        ralloc_os_start_thread(&file->extender, STACK_SIZE, serve_growers, file) == 0;
    if (!file->has_extender)
        ralloc_os_unlock(file->fd, byte, 1);
}

void ralloc_extender_stop(struct heap_file *file)
{
    if (!file->has_extender)
        return;
    atomic_store(&file->extender_stops, true);
    wake_extenders(file);
    ralloc_os_join_thread(file->extender);
    ralloc_os_unlock(file->fd, EXTENSIBLE_BYTE(superblock_of(file->mapped)), 1);
    file->has_extender = false;
}

/* With no change to the counter, a wake that comes just before the wait is lost. */
void ralloc_extender_stop_without_stores(struct heap_file *file)
{
    if (!file->has_extender)
        return;
    for (atomic_store(&file->extender_stops, true); atomic_load(&file->extender_stops);
         ralloc_os_nap())
        ralloc_os_wake(&file->shared->extension_requests);
    ralloc_os_join_thread(file->extender);
    file->has_extender = false;
}

static bool is_locked(const struct heap_file *file, uint64_t byte, bool if_unknown)
{
    bool found = false;
    return ralloc_file_is_announced(file, byte, &found) == RALLOC_OK ? found : if_unknown;
}

bool ralloc_file_ask_to_extend(struct heap_file *file, uint32_t mapping_limit)
{
    const int patience = mapping_limit == file->unmoved_limit ? SHORT_PATIENCE_MS : PATIENCE_MS;
    for (int naps = 0; naps < patience && is_locked(file, EXTENSIBLE_BYTE(mapping_limit), false);
         naps++) {
        if (naps == 0)
            wake_extenders(file);
        ralloc_os_nap();
    }
    const bool moved = !is_locked(file, LIMIT_BYTE(mapping_limit), true);
    file->unmoved_limit = moved ? 0 : mapping_limit;
    return moved;
}
