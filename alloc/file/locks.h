/*
 * What handles tell each other through locks on bytes of the file. They are OFD locks, which belong
 * to an open of the file. The kernel drops them when its process dies, in any container, and keeps
 * them while it is only stopped. So they say who lives, which process ids cannot.
 *
 *   OL1 A handle comes and goes only while it holds the "open lock". The first keeps it until the
 *       heap is fit to share, and the last until the file is closed.
 *   OL2 Each handle that shares the file locks the byte of its "mapping limit": how much of the
 *       file it can map. So any such lock says that the shared state is in use, and the lowest
 *       limits growth.
 */
#ifndef RALLOC_FILE_LOCKS_H
#define RALLOC_FILE_LOCKS_H

#include "file/file.h"

/* A handle's locks on neighbouring bytes would merge, and splitting them again can fail. */
#define OPEN_LOCK_BYTE           0U
#define EXCLUSIVE_BYTE           2U /* by a handle that has the file to itself */
#define COPY_BYTE                4U /* by those with a private copy */
#define LOCK_BYTE(lock)          (8U + 2 * (lock))
#define HANDLE_BYTE(handle_slot) (1024U + 2 * (handle_slot))
#define LIMIT_BYTE(superblock)   (65536U + (superblock))

#define EXTENSIBLE_BYTE(superblock) (2 * MAX_SUPERBLOCKS + (superblock)) /* see extension.h */

/* Holders of a `shared` open lock do not keep each other out. Without `wait` it may give
 * RALLOC_BUSY. */
ralloc_status ralloc_open_lock_take(struct heap_file *file, bool shared, bool wait);
void ralloc_open_lock_release(struct heap_file *file);

/* Takes a lock that nobody can be keeping from it. */
ralloc_status ralloc_file_announce(const struct heap_file *file, uint64_t byte);

/* Whether another handle has announced `byte`. */
ralloc_status ralloc_file_is_announced(const struct heap_file *file, uint64_t byte, bool *found);

/* The mapping limit, in superblocks, of some other handle that is below `bound`; or else `bound`.
 */
ralloc_status ralloc_file_find_mapping_limit(const struct heap_file *file, uint32_t bound,
                                             uint32_t *mapping_limit);

/* Sets `has_others`. It holds for as long as the handle has the open lock to itself, or until a
 * death. */
ralloc_status ralloc_file_find_others(struct heap_file *file);

/* As ralloc_lock() and ralloc_unlock(), for GROWTH_LOCK too. */
ralloc_status ralloc_file_lock(struct heap_file *file, unsigned lock, bool wait);
void ralloc_file_unlock(struct heap_file *file, unsigned lock);

#endif
