/*
 * Making the disk agree with the page cache again after a failed write-back.
 *
 * The kernel keeps a page that it could not write, takes it for clean, and may drop it at any time.
 * Dirtying it again is not enough: ext4 then writes it into an extent that stays marked unwritten,
 * and so reads as zeros. The page has to leave the cache, and its bytes have to be written anew.
 *
 *   W1  A failure is marked in the header and on the inode. The kernel may drop the header's page,
 *       but it keeps the inode for as long as it keeps any page.
 *   W2  The marks are set before the first page is dropped, and cleared once all are durable.
 *
 * A kill in between loses at most one chunk's pages that never reached the disk. A power cut could
 * have lost the same, so recovery copes. The next first open starts again (W2).
 */
#include "file/sharing.h"

#include "os/os.h"
#include "process/failure.h"

#include <errno.h>
#include <string.h>
#include <sys/resource.h>

#define CHUNK_SIZE (CHUNK * SUPERBLOCK_SIZE)

void ralloc_file_mark_failed(const struct heap_file *file)
{
    _Atomic uint64_t *mark = &header_of(file)->state.sync_failed;
    ralloc_os_mark_inode(file->fd);
    if (ralloc_file_make_writable(file, mark, sizeof *mark))
        atomic_store(mark, ralloc_seal(1));
}

/* A free chunk needs no contents, but its pages must go too, or later stores to them are lost. */
static int rewrite_chunk(const struct heap_file *file, uint32_t first, uint8_t *buffer)
{
    const uint64_t offset = bytes_in(first);
    const size_t size = least(CHUNK_SIZE, length_of(file) - offset);
    size_t kept = 0;
    const int error = ralloc_file_chunk_is_used(file, first)
                          ? ralloc_os_read(file->fd, buffer, size, offset, &kept)
                          : 0;
    if (error != 0)
        return error;

    ralloc_os_evict(file->fd, superblock_at(file, first), offset, size);
    if (offset + kept <= ralloc_os_limit(RLIMIT_FSIZE))
        return kept != 0 ? ralloc_os_write(file->fd, buffer, kept, offset) : 0;
    memcpy(superblock_at(file, first), buffer, kept); /* A write would raise SIGXFSZ. */
    return 0;
}

/* The header goes last, since on some file systems it holds the only mark. */
static int rewrite_chunks(const struct heap_file *file)
{
    uint8_t *buffer = ralloc_os_pages(CHUNK_SIZE);
    if (buffer == NULL)
        return ENOMEM;
    int error = 0;
    for (uint32_t first = CHUNK; error == 0 && first < superblocks_in(file); first += CHUNK)
        error = rewrite_chunk(file, first, buffer);
    if (error == 0)
        error = rewrite_chunk(file, 0, buffer);
    ralloc_os_pages_free(buffer, CHUNK_SIZE);
    return error;
}

static ralloc_status rewrite(struct heap_file *file)
{
    ralloc_file_mark_failed(file);        /* W2 */
    ralloc_sharing_forbid_resuming(file); /* The file may be torn, also once the marks are gone. */

    /* Only clean pages can be dropped. Whatever this fails to write is about to be written anew. */
    (void)ralloc_os_sync_file(file->fd);
    int error = rewrite_chunks(file);
    if (error != 0)
        return ralloc_fail_system(error, file->path, "cannot write it again after a failed sync");
    const ralloc_status status = ralloc_file_sync(file);
    if (status != RALLOC_OK)
        return status;
    if (ralloc_os_has_unwritten_data(file->fd, length_of(file), true))
        return ralloc_fail(RALLOC_IO, file->path,
                           "a sync failed, and its pages cannot be written again while another "
                           "program has them mapped");

    atomic_store(&header_of(file)->state.sync_failed, ralloc_seal(0));
    error = ralloc_os_inode_is_marked(file->fd) ? ralloc_os_unmark_inode(file->fd) : 0;
    return error != 0 ? ralloc_fail_system(error, file->path, "cannot clear a failed sync's mark")
                      : RALLOC_OK;
}

/* Nothing is marked if the writer was killed before it heard of the failure, and the kernel has
 * since told someone else. The first look needs no write-back, and is usually enough. */
static bool has_unnoticed_failure(const struct heap_file *file)
{
    if (file->view.condition != RALLOC_CRASHED_DISK)
        return false;

    /* The free space at the end is often cached, and reading its zeros would take longest. */
    uint32_t end = (uint32_t)round_up(superblocks_in(file), CHUNK);
    while (!ralloc_file_chunk_is_used(file, end - CHUNK))
        end -= CHUNK;
    return ralloc_os_has_unwritten_data(file->fd, bytes_in(end), false) &&
           ralloc_os_has_unwritten_data(file->fd, bytes_in(end), true);
}

bool ralloc_file_has_lost_writes(const struct heap_file *file)
{
    return peek(&header_of(file)->state.sync_failed) != ralloc_seal(0) ||
           ralloc_os_inode_is_marked(file->fd) || has_unnoticed_failure(file);
}

/* The shared state lies in the header, and may have been dropped with it (W1). */
static void recall_failure(struct heap_file *file)
{
    if (ralloc_sync_error(&file->view) == 0 && ralloc_os_inode_is_marked(file->fd)) {
        atomic_store(&file->view.own_sync_error, EIO);
        atomic_store(&file->shared->sync_error, EIO);
    }
}

ralloc_status ralloc_file_check_syncs(struct heap_file *file)
{
    if (file->sharing)
        recall_failure(file);
    return ralloc_file_health(file);
}

ralloc_status ralloc_file_rewrite_if_failed(struct heap_file *file)
{
    if (file->view.private_copy)
        return RALLOC_OK;
    if (!file->view.joined)
        return ralloc_file_has_lost_writes(file) ? rewrite(file) : RALLOC_OK;
    recall_failure(file);
    return RALLOC_OK;
}
