/* Choosing how much address space a heap takes, and mapping the file into it (FI1). */
#include "file/file.h"

#include "file/paging.h"
#include "os/fork.h"
#include "os/os.h"
#include "process/failure.h"

#include <errno.h>
#include <inttypes.h>
#include <sys/mman.h>
#include <sys/resource.h>

#define ALIGNMENT (CHUNK * SUPERBLOCK_SIZE)

/* Unless max_size asks for more, room to grow is one part in this many of what is left. */
#define SHARE_OF_LIMIT 4  /* of RLIMIT_AS or RLIMIT_DATA */
#define SHARE_OF_GAP   16 /* of the largest gap, which is small under Valgrind and TSan */

#define PRIVATE_HEADROOM (UINT64_C(64) << 20)
#define COSTLY_HEADROOM  (UINT64_C(4) << 30) /* qemu-user 7 spends 25 MB on so much */
#define PLACES_TRIED     64U

/* Takes `size` aligned bytes, if a gap of `gap` bytes exists. */
static bool reserve(struct heap_file *file, uint64_t size, uint64_t gap)
{
    void *taken = NULL;
    gap += ALIGNMENT;
    if (ralloc_os_reserve(gap, &taken) != 0)
        return false;

    /* The top of the gap, since the kernel fills the address space downwards. */
    const uintptr_t end = (uintptr_t)taken + gap;
    const uintptr_t base = (end - size) & ~(ALIGNMENT - 1);
    if (base > (uintptr_t)taken)
        ralloc_os_unmap(taken, base - (uintptr_t)taken);
    if (end > base + size)
        ralloc_os_unmap((void *)(base + size), end - (base + size));
    file->view.base = (uint8_t *)base;
    file->mapped = file->mapping_ceiling = size;
    return true;
}

/* Takes `size` bytes where the mapping can be extended to `ceiling`. The kernel fills the address
 * space downwards from about where the handle lies, and under a limit it will not get so far. */
static bool reserve_extensible(struct heap_file *file, uint64_t size, uint64_t ceiling)
{
    const uint64_t stride = UINT64_C(2) << (63 - __builtin_clzll(ceiling | ALIGNMENT));
    const uint64_t top = (uintptr_t)file / stride;
    for (uint64_t below = 3; below < least(top, PLACES_TRIED); below++) {
        uint8_t *base = (uint8_t *)((top - below) * stride);
        if (ralloc_os_reserve_at(base, size) == 0) {
            file->view.base = base;
            file->mapped = size;
            file->mapping_ceiling = most(size, ceiling);
            return true;
        }
    }
    return false;
}

/* qemu-user never frees the memory that it has spent on an address, and picks ever new ones. */
static bool reserve_in_old_places(struct heap_file *file, uint64_t size)
{
    return reserve_extensible(file, size, size) || reserve(file, size, size);
}

/* Takes `size` bytes if as many are left over. */
static bool reserve_if_plentiful(struct heap_file *file, uint64_t size)
{
    void *spare = NULL;
    if (ralloc_os_reserve(size, &spare) != 0)
        return false;
    const bool taken = reserve(file, size, size);
    ralloc_os_unmap(spare, size);
    return taken;
}

/* Our share of what a limit leaves once `length` bytes are mapped. UINT64_MAX without one. */
static uint64_t headroom_under(int resource, uint64_t length)
{
    const uint64_t limit = ralloc_os_limit(resource);
    if (limit == UINT64_MAX)
        return UINT64_MAX;
    return (limit - least(limit, ralloc_os_used(resource) + length)) / SHARE_OF_LIMIT;
}

static bool reserve_with_headroom(struct heap_file *file, uint64_t length)
{
    uint64_t wanted = most(length, file->max_size & ~(SUPERBLOCK_SIZE - 1));
    if (file->view.private_copy)
        wanted = least(2 * length + PRIVATE_HEADROOM, RALLOC_MAX_SIZE);
    else if (file->max_size < RALLOC_MAX_SIZE && reserve(file, wanted, wanted))
        return true;

    /* Under a limit, trying for more than we keep would make other threads' allocations fail. */
    const uint64_t allowed = headroom_under(RLIMIT_AS, length);
    const uint64_t share = allowed == UINT64_MAX ? SHARE_OF_GAP : 1;
    uint64_t headroom = least(wanted - length, allowed);
    if (file->view.private_copy) /* All of a private mapping counts as data, touched or not. */
        headroom = least(headroom, headroom_under(RLIMIT_DATA, length));
    headroom &= ~(SUPERBLOCK_SIZE - 1);

    const bool costly = headroom > COSTLY_HEADROOM && ralloc_os_reserving_is_costly();
    if (costly)
        headroom = COSTLY_HEADROOM;

    const uint64_t size = length + headroom;
    if (allowed != UINT64_MAX && !file->view.private_copy &&
        reserve_extensible(file, size, least(wanted, ralloc_os_limit(RLIMIT_AS))))
        return true;
    if (allowed == UINT64_MAX &&
        (costly ? reserve_in_old_places(file, size) : reserve_if_plentiful(file, size)))
        return true;

    for (headroom = least(headroom, RALLOC_MAX_SIZE / share);; headroom /= 2) {
        headroom &= ~(SUPERBLOCK_SIZE - 1);
        if (reserve(file, length + headroom, length + headroom * share))
            return true;
        if (headroom == 0)
            return false;
    }
}

static int map_private(const struct heap_file *file, uint64_t length)
{
    const int error = ralloc_os_map(file->view.base, length, RALLOC_MAP_PRIVATE, file->fd);
    if (error != 0 || file->mapped == length)
        return error;
    return ralloc_os_map(file->view.base + length, file->mapped - length, RALLOC_MAP_ZEROS, -1);
}

static int map_shared(struct heap_file *file, uint64_t length)
{
    int error = ralloc_os_can_flush()
                    ? ralloc_os_map(file->view.base, file->mapped, RALLOC_MAP_SYNC, file->fd)
                    : EOPNOTSUPP;
    file->view.pmem = error == 0;
    if (error == EOPNOTSUPP || error == EINVAL) {
        error = ralloc_os_map(file->view.base, file->mapped, RALLOC_MAP_SHARED, file->fd);
        file->view.pmem = error == 0 && ralloc_os_is_pmem(file->view.base, length);
    }
    return error;
}

ralloc_status ralloc_file_map(struct heap_file *file, uint64_t length)
{
    if (!reserve_with_headroom(file, length))
        return ralloc_fail_system(ENOMEM, file->path, "no address space for %" PRIu64 " bytes",
                                  length);

    forks_suspend();
    int error = file->view.private_copy ? map_private(file, length) : map_shared(file, length);
    if (error == 0)
        error = ralloc_os_advise(file->view.base, file->mapped, MADV_DONTFORK);
    forks_resume();
    if (error != 0)
        return ralloc_fail_system(error, file->path, "cannot map%s",
                                  error == ENODEV ? ": its file system lacks shared mappings" : "");

    /* A core dump would hold all of the address space, and the file's contents with it. */
    (void)ralloc_os_advise(file->view.base, file->mapped, MADV_DONTDUMP);
    file->view.engine_header = header_of(file)->engine_header;
    if (!file->plain)
        ralloc_file_choose_pages(file);
    return RALLOC_OK;
}

void ralloc_file_unmap(struct heap_file *file)
{
    ralloc_file_drop_page_notes(file);
    if (file->mapped != 0)
        ralloc_os_unmap(file->view.base, file->mapped);
    file->mapped = 0;
}
