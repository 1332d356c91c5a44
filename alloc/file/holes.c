/*
 * Keeping FI3 in a file with holes, which a trim or a sparse copy leaves.
 *
 * One store may dirty a whole huge page, and needs disk space for all of it. So holes are made and
 * filled in whole chunks. A flag in the descriptors tells every handle which chunks to fill before
 * use. It is set only while the chunk is all one thread's, and a first open sets it anew.
 */
#include "file/file.h"

#include "os/os.h"
#include "process/failure.h"

bool ralloc_file_chunk_is_used(const struct heap_file *file, uint32_t first)
{
    const uint32_t end = (uint32_t)least(first + CHUNK, superblocks_in(file));
    if (first < file->general || ralloc_file_has_metadata(file, first, CHUNK))
        return true;
    for (uint32_t superblock = first; superblock < end; superblock++)
        if (!is_vacant(descriptor_at(file, superblock), superblock))
            return true;
    return false;
}

static int fill(const struct heap_file *file, uint32_t first, uint32_t count)
{
    const uint32_t start = first - first % CHUNK;
    const uint32_t end = (uint32_t)least(round_up(first + count, CHUNK), superblocks_in(file));
    const int error = ralloc_os_allocate(file->fd, bytes_in(start), bytes_in(end - start));

    /* When it is full, XFS refuses even a range that lacks nothing. */
    const bool is_full = error == ENOSPC || error == EDQUOT;
    return is_full && ralloc_os_is_allocated(file->fd, bytes_in(start), bytes_in(end - start))
               ? 0
               : error;
}

static _Atomic uint64_t *flags_of(const struct heap_file *file, uint32_t chunk)
{
    return &descriptor_at(file, chunk)->flags;
}

int ralloc_file_back(struct heap_file *file, uint32_t first, uint32_t count)
{
    const uint32_t end = first + count;
    uint32_t at = first - first % CHUNK;
    while (at < end && (atomic_load(flags_of(file, at)) & FLAG_HOLE) == 0)
        at += CHUNK;

    const int error = at < end && !file->view.private_copy ? fill(file, at, end - at) : 0;
    for (; error == 0 && at < end; at += CHUNK)
        atomic_fetch_and(flags_of(file, at), ~(uint64_t)FLAG_HOLE);
    return error;
}

int ralloc_file_punch(struct heap_file *file, uint32_t first)
{
    atomic_fetch_or(flags_of(file, first), FLAG_HOLE);
    return ralloc_os_punch(file->fd, bytes_in(first), bytes_in(CHUNK));
}

ralloc_status ralloc_file_fill_holes(struct heap_file *file, uint64_t disk_space)
{
    const uint32_t end = superblocks_in(file);
    const bool trimmed = peek(&header_of(file)->state.trimmed) != ralloc_seal(0);
    if (file->view.private_copy)
        return RALLOC_OK;
    if (!trimmed && (disk_space >= bytes_in(end) || fill(file, 0, end) == 0))
        return RALLOC_OK;

    /* In file order: a table comes before its zone, and on tmpfs even reading needs space. */
    for (uint32_t first = 0; first < end; first += CHUNK) {
        const bool last = first + CHUNK > end; /* A growth would complete this chunk. */
        if (!last && !ralloc_file_chunk_is_used(file, first)) {
            amend(flags_of(file, first), FLAG_HOLE);
            continue;
        }
        const int error = fill(file, first, 1);
        if (error != 0)
            return ralloc_fail_system(error, file->path, "cannot fill the holes in a sparse file");
    }
    return RALLOC_OK;
}
