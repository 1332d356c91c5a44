/*
 * One handle on a mapped heap file. This layer knows superblocks, and nothing of blocks.
 *
 *   F1  The mapping never moves. It is longer than the file, and only `length` bytes are touched.
 *   F2  A plain heap's length, and the place of each table that it needs, is durable before it is
 *       published. An engine says when it needs them durable, and until then a power cut may lose
 *       either. The heap ends where both hold, and the sweep drops the rest of each.
 *   F3  Disk space backs whatever is stored to, so a full disk raises no SIGBUS.
 *   F4  The file says "closed" only when all of it is durable, and says "dirty" durably before
 *       anything else changes.
 */
#ifndef RALLOC_FILE_FILE_H
#define RALLOC_FILE_FILE_H

#include "file/descriptor.h"

#include <errno.h>
#include <limits.h>
#include <pthread.h>

/* Superblocks in the largest page that the page cache is expected to use: 2 MiB. */
#define CHUNK 32U

enum {
    GROWTH_LOCK = RALLOC_ENGINE_LOCKS,
    LOCKS
};

struct heap_file {
    /* Read by the fast paths. */
    _Atomic uint64_t known_length; /* lags behind another handle's growth; publishes `tables` */
    struct shared_state *shared;   /* the header's while the handle is sharing, and else its own */

    ralloc_view view;

    /* Set by the open. */
    const char *noun;
    int fd;            /* the file descriptor, or -1 */
    uint32_t general;  /* the first superblock past the reserve */
    uint64_t max_size; /* bytes */
    uint64_t device;
    uint64_t inode;
    ralloc_access access;
    bool read_only; /* as the user asked; an engine may write all the same */
    bool exclusive;
    bool plain;    /* no engine owns it */
    bool nameless; /* it is being created, so no crash can expose it */
    bool had_name; /* unlike a memfd, so it can lose it */

    /* Bytes of address space. Only the extender changes them: see extension.h. */
    _Atomic uint64_t mapped;
    uint64_t mapping_ceiling;
    pthread_t extender;
    bool has_extender;
    _Atomic bool extender_stops;
    uint32_t unmoved_limit; /* another's, at which asking last failed; under GROWTH_LOCK */

    bool sharing;                      /* it shares the file */
    bool has_others;                   /* others lived when it took the open lock */
    _Atomic unsigned open_lock_holder; /* 1 + the number of that thread, or 0 */
    _Atomic bool allocates;            /* its death would leak */
    _Atomic bool reaping;
    _Atomic uint64_t cached; /* about how many bytes its caches hold */

    pthread_mutex_t locks[LOCKS];
    pthread_mutex_t sync_lock; /* never taken by a holder of GROWTH_LOCK */

    void (*on_growth)(void *context); /* or NULL */
    void *growth_context;

    struct shared_state own_shared;
    char path[PATH_MAX];

    /* By region: where descriptor 0 would be if that region's table reached back so far. */
    _Atomic uint64_t tables[MAX_SUPERBLOCKS / REGION];
};

static inline struct header *header_of(const struct heap_file *file)
{
    return (struct header *)file->view.base;
}

static inline uint64_t known_length_of(const struct heap_file *file)
{
    return atomic_load_explicit(&file->known_length, memory_order_acquire);
}

/* Learns where the tables of the file's present length lie, and returns that. Takes no lock. */
uint64_t ralloc_file_catch_up(const struct heap_file *file) __attribute__((cold));

static inline uint64_t length_of(const struct heap_file *file)
{
    const uint64_t known = known_length_of(file);
    return atomic_load(&file->shared->length) == known ? known : ralloc_file_catch_up(file);
}

/* For a handle that is not sharing. */
static inline void set_length(struct heap_file *file, uint64_t length)
{
    poke(&file->known_length, length);
    poke(&file->own_shared.length, length);
    poke(&file->own_shared.growing_to, length);
    poke(&file->own_shared.synced_length, length);
}

static inline void use_shared_state(struct heap_file *file, struct shared_state *shared)
{
    file->shared = shared;
    file->view.length = &shared->length;
    file->view.sync_error = &shared->sync_error;
    file->view.collector = &shared->collector;
    file->view.generation = &shared->generation;
    file->view.stored_at = &shared->residence.stored_at;
}

static inline uint32_t superblocks_in(const struct heap_file *file)
{
    return superblock_of(length_of(file));
}

static inline uint8_t *superblock_at(const struct heap_file *file, uint32_t superblock)
{
    return file->view.base + bytes_in(superblock);
}

/* Past any length if `address` is outside the file. */
static inline uint64_t offset_of(const struct heap_file *file, const void *address)
{
    return (uintptr_t)address - (uintptr_t)file->view.base;
}

static inline struct descriptor *descriptor_at(const struct heap_file *file, uint64_t superblock)
{
    return (struct descriptor *)(peek(&file->tables[superblock / REGION]) +
                                 superblock * sizeof(struct descriptor));
}

static inline struct identity identity_at(const struct heap_file *file, uint32_t superblock)
{
    return identity_read(descriptor_at(file, superblock), superblock);
}

static inline void describe(const struct heap_file *file, uint32_t superblock,
                            struct identity identity)
{
    identity_write(descriptor_at(file, superblock), superblock, identity);
}

/* open.c. A NULL engine means a plain heap. After ralloc_file_prepare(), whatever it returned,
 * ralloc_file_release() undoes all that was done. */

ralloc_status ralloc_file_prepare(struct heap_file *file, const char *path,
                                  const ralloc_engine *engine, const ralloc_options *options,
                                  ralloc_access access);

/* Opens the path, and decides under the open lock whether the handle joins, is alone or takes a
 * copy. */
ralloc_status ralloc_file_acquire(struct heap_file *file, uint64_t *size, uint64_t *disk_space);

/* Acquires, checks and maps it. */
ralloc_status ralloc_file_open(struct heap_file *file, const ralloc_engine *engine);
void ralloc_file_release(struct heap_file *file);

/* In a forked child: lets go of the parent's file. */
void ralloc_file_disown(struct heap_file *file);

/* resume.c */

/* Notes where the handle has the file open, once the shared state is fit to join. */
void ralloc_file_note_residence(const struct heap_file *file);

/* For a first opener: whether it may join the handles that have died, as if they still lived. */
bool ralloc_file_may_resume(const struct heap_file *file);

/* mapping.c */

/* Maps the first `length` bytes, with room to grow behind them. The caller sets the length. */
ralloc_status ralloc_file_map(struct heap_file *file, uint64_t length);
void ralloc_file_unmap(struct heap_file *file);

/* header.c */

void ralloc_header_write(struct heap_file *file, const ralloc_engine *engine, const char *magic);
ralloc_status ralloc_header_check_label(const struct heap_file *file, const ralloc_engine *engine,
                                        struct label *label);

uint32_t ralloc_header_engine_format(const struct heap_file *file);
ralloc_status ralloc_header_upgrade(struct heap_file *file);

/* Finds how many superblocks of a file of `size` bytes are the heap's. */
ralloc_status ralloc_header_check_state(struct heap_file *file, uint64_t size,
                                        uint32_t *superblocks);
void ralloc_file_place_table(struct heap_file *file, unsigned zone, uint32_t first);

/* Places the tables that the header names for the zones from `zone` on, in a file so long. */
void ralloc_file_place_tables(struct heap_file *file, unsigned zone, uint64_t length);

/* Whether any of these superblocks is the header or part of a table. */
bool ralloc_file_has_metadata(const struct heap_file *file, uint32_t first, uint32_t count);

/* create.c */

struct creation {
    const ralloc_new_file *new_file;
    bool adopted; /* the heap lies unfinished in a file that was empty */
    char target[PATH_MAX];
    char directory[PATH_MAX];
    char temporary[PATH_MAX + 32]; /* the file's name for now, or empty */
};

/* Makes a dirty file that does not have its name yet. `source` is the descriptor of the new file's
 * `source`, or -1. Always end with ralloc_creation_end(). */
ralloc_status ralloc_creation_begin(struct creation *creation, struct heap_file *file,
                                    const ralloc_engine *engine, const ralloc_new_file *new_file,
                                    int source);
ralloc_status ralloc_creation_publish(struct creation *creation, struct heap_file *file);
void ralloc_creation_end(struct creation *creation, const struct heap_file *file);

/* For each writer's open: the file's creator may have been killed before it did this. */
ralloc_status ralloc_file_sync_name(const struct heap_file *file);

static inline unsigned new_mode(const ralloc_new_file *new_file)
{
    return new_file->mode != 0 ? new_file->mode : 0666;
}

/* The ways in which file systems and sandboxes say that they lack a call. */
static inline bool is_unsupported(int error)
{
    return error == EPERM || error == EOPNOTSUPP || error == ENOSYS || error == EINVAL;
}

/* adopt.c */

/* Opens the file and takes the open lock. Gives RALLOC_EXISTS unless the file is empty. */
ralloc_status ralloc_adoption_begin(struct creation *creation, struct heap_file *file);

/* For a heap that is closed and durable. */
ralloc_status ralloc_adoption_finish(struct creation *creation, const struct heap_file *file);

/* permissions.c. Returns an errno. */

int ralloc_copy_permissions(int fd, int source, const ralloc_new_file *new_file);

/* growth.c */

/* Gives the file its first `superblocks`, before it is mapped. */
ralloc_status ralloc_file_begin(struct heap_file *file, uint32_t superblocks);

/* Lengthens the file so that it ends in `wanted` vacant superblocks, of which `spare` end it now.
 * Those from `*first` to the end are new and hold nothing. The caller holds GROWTH_LOCK. */
ralloc_status ralloc_file_grow(struct heap_file *file, uint32_t wanted, uint32_t spare,
                               uint32_t *first);

/* For a sweep: cuts off what lies behind the heap, and forgets the tables of later zones (F2). */
ralloc_status ralloc_file_drop_excess(struct heap_file *file);

/* sync.c */

/* RALLOC_IO once a sync has failed. */
ralloc_status ralloc_file_health(const struct heap_file *file);
ralloc_status ralloc_file_sync(struct heap_file *file);

/* As ralloc_check_not_deleted(). */
ralloc_status ralloc_file_check_not_deleted(const struct heap_file *file);

/* Makes a range durable, on either kind of storage. */
ralloc_status ralloc_file_persist(struct heap_file *file, const void *start, size_t size);

/* The same for bytes that it first writes there, without the mapping. */
ralloc_status ralloc_file_write(struct heap_file *file, void *start, const void *bytes,
                                size_t size);

/* ralloc_file_persist() for a holder of GROWTH_LOCK. */
ralloc_status ralloc_file_persist_growth(struct heap_file *file, const void *start, size_t size);
ralloc_status ralloc_file_mark_dirty(struct heap_file *file);
ralloc_status ralloc_file_mark_closed(struct heap_file *file);

/* probe.c */

bool ralloc_file_system_has_stopped(const struct heap_file *file);

/* False if a store to the range would raise SIGBUS. */
bool ralloc_file_make_writable(const struct heap_file *file, const void *start, size_t size);

/* rewrite.c */

void ralloc_file_mark_failed(const struct heap_file *file);

/* As ralloc_check_syncs(). */
ralloc_status ralloc_file_check_syncs(struct heap_file *file);

/* For a first opener: whether the disk may lack pages that the kernel takes for clean. */
bool ralloc_file_has_lost_writes(const struct heap_file *file);
ralloc_status ralloc_file_rewrite_if_failed(struct heap_file *file);

/* holes.c */

/* Whether the CHUNK superblocks from `first` on hold anything, or belong to the reserve. */
bool ralloc_file_chunk_is_used(const struct heap_file *file, uint32_t first);

/* Establishes F3 for a file that was trimmed, or that has less disk space than length. */
ralloc_status ralloc_file_fill_holes(struct heap_file *file, uint64_t disk_space);

/* Keeps F3 for superblocks that are about to be used. Returns an errno. */
int ralloc_file_back(struct heap_file *file, uint32_t first, uint32_t count);

/* Gives back the disk space of a chunk that the caller has claimed. Returns an errno. */
int ralloc_file_punch(struct heap_file *file, uint32_t first);

#endif
