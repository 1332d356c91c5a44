/* Making the file longer. The tables of the zones that a growth enters go at the old end. */
#include "file/locks.h"

#include "file/extension.h"
#include "os/os.h"
#include "process/failure.h"

#include <errno.h>
#include <inttypes.h>
#include <sys/resource.h>

#define SMALL_FILE 15U /* superblocks: under a million bytes, a file has nothing to spare */

/* A step doubles a small file, and then is the larger of these two. */
#define FINE_STEP    16U  /* superblocks */
#define FINE_SHARE   256U /* one part in so many of the file */
#define COARSE_STEP  64U
#define COARSE_SHARE 16U

struct limit {
    uint64_t bytes;
    const char *name;
};

static struct limit tightest_limit(const struct heap_file *file)
{
    const struct limit limits[] = {
        {RALLOC_MAX_SIZE, "the format's limit"},
        {file->view.private_copy ? UINT64_MAX : file->max_size, "max_size"},
        /* Going past this one would raise SIGXFSZ. */
        {file->view.private_copy ? UINT64_MAX : ralloc_os_limit(RLIMIT_FSIZE), "RLIMIT_FSIZE"},
        {file->mapped != 0 ? file->mapped : UINT64_MAX, "the address space that it could reserve"},
    };
    struct limit tightest = limits[0];
    for (size_t i = 1; i < sizeof limits / sizeof *limits; i++)
        if (limits[i].bytes >> SUPERBLOCK_SHIFT < tightest.bytes >> SUPERBLOCK_SHIFT)
            tightest = limits[i];
    return tightest;
}

static ralloc_status refuse(const struct heap_file *file, struct limit limit)
{
    return ralloc_fail(RALLOC_FULL, file->path,
                       "the %s is full: it cannot grow past %s (%" PRIu64 " bytes)", file->noun,
                       limit.name, limit.bytes);
}

static ralloc_status report(const struct heap_file *file, int error)
{
    const bool full = error == ENOSPC || error == EDQUOT;
    return ralloc_fail_system(error, file->path, "%scannot grow the file",
                              full ? "the disk is full: " : "");
}

ralloc_status ralloc_file_begin(struct heap_file *file, uint32_t superblocks)
{
    const struct limit limit = tightest_limit(file);
    if (bytes_in(superblocks) > limit.bytes)
        return refuse(file, limit);
    const int error = ralloc_os_allocate(file->fd, 0, bytes_in(superblocks));
    return error != 0 ? report(file, error) : RALLOC_OK;
}

/* Superblocks of new tables, for a growth from `old` superblocks to `target`. */
static uint32_t tables_between(uint32_t old, uint64_t target)
{
    const unsigned last = zone_of((uint32_t)least(target, MAX_SUPERBLOCKS) - 1);
    return (zone_end(last) - zone_end(zone_of(old - 1))) / REGION;
}

/* The shortest length from `target` on that has `wanted` superblocks behind any new tables. */
static uint64_t make_room_for_tables(uint32_t old, uint64_t target, uint32_t wanted)
{
    for (;;) {
        const uint64_t tables = tables_between(old, target);
        if (tables == 0 || old + tables + wanted <= target)
            return target;
        target = old + tables + wanted;
    }
}

/* With small pages a growth costs little more than its fallocate(). Any other file either syncs at
 * each growth, or has large pages, which need whole chunks. */
static uint64_t stepped_length(const struct heap_file *file, uint32_t old, uint64_t needed)
{
    if (file->view.page_notes != NULL)
        return most(needed, old + most(old / FINE_SHARE, least(old, FINE_STEP)));
    const uint64_t target = most(needed, old + most(old / COARSE_SHARE, least(old, COARSE_STEP)));
    return target > CHUNK ? round_up(target, CHUNK) : target;
}

/* A file that is being created is a copy, which should come out small, and it grows cheaply. */
static uint64_t generous_length(const struct heap_file *file, uint32_t old, uint64_t needed)
{
    if (needed <= SMALL_FILE || file->nameless)
        return needed;
    const uint32_t same_zone = zone_end(zone_of((uint32_t)needed - 1));
    return least(stepped_length(file, old, needed), same_zone); /* No table before its time. */
}

static int lengthen(const struct heap_file *file, uint32_t old, uint32_t target)
{
    if (file->view.private_copy)
        return 0;
    const int error = ralloc_os_allocate(file->fd, bytes_in(old), bytes_in(target - old));
    if (error != 0) /* The attempt may have taken all that the disk had left. */
        (void)ralloc_os_truncate(file->fd, bytes_in(old));
    return error;
}

/* FI2. An engine's growth makes no sync, which could queue behind a long one of the whole file. */
static ralloc_status persist_or_defer(struct heap_file *file, const void *start, size_t size)
{
    if (file->plain || file->view.pmem)
        return ralloc_file_persist_growth(file, start, size);
    return RALLOC_OK;
}

/* Syncing a dirty last page makes the length durable, and writes nothing else. On persistent
 * memory the page fault does that. */
static ralloc_status persist_length(struct heap_file *file, uint32_t superblocks)
{
    volatile uint8_t *last = superblock_at(file, superblocks) - 1;
    *last = 0;
    return persist_or_defer(file, (const void *)last, 1);
}

/* Returns, in `*first`, the superblock behind the new tables. */
static ralloc_status add_tables(struct heap_file *file, uint32_t old, uint32_t target,
                                uint32_t *first)
{
    struct state *state = &header_of(file)->state;
    *first = old;
    for (unsigned zone = zone_of(old - 1) + 1; zone <= zone_of(target - 1); zone++) {
        ralloc_file_place_table(file, zone, *first);
        poke(&state->tables[zone], ralloc_seal(*first));
        *first += table_length(zone);
    }
    for (uint32_t superblock = old; superblock < *first; superblock++)
        describe(file, superblock, (struct identity){.kind = KIND_METADATA});
    return *first == old ? RALLOC_OK : persist_or_defer(file, state, sizeof *state);
}

/* Sets `*target`, the length to try for, and tells newcomers of it (SH4). */
static ralloc_status plan(struct heap_file *file, uint64_t needed, uint32_t wanted,
                          uint32_t *target)
{
    const uint32_t old = superblocks_in(file);
    for (struct limit limit = tightest_limit(file); needed <= superblock_of(limit.bytes);) {
        const uint32_t ceiling = superblock_of(limit.bytes);
        const uint64_t generous =
            make_room_for_tables(old, least(generous_length(file, old, needed), ceiling), wanted);
        *target = (uint32_t)(generous <= ceiling ? generous : needed);
        atomic_store(&file->shared->growing_to, bytes_in(*target));

        uint32_t mapping_limit = *target;
        const ralloc_status status =
            file->sharing ? ralloc_file_find_mapping_limit(file, *target, &mapping_limit)
                          : RALLOC_OK;
        if (status != RALLOC_OK || mapping_limit == *target)
            return status;
        limit =
            (struct limit){bytes_in(mapping_limit), "another handle's max_size or address space"};
        if (needed <= mapping_limit)
            continue;
        if (!ralloc_file_ask_to_extend(file, mapping_limit))
            return refuse(file, limit);
        limit = tightest_limit(file);
    }
    return refuse(file, tightest_limit(file));
}

static ralloc_status grow(struct heap_file *file, uint32_t wanted, uint32_t spare, uint32_t *first)
{
    const uint32_t old = superblocks_in(file);
    const uint64_t needed =
        make_room_for_tables(old, (uint64_t)old + (spare < wanted ? wanted - spare : 1), wanted);
    uint32_t target = 0;
    ralloc_status status = plan(file, needed, wanted, &target);
    if (status != RALLOC_OK)
        return status;

    int error = lengthen(file, old, target);
    if (error != 0 && target > needed) {
        target = (uint32_t)needed;
        error = lengthen(file, old, target);
    }
    if (error != 0)
        return report(file, error);

    status = persist_length(file, target);
    if (status == RALLOC_OK)
        status = add_tables(file, old, target, first);
    if (status != RALLOC_OK)
        return status;

    /* A file that was once cut short still describes what it lost. */
    for (uint32_t superblock = *first; superblock < target; superblock++)
        if (!is_blank(descriptor_at(file, superblock)))
            describe(file, superblock, (struct identity){.kind = KIND_FREE});

    INVARIANT(SH4, bytes_in(target) <= atomic_load(&file->shared->growing_to));
    INVARIANT(FI1, bytes_in(target) <= file->mapped);
    poke(&header_of(file)->state.superblocks, ralloc_seal(target));
    atomic_store(&file->shared->length, bytes_in(target));
    return RALLOC_OK;
}

/* Persist order: the dead grower may have named a table where blocks are about to go. */
static ralloc_status undo_dead_growth(struct heap_file *file)
{
    struct state *state = &header_of(file)->state;
    amend(&state->superblocks, ralloc_seal(superblocks_in(file)));

    /* Persist order: a plain heap that is shorter than its header says does not open. */
    ralloc_status status = persist_or_defer(file, state, sizeof *state);
    if (status == RALLOC_OK)
        status = ralloc_file_drop_excess(file);
    return status == RALLOC_OK ? ralloc_file_persist_growth(file, state, sizeof *state) : status;
}

ralloc_status ralloc_file_grow(struct heap_file *file, uint32_t wanted, uint32_t spare,
                               uint32_t *first)
{
    ralloc_status status = ralloc_file_health(file);
    if (status == RALLOC_OK && atomic_load(&file->shared->growing_to) != length_of(file))
        status = undo_dead_growth(file);
    if (status != RALLOC_OK)
        return status;

    status = grow(file, wanted, spare, first);
    amend(&file->shared->growing_to, length_of(file));
    return status;
}

ralloc_status ralloc_file_drop_excess(struct heap_file *file)
{
    struct state *state = &header_of(file)->state;
    for (unsigned zone = zone_of(superblocks_in(file) - 1) + 1; zone < ZONES; zone++)
        amend(&state->tables[zone], ralloc_seal(0));
    if (file->view.private_copy)
        return RALLOC_OK;

    /* A later table must start as zeros. */
    struct stat status;
    int error = ralloc_os_stat_file(file->fd, &status);
    if (error == 0 && (uint64_t)status.st_size > length_of(file))
        error = ralloc_os_truncate(file->fd, length_of(file));
    return error != 0 ? ralloc_fail_system(error, file->path, "cannot shorten") : RALLOC_OK;
}
