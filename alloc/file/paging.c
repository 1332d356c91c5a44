#include "file/paging.h"

#include "os/os.h"

#include <fcntl.h>
#include <sys/mman.h>

/* Linux has them from 5.4 and 5.14 on, and large pages for disks only from 5.17 on. */
#ifndef MADV_COLD
#define MADV_COLD 20
#endif
#ifndef MADV_POPULATE_READ
#define MADV_POPULATE_READ 22
#endif
#ifndef MADV_POPULATE_WRITE
#define MADV_POPULATE_WRITE 23
#endif

#define READ_AHEAD_STEP 2U /* superblocks: the kernel may cut a longer request short */

/* Writers must have little time to map a piece again between its unmapping and its write-back. */
#define WRITE_BACK_PIECE (UINT64_C(1) << 20)
#define FEW_DIRTY_PAGES  8 /* of a piece: they cost less than mapping all of it again */

_Static_assert(RALLOC_PAGES_SHIFT == SUPERBLOCK_SHIFT, "a note is of one superblock");

static size_t notes_size(const struct heap_file *file)
{
    return superblock_of(file->mapping_ceiling) + READ_AHEAD_STEP;
}

/* Racing threads may undo each other's notes, and then repeat a system call. */
static void note(const struct heap_file *file, uint32_t superblock, unsigned done)
{
    _Atomic uint8_t *notes = &file->view.page_notes[superblock];
    atomic_store_explicit(notes,
                          (uint8_t)(atomic_load_explicit(notes, memory_order_relaxed) | done),
                          memory_order_relaxed);
}

void ralloc_file_drop_page_notes(struct heap_file *file)
{
    if (file->view.page_notes != NULL)
        ralloc_os_pages_free(file->view.page_notes, notes_size(file));
    file->view.page_notes = NULL;
}

void ralloc_file_use_large_pages(struct heap_file *file)
{
    ralloc_file_drop_page_notes(file);
    (void)ralloc_os_advise(file->view.base, file->mapped, MADV_NORMAL);

    /* With larger pages a huge one exceeds a chunk, and a store could need a hole's space (FI3). */
    if (!file->view.private_copy && ralloc_os_page_size() == 4096)
        (void)ralloc_os_advise(file->view.base, file->mapped, MADV_HUGEPAGE);
}

void ralloc_file_choose_pages(struct heap_file *file)
{
    file->view.in_memory = ralloc_os_is_in_memory(file->fd);
    if (file->view.pmem) /* The kernel maps it with the largest pages that fit. */
        return;
    if (file->view.in_memory) {
        ralloc_file_use_large_pages(file);
        return;
    }
    (void)ralloc_os_advise(file->view.base, file->mapped, MADV_RANDOM);
    file->view.page_notes = ralloc_os_pages(notes_size(file));
    if (file->view.page_notes != NULL)
        (void)ralloc_os_advise(file->view.page_notes, notes_size(file), MADV_DONTDUMP);
    will_write(file, header_of(file));
}

void ralloc_file_forget_pages(const struct heap_file *file)
{
    if (file->view.page_notes == NULL)
        return;
    for (uint32_t superblock = superblocks_in(file); superblock-- > 0;)
        atomic_store_explicit(&file->view.page_notes[superblock], 0, memory_order_relaxed);
    will_write(file, header_of(file));
}

/* Told that one part of a large page is cold, the kernel splits it and evicts nothing. It does so
 * only for a clean page that this process alone has mapped. */
void ralloc_file_split_pages(const struct heap_file *file, const void *address)
{
    note(file, superblock_of(offset_of(file, address)), RALLOC_PAGES_SPLIT);

    /* After a failed sync the cache may hold the only copy of a page, which must not look cold. */
    if (file->view.private_copy || peek(&header_of(file)->state.sync_failed) == ralloc_seal(1))
        return;
    const size_t size = ralloc_os_page_size();
    void *page = (void *)((uintptr_t)address & ~(uintptr_t)(size - 1));
    if (ralloc_os_advise(page, size, MADV_POPULATE_READ) == 0)
        (void)ralloc_os_advise(page, size, MADV_COLD);
}

void ralloc_file_read_ahead(const struct heap_file *file, uint64_t offset, uint64_t size)
{
    const uint64_t length = length_of(file);
    const uint64_t end = offset < length ? offset + least(size, length - offset) : 0;
    for (uint32_t first = superblock_of(offset) / READ_AHEAD_STEP * READ_AHEAD_STEP;
         bytes_in(first) < end; first += READ_AHEAD_STEP) {
        if (ralloc_pages_have(&file->view, superblock_at(file, first), RALLOC_PAGES_READ_AHEAD))
            continue;
        for (uint32_t i = 0; i < READ_AHEAD_STEP; i++)
            note(file, first + i, RALLOC_PAGES_READ_AHEAD);
        ralloc_os_advise_file(file->fd, bytes_in(first), bytes_in(READ_AHEAD_STEP),
                              POSIX_FADV_WILLNEED);
    }
}

void ralloc_file_populate(const struct heap_file *file, uint64_t offset, uint64_t size,
                          bool writable)
{
    uint8_t *start = file->view.base + offset;
    if (file->view.page_notes == NULL) {
        (void)ralloc_os_advise(start, size, MADV_POPULATE_READ);
        return;
    }
    ralloc_file_read_ahead(file, offset, size);
    if (!writable) /* A store would fault on a page that is mapped for reading all the same. */
        return;
    for (uint64_t at = offset; at < offset + size; at += SUPERBLOCK_SIZE)
        note(file, superblock_of(at), RALLOC_PAGES_SPLIT); /* They have only just been read. */
    (void)ralloc_os_advise(start, size, MADV_POPULATE_WRITE);
}

/* To write a mapped page back, the kernel interrupts each processor that runs one of our threads,
 * and does so for every single page. That slows all calls to a fifth. Unmapping a piece first takes
 * one interrupt. It is mapped again at once, as the kernel is quick to evict what is not. */
void ralloc_file_start_write_back(const struct heap_file *file, uint64_t offset, uint64_t size)
{
    if (file->view.page_notes == NULL || file->view.private_copy)
        return;
    for (const uint64_t end = offset + size; offset < end; offset += WRITE_BACK_PIECE) {
        const uint64_t piece = least(WRITE_BACK_PIECE, end - offset);
        uint8_t *start = file->view.base + offset;
        if (ralloc_os_count_dirty(file->fd, offset, piece) <= FEW_DIRTY_PAGES ||
            ralloc_os_advise(start, piece, MADV_DONTNEED) != 0)
            continue;
        ralloc_os_start_write_back(file->fd, offset, piece);
        if (ralloc_os_is_cached(start, piece))
            (void)ralloc_os_advise(start, piece, MADV_POPULATE_READ);
    }
}
