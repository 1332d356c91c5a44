/*
 * rkv: an embedded, persistent key-value store. One file holds any number of named maps.
 *
 * Threads. Any thread may call anything between rkv_open() and rkv_close(), with no set-up; a
 * visitor may too. A signal handler may not. Each get, put and delete takes effect at one instant
 * during its call, and is lock-free: a thread that stops anywhere in one stops no other. Opening,
 * closing, syncing (so each write under RKV_SYNC), growing the file and finding it full may wait,
 * and so may making, clearing or dropping a map. While a thread is stopped inside a call, the space
 * of replaced records is not reused. A call needs up to 64 KiB of stack. None is a cancellation
 * point, and a callback must return.
 *
 * Processes. Any number of handles, in any processes, may use one file at once, and all that holds
 * between threads holds between them. If a process dies the others go on. One that is stopped stops
 * no get and no buffered put, but inside a call it may hold up all that may wait. Its timer
 * counts as a call while it works. While a call lags, other writers may nap for 2 ms at a
 * time, to keep the file small. Network file systems are not supported.
 *
 * Crashes. If the process dies, every write that returned is there at the next open. If the power
 * fails, the same holds under RKV_SYNC and on persistent memory; under RKV_BUFFERED every write up
 * to the last flush is there, and perhaps later ones. A flush appends what has changed to a journal
 * in the file, and syncs that; the names here call it a checkpoint. No value is ever torn, and a
 * transaction is whole or absent.
 *
 * Dead processes. What they have leaked is collected while the store is open, by the timer, by an
 * open or by a write that finds the store full. No get, put or delete pauses for that. While it
 * marks, replaced records are not reused, and making, clearing or dropping a map waits. A stopped
 * call postpones it. An open after a kill on the same boot and mount reads no record, unless the
 * file is tiny or the leaks have reached a sixth of it.
 *
 * Failures. Every call that can fail returns a status, and rkv_error_message() says more. Besides
 * the statuses that a call lists, it may give RKV_INVALID, RKV_NO_MEMORY or RKV_CORRUPT, and one
 * that writes may give RKV_READ_ONLY, RKV_FULL or RKV_IO. A write that fails has changed nothing,
 * except that after RKV_IO it may or may not be there.
 *
 * Failing disks. The file is mapped, so the kernel raises SIGBUS if a page cannot be read in, or is
 * stored to once the file system has stopped taking writes. A get of up to 32 KiB stores nothing,
 * and goes on answering. Other reads, and a get that meets a write or follows a change to the set
 * of maps, note themselves in the file. They, rkv_sync() and rkv_close() first check that they can,
 * and give RKV_IO if not. SIGBUS remains possible for a write, and for a call that runs within a
 * clock tick of the failure. Before Linux 5.14 the check knows only of an XFS that has shut down.
 *
 * Deleted files. An open file may be renamed. Once it is deleted or replaced, rkv_sync(),
 * rkv_close() and each write under RKV_SYNC give RKV_IO, and rkv_backup() can still save the
 * records. A write that is buffered, or is to persistent memory, makes no system call to find out.
 *
 * Memory. No pointer that you pass is kept after the call. A pointer may be NULL if its size is 0.
 * The file's pages stay out of core dumps. After mlockall(MCL_FUTURE) each is locked as it is
 * touched if the process may lock without limit, and otherwise none is.
 *
 * Forks. A child process may close a store that it inherited, or just exit. Any other use of the
 * handle there gives RKV_INVALID. The child may open the store for itself.
 */
#ifndef RKV_RKV_H
#define RKV_RKV_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define RKV_API __attribute__((visibility("default")))

#define RKV_MAX_KEY_SIZE   65535
#define RKV_MAX_VALUE_SIZE 2147483647
#define RKV_MAX_NAME_SIZE  1023 /**< Of a map's name, without its NUL. */

typedef struct rkv_store rkv_store; /**< One handle on a file. */
typedef struct rkv_map rkv_map;     /**< A named map in it; valid until rkv_close(). */
typedef struct rkv_snapshot rkv_snapshot;
typedef struct rkv_cursor rkv_cursor;
typedef struct rkv_txn rkv_txn;

/* ---- Statuses ---- */

/** More members may follow. */
typedef enum {
    RKV_OK = 0,
    RKV_NOT_FOUND,        /**< No such key. */
    RKV_BUFFER_TOO_SMALL, /**< The value is longer than the buffer. */
    RKV_FULL,             /**< The disk is full, or the file is at `max_size` or RLIMIT_FSIZE. */
    RKV_CORRUPT,          /**< The file is damaged: see rkv_check() and rkv_salvage(). */
    RKV_BUSY,             /**< The store is in use in a way that rules this call out. */
    RKV_IO,               /**< A system call failed. After a failed sync, so does every write. */
    RKV_TOO_BIG,          /**< A key, value or name is past its limit. */
    RKV_CONFLICT,         /**< A transaction or a condition lost to another write. */
    RKV_INVALID,          /**< A bad argument: NULL, out of range, or of another store. */
    RKV_NO_MEMORY,        /**< The process is out of memory, address space or threads. */
    RKV_NO_FILE,          /**< The file, or its directory, does not exist. */
    RKV_DENIED,           /**< No permission. */
    RKV_NOT_A_STORE,      /**< The path names a directory, or a file of some other kind. */
    RKV_NEWER_FORMAT,     /**< A later release wrote the file. It is left untouched. */
    RKV_READ_ONLY,        /**< The store was opened for reading. */
    RKV_WRONG_KIND,       /**< The map is of the other kind. */
    RKV_NO_MAP,           /**< No map has that name, or it was dropped. */
    RKV_EXISTS,           /**< A key or a file that must be new is already there. */
    RKV_CANCELLED,        /**< A progress callback asked to stop. */
    RKV_TIMED_OUT         /**< A wait has ended, and nothing had changed. */
} rkv_status;

/** A short, constant description of a status. */
RKV_API const char *rkv_strerror(rkv_status status);

/**
 * Describes this thread's last failure: the file, the cause and the system's error, if any. The
 * text is valid until the thread's next call. RKV_NOT_FOUND, RKV_BUFFER_TOO_SMALL, RKV_CONFLICT,
 * RKV_TIMED_OUT and a key's RKV_EXISTS are answers, not failures, and leave no message.
 */
RKV_API const char *rkv_error_message(void);

/** The `errno` behind this thread's last failure, or 0. */
RKV_API int rkv_error_number(void);

/** The library's version, such as "0.1.0". */
RKV_API const char *rkv_version(void);

/* ---- Stores ---- */

typedef enum {
    RKV_BUFFERED, /**< A write survives a power cut once a flush has followed it. */
    RKV_SYNC      /**< Each write waits for a flush. Writers that wait together share one. */
} rkv_durability;

/**
 * Told, on the caller's thread, how far long work has come. `task` says what is being done;
 * `total` is an estimate, never below `done`. Return false to stop with RKV_CANCELLED.
 */
typedef bool rkv_progress(void *context, const char *task, uint64_t done, uint64_t total);

/** Start from RKV_OPTIONS_INIT. The struct carries its own size, so fields can be added. */
typedef struct rkv_options {
    uint32_t size;
    bool create;    /**< Make the store if the file is missing or empty. */
    bool read_only; /**< Refuse all writes, and never create the file. */
    bool exclusive; /**< Share the file with no other handle. */
    rkv_durability durability;
    /** The time between automatic flushes; 0 turns the timer off. After a slow one the disk rests
     *  for as long again. An idle store makes none. */
    uint32_t checkpoint_ms;
    /** Most bytes the file may grow to, through any handle, while this is open; 0 means 1 TiB. */
    uint64_t max_size;
    rkv_progress *progress; /**< For recovery and the calls that work on whole files, or NULL. */
    void *progress_context;

    /** Asks the kernel for pages of 2 MB. Calls get about a tenth faster, but one write then sends
     *  up to 6 MB to the disk. Use it for a store that is mostly read, or rewritten all the time.
     *  On tmpfs and persistent memory, where nothing is written back, it is always so. */
    bool large_pages;

    /** After a crash, verify every record even where the quick open would do. A full recovery of a
     *  large map runs on up to 8 threads, and borrows up to about 10 MB for each. */
    bool full_recovery;

    /** The permission bits of a new file, less the umask, as for open(); 0 means 0666. */
    uint16_t mode;
    uint8_t reserved[4]; /**< Zeros. */
} rkv_options;

/* clang-format off */
#define RKV_OPTIONS_INIT \
    {sizeof(rkv_options), true, false, false, RKV_BUFFERED, 1000, 0, NULL, NULL, false, false, 0, {0}}
/* clang-format on */

/**
 * Opens the store at `path`, and recovers it if it crashed. NULL `options` mean the defaults. A new
 * file appears whole or not at all. An empty one becomes the store, and keeps its owner and mode.
 * It waits while another handle creates, recovers, checks or closes the file, and for another
 * program's lease on it. On failure `*store` is NULL.
 *
 * A read-only handle changes no record, but tells the others through the file what it is reading,
 * and recovers the file like any other. Where it may not write the file, or is exclusive too, it
 * leaves the file untouched and recovers a copy in memory. Then it and writers keep each other out.
 *
 * @retval RKV_BUSY  That, or one of two handles is exclusive, or 4,095 are open.
 * @retval RKV_NO_FILE, RKV_DENIED, RKV_NOT_A_STORE, RKV_NEWER_FORMAT, RKV_CORRUPT
 *                   The file is as it was.
 */
RKV_API rkv_status rkv_open(const char *path, const rkv_options *options, rkv_store **store);

/**
 * Flushes, and closes the handle. No other call on it may be running, or start later.
 *
 * @retval RKV_BUSY  A snapshot, scan or transaction is open. The store stays open. With any other
 *                   status the handle and its maps are gone.
 */
RKV_API rkv_status rkv_close(rkv_store *store);

/** Makes every write that returned before this call, through any handle, survive a power cut. */
RKV_API rkv_status rkv_sync(rkv_store *store);

typedef enum {
    RKV_RECOVERY_NONE,      /**< The file had been closed. */
    RKV_RECOVERY_KEPT_ALL,  /**< It had crashed, and was whole: every write in it was kept. */
    RKV_RECOVERY_CHECKPOINT /**< A power cut or damage had torn it: it went back to the last flush.
                             */
} rkv_recovery;

/** Start from RKV_STATS_INIT. */
typedef struct rkv_stats {
    uint32_t size;
    rkv_recovery recovery; /**< What rkv_open() did for this handle. */
    bool persistent_memory;
    uint64_t file_bytes;
    uint64_t maps;
    uint64_t records;
    uint64_t live_bytes;   /**< Of all keys and values. */
    uint64_t held_bytes;   /**< Of old records that a snapshot, flush or running call holds. */
    uint64_t leaked_bytes; /**< About what dead processes lost, until it is collected. */
    uint64_t handles;      /**< Open now, in all processes. */
    uint64_t snapshots;    /**< Likewise, those of scans and transactions included. */
    uint64_t oldest_snapshot_ms; /**< Its age, or 0 if there is none. */
    uint64_t last_checkpoint_ms; /**< The last flush's age; a first open counts as one. */
    bool quick_open; /**< It had crashed, and this handle needed no recovery to keep all. */
} rkv_stats;

/* clang-format off */
#define RKV_STATS_INIT \
    {sizeof(rkv_stats), RKV_RECOVERY_NONE, false, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, false}
/* clang-format on */

/** As rkv_map_stat(), for the whole store. */
RKV_API rkv_status rkv_stat(rkv_store *store, rkv_stats *stats);

/**
 * Gives free space back to the file system, while others go on reading and writing. It moves
 * records together and punches holes where they were, so the file takes fewer blocks and keeps its
 * length. It needs no room for a copy, and a crash or a cancellation at any point loses nothing.
 *
 * It reports to the `progress` callback that the store was opened with. Making, clearing and
 * dropping maps wait until it has ended, so the callback must do none of those; so do writes that
 * find the store full. It waits for a call that is stopped. A snapshot keeps the bytes that it
 * sees, and so the space under them. A record that is newer than an open transaction stays where it
 * is, and no transaction conflicts with a move.
 *
 * @retval RKV_IO  Also if the file system cannot punch holes.
 */
RKV_API rkv_status rkv_shrink(rkv_store *store);

/* ---- Maps ---- */

typedef enum {
    RKV_HASH,    /**< Fastest for single keys; scans come in no useful order. */
    RKV_SKIPLIST /**< Keeps keys in byte order, a prefix before what extends it. */
} rkv_kind;

/**
 * Opens the map, creating it if it is missing. A name gives the same handle each time.
 *
 * @retval RKV_WRONG_KIND  It exists, as the other kind.
 * @retval RKV_NO_MAP      It is missing, and the store is read-only.
 */
RKV_API rkv_status rkv_map_open(rkv_store *store, const char *name, rkv_kind kind, rkv_map **map);

/** Opens a map of either kind, or gives RKV_NO_MAP. `kind` may be NULL. */
RKV_API rkv_status rkv_map_find(rkv_store *store, const char *name, rkv_kind *kind, rkv_map **map);

/** Return false to stop. `name` is valid during the call. The map may have been dropped since. */
typedef bool rkv_map_visitor(void *context, const char *name, rkv_kind kind, rkv_map *map);

/** Visits the maps as they stood at one instant, in byte order of their names. */
RKV_API rkv_status rkv_map_list(rkv_store *store, rkv_map_visitor *visit, void *context);

/**
 * Removes every record at one instant, under a crash too. Older snapshots still see them. Giving
 * their space back takes time in proportion to their number.
 */
RKV_API rkv_status rkv_map_clear(rkv_map *map);

/** The same, and removes the map. Its handle gives RKV_NO_MAP until the map is made again. */
RKV_API rkv_status rkv_map_drop(rkv_map *map);

/** Start from RKV_MAP_STATS_INIT. */
typedef struct rkv_map_stats {
    uint32_t size;
    rkv_kind kind;
    uint64_t records;
    uint64_t bytes; /**< Of their keys and values. */
} rkv_map_stats;

/* clang-format off */
#define RKV_MAP_STATS_INIT {sizeof(rkv_map_stats), RKV_HASH, 0, 0}
/* clang-format on */

/**
 * The figures are approximate while the map is being written. It reads no records, but for the
 * parts of the file where some have expired and are not yet removed, and may wait for their
 * removal.
 */
RKV_API rkv_status rkv_map_stat(rkv_map *map, rkv_map_stats *stats);

/**
 * Sleeps until the map may have changed, through any handle in any process, since the call that set
 * `*token`, and sets it anew. A token starts as 0, and that call returns at once. So a loop of
 * "look, then wait" misses no change. A record's expiry counts once the record is removed.
 *
 * A `timeout_ms` of 0 only looks. Writers pay nothing while nobody waits, and a waiter may be
 * killed. If a writer is killed or stopped just after its write, the waiter learns of that write
 * and of later ones within a second.
 *
 * @retval RKV_TIMED_OUT  Nothing has changed.
 * @retval RKV_NO_MAP     The map has been dropped.
 */
RKV_API rkv_status rkv_map_wait(rkv_map *map, uint64_t *token, uint32_t timeout_ms);

/* ---- Records ---- */

/**
 * Copies the value of `key` into `buffer`, which holds `capacity` bytes. If a put races with it,
 * you get the old value or the new one, never a mixture.
 *
 * @retval RKV_OK                The value is in `buffer`, its size in `*value_size`.
 * @retval RKV_NOT_FOUND         The map has no such key.
 * @retval RKV_BUFFER_TOO_SMALL  `*value_size` is the room needed. Retry in a loop: another thread
 *                               may store a longer value meanwhile.
 */
RKV_API rkv_status rkv_get(rkv_map *map, const void *key, size_t key_size, void *buffer,
                           size_t capacity, size_t *value_size);

/**
 * The same, into a buffer from malloc() that is yours to free(). A NUL follows the value, and is
 * not counted. On failure `*value` is NULL.
 */
RKV_API rkv_status rkv_get_alloc(rkv_map *map, const void *key, size_t key_size, void **value,
                                 size_t *value_size);

/** The arguments and the results of one rkv_get(). It comes in arrays, so it never gains a field.
 */
typedef struct rkv_lookup {
    const void *key;
    size_t key_size;
    void *buffer;
    size_t capacity;
    size_t value_size; /**< Set by the call. */
    rkv_status status; /**< Set by the call. */
} rkv_lookup;

/**
 * Does an rkv_get() for each of `count` lookups, faster, as it overlaps their cache misses. Each
 * takes effect at an instant of its own. Gives RKV_OK if every status is RKV_OK, RKV_NOT_FOUND or
 * RKV_BUFFER_TOO_SMALL, and otherwise the first that is not.
 */
RKV_API rkv_status rkv_get_many(rkv_map *map, rkv_lookup *lookups, size_t count);

/** Sets the value of `key`, which may be new. */
RKV_API rkv_status rkv_put(rkv_map *map, const void *key, size_t key_size, const void *value,
                           size_t value_size);

/**
 * Removes `key`, or gives RKV_NOT_FOUND. It works in a full store too. But it frees nothing that an
 * open snapshot, scan or transaction sees, so under one, a long run of deletes may give RKV_FULL.
 */
RKV_API rkv_status rkv_delete(rkv_map *map, const void *key, size_t key_size);

/** Adds `key`, or gives RKV_EXISTS. */
RKV_API rkv_status rkv_put_if_absent(rkv_map *map, const void *key, size_t key_size,
                                     const void *value, size_t value_size);

/** Sets `key` if its value is `expected`. Gives RKV_CONFLICT if not, or RKV_NOT_FOUND. */
RKV_API rkv_status rkv_compare_and_swap(rkv_map *map, const void *key, size_t key_size,
                                        const void *expected, size_t expected_size,
                                        const void *value, size_t value_size);

/** Removes `key` if its value is `expected`. Gives RKV_CONFLICT if not, or RKV_NOT_FOUND. */
RKV_API rkv_status rkv_compare_and_delete(rkv_map *map, const void *key, size_t key_size,
                                          const void *expected, size_t expected_size);

/**
 * Adds `delta` to a value that is a decimal number in text, such as "-12"; an absent key counts as
 * 0. It is lock-free, and keeps the record's deadline. `result` gets the sum, and may be NULL.
 *
 * @retval RKV_INVALID  The value is no such number. Nothing has changed.
 * @retval RKV_TOO_BIG  The value or the sum does not fit 64 bits. Nothing has changed.
 */
RKV_API rkv_status rkv_increment(rkv_map *map, const void *key, size_t key_size, int64_t delta,
                                 int64_t *result);

/**
 * Removes a skiplist's keys in [from, to) at one instant, under a crash too. A NULL bound is open.
 * It is a commit that never conflicts, and needs no memory for the keys. Until it has ended the
 * file needs room for each key and about 90 bytes more, so in a full store take a thousand or so at
 * a time.
 */
RKV_API rkv_status rkv_delete_range(rkv_map *map, const void *from, size_t from_size,
                                    const void *to, size_t to_size);

/** Return false to stop. The pointers are valid during the call, and may be unaligned. */
typedef bool rkv_visitor(void *context, const void *key, size_t key_size, const void *value,
                         size_t value_size);

/**
 * Visits the keys in [from, to) as they stood at one instant, in byte order for a skiplist. A NULL
 * bound is open; a hash map takes only NULL bounds, and gives RKV_WRONG_KIND for others. The
 * visitor may take as long as it likes, but must return.
 */
RKV_API rkv_status rkv_scan(rkv_map *map, const void *from, size_t from_size, const void *to,
                            size_t to_size, rkv_visitor *visit, void *context);

/* ---- Expiry ---- */

/*
 * A record may have a deadline. From then on it is absent for every read, write, scan and count. A
 * snapshot or a transaction judges by the time at which it began. The timer removes such records,
 * as do rkv_sync() where there is no timer and, for a moment, rkv_close(). So does a write that
 * finds the store full, which also waits up to a second for more to expire. In a full store those
 * that a snapshot sees stay until it ends.
 *
 * A write that has found a record just before its deadline may replace it just after, unless
 * another write comes first. A transaction that has read a record and writes its key conflicts if
 * it has expired meanwhile. One that has only read it conflicts once the record is removed.
 *
 * A deadline is a time on the system's wall clock, so it holds while the store is closed. If that
 * clock jumps forward, records expire early. If it jumps back they live longer, and one that had
 * expired but was not yet removed is there again.
 */

#define RKV_FOREVER UINT64_MAX /**< The lifetime of a record with no deadline. */

/** The record is absent once `lifetime_ms` have passed. A plain put of its key clears the deadline.
 */
RKV_API rkv_status rkv_put_expiring(rkv_map *map, const void *key, size_t key_size,
                                    const void *value, size_t value_size, uint64_t lifetime_ms);

/** Gives what is left of a record's lifetime, which is at least 1, or RKV_NOT_FOUND. */
RKV_API rkv_status rkv_get_lifetime(rkv_map *map, const void *key, size_t key_size,
                                    uint64_t *lifetime_ms);

/** Gives a record a new lifetime from now, or gives RKV_NOT_FOUND. It writes the value anew. */
RKV_API rkv_status rkv_set_lifetime(rkv_map *map, const void *key, size_t key_size,
                                    uint64_t lifetime_ms);

/* ---- Snapshots and cursors ---- */

/** Bytes in the file, valid until their snapshot ends. They may be unaligned. Never write them. */
typedef struct rkv_bytes {
    const void *data;
    size_t size;
} rkv_bytes;

/**
 * Fixes a view of all maps as they are now, in constant time. Any number of threads may use it at
 * once. It keeps only the records that it can see from being reclaimed. A full store has room for a
 * thousand snapshots, scans and transactions at once.
 */
RKV_API rkv_status rkv_snapshot_begin(rkv_store *store, rkv_snapshot **snapshot);

/** Ends it. If one of its cursors is open it gives RKV_BUSY instead. */
RKV_API rkv_status rkv_snapshot_end(rkv_snapshot *snapshot);

/** A get without a copy. Gives RKV_NO_MAP if the map did not exist when the snapshot began. */
RKV_API rkv_status rkv_snapshot_get(rkv_snapshot *snapshot, rkv_map *map, const void *key,
                                    size_t key_size, rkv_bytes *value);

/** rkv_map_list() at the snapshot's instant. */
RKV_API rkv_status rkv_snapshot_maps(rkv_snapshot *snapshot, rkv_map_visitor *visit, void *context);

/** Opens a cursor, for one thread at a time. It starts on no record. */
RKV_API rkv_status rkv_cursor_open(rkv_snapshot *snapshot, rkv_map *map, rkv_cursor **cursor);
RKV_API void rkv_cursor_close(rkv_cursor *cursor);

/** Confines a skiplist's cursor to the keys that start with `prefix`, and puts it on no record. */
RKV_API rkv_status rkv_cursor_prefix(rkv_cursor *cursor, const void *prefix, size_t prefix_size);

/**
 * Each of these moves the cursor and gives the record there; `key` and `value` may be NULL. If
 * there is none it gives RKV_NOT_FOUND and leaves the cursor past that end, from where a step the
 * other way comes back. From no record, next is first and previous is last. Seek finds the first
 * key at or after `target`. A hash map has only first and next: the rest give RKV_WRONG_KIND.
 */
RKV_API rkv_status rkv_cursor_first(rkv_cursor *cursor, rkv_bytes *key, rkv_bytes *value);
RKV_API rkv_status rkv_cursor_last(rkv_cursor *cursor, rkv_bytes *key, rkv_bytes *value);
RKV_API rkv_status rkv_cursor_next(rkv_cursor *cursor, rkv_bytes *key, rkv_bytes *value);
RKV_API rkv_status rkv_cursor_previous(rkv_cursor *cursor, rkv_bytes *key, rkv_bytes *value);
RKV_API rkv_status rkv_cursor_seek(rkv_cursor *cursor, const void *target, size_t target_size,
                                   rkv_bytes *key, rkv_bytes *value);

/**
 * What was left of the lifetime of the cursor's record when its snapshot or transaction began.
 * Gives RKV_NOT_FOUND if it is on no record.
 */
RKV_API rkv_status rkv_cursor_lifetime(rkv_cursor *cursor, uint64_t *lifetime_ms);

/* ---- Transactions ---- */

/**
 * Begins a serializable transaction over the maps of one store, for one thread at a time. It reads
 * one snapshot and its own writes, which nobody else sees until the commit. Past a mebibyte they
 * wait in the file, not in memory. A call that fails leaves it open and unchanged.
 */
RKV_API rkv_status rkv_txn_begin(rkv_store *store, rkv_txn **txn);

/**
 * Begins a child, which sees its parent's writes. rkv_txn_commit() hands the child's writes to its
 * parent, and rkv_txn_abort() discards them. What it has read counts as read either way. Until then
 * the parent and its cursors give RKV_BUSY, and aborting the parent ends the child too.
 */
RKV_API rkv_status rkv_txn_begin_nested(rkv_txn *parent, rkv_txn **child);

/* These do what the calls without "txn" do. Finding a key absent is a read too. Lifetimes count
 * from the call that sets them, and are read as they stood when the transaction began. */
RKV_API rkv_status rkv_txn_get(rkv_txn *txn, rkv_map *map, const void *key, size_t key_size,
                               void *buffer, size_t capacity, size_t *value_size);
RKV_API rkv_status rkv_txn_get_alloc(rkv_txn *txn, rkv_map *map, const void *key, size_t key_size,
                                     void **value, size_t *value_size);
RKV_API rkv_status rkv_txn_put(rkv_txn *txn, rkv_map *map, const void *key, size_t key_size,
                               const void *value, size_t value_size);
RKV_API rkv_status rkv_txn_put_if_absent(rkv_txn *txn, rkv_map *map, const void *key,
                                         size_t key_size, const void *value, size_t value_size);
RKV_API rkv_status rkv_txn_put_expiring(rkv_txn *txn, rkv_map *map, const void *key,
                                        size_t key_size, const void *value, size_t value_size,
                                        uint64_t lifetime_ms);
RKV_API rkv_status rkv_txn_get_lifetime(rkv_txn *txn, rkv_map *map, const void *key,
                                        size_t key_size, uint64_t *lifetime_ms);
RKV_API rkv_status rkv_txn_set_lifetime(rkv_txn *txn, rkv_map *map, const void *key,
                                        size_t key_size, uint64_t lifetime_ms);

/**
 * A get without a copy. The bytes are valid until the outermost transaction ends. Those of its own
 * write last only until that is replaced or discarded, and may be passed to the call that does so.
 */
RKV_API rkv_status rkv_txn_get_bytes(rkv_txn *txn, rkv_map *map, const void *key, size_t key_size,
                                     rkv_bytes *value);

/** Does not read the key, so it gives RKV_OK for an absent one too. */
RKV_API rkv_status rkv_txn_delete(rkv_txn *txn, rkv_map *map, const void *key, size_t key_size);

/**
 * Opens a cursor on the transaction's snapshot and its own writes, later ones too, for either kind
 * of map. The rkv_cursor_* calls move and close it, and its bytes last as those above do. If its
 * record is deleted, it keeps its place. What it has passed over is a read, with the gaps between
 * the keys. Once the transaction has ended it gives RKV_INVALID, and must still be closed.
 */
RKV_API rkv_status rkv_txn_cursor_open(rkv_txn *txn, rkv_map *map, rkv_cursor **cursor);

/* These do what the rkv_map_* calls do, but others see the change only once the transaction has
 * committed, together with its writes. Such a commit may wait, as making a map may. A map that was
 * made after the transaction began is not found, but may be opened and used: it reads as empty. */
RKV_API rkv_status rkv_txn_map_open(rkv_txn *txn, const char *name, rkv_kind kind, rkv_map **map);
RKV_API rkv_status rkv_txn_map_find(rkv_txn *txn, const char *name, rkv_kind *kind, rkv_map **map);
RKV_API rkv_status rkv_txn_map_clear(rkv_txn *txn, rkv_map *map);
RKV_API rkv_status rkv_txn_map_drop(rkv_txn *txn, rkv_map *map);

/**
 * Applies all of the writes at one instant, or none, and ends the transaction either way.
 *
 * Commits on different keys run in parallel, and readers never wait for one. A write to a key that
 * a commit is busy with lets it go first while it moves, and overtakes it once it stands still: for
 * a millisecond, or longer if it is large, and twice as long each time that it has been overtaken.
 * In a full store, a transaction that only deletes still commits, if it is of a hundred or so keys
 * of up to 1 KiB each, or of fewer that are longer.
 *
 * @retval RKV_CONFLICT  Something that it read has changed, and nothing was written: run it again.
 *                       The removal of an expired record is a change too.
 *                       One that only reads or only writes never gets this.
 * @retval RKV_BUSY      It has an open child. Both stay open.
 */
RKV_API rkv_status rkv_txn_commit(rkv_txn *txn);

/** Ends the transaction, and writes nothing. NULL is ignored. */
RKV_API void rkv_txn_abort(rkv_txn *txn);

/** Return RKV_OK to commit. It may run many times, and must not end the transaction. */
typedef rkv_status rkv_txn_body(rkv_txn *txn, void *context);

/**
 * Runs `body` in new transactions until one commits, or `body` or the commit fails otherwise.
 *
 * It does not starve. After several conflicts it takes priority for one run: writes to what it
 * last read wait until it ends. If its body takes twice the time of its quickest run, and at least
 * 2 ms, they go ahead. That time grows whenever it was not enough.
 */
RKV_API rkv_status rkv_txn_run(rkv_store *store, rkv_txn_body *body, void *context);

/* ---- Whole files ---- */

/*
 * Of `options`, which may be NULL, these use the progress callback, and a new file's `max_size` and
 * `mode`. A copy is at no time open to anyone whom its source keeps out, unless its file system has
 * no permissions. It gets the source's group and ACL, or else fewer rights.
 */

/** Told of each fault, in a line of text that is valid during the call. */
typedef void rkv_reporter(void *context, const char *message);

/** Start from RKV_REPORT_INIT. */
typedef struct rkv_report {
    uint32_t size;
    rkv_recovery recovery; /**< What opening the file will do. */
    bool in_use;           /**< Other handles had it open, so the check was the lesser one. */
    uint64_t maps;
    uint64_t records;       /**< That are intact. A check counts expired ones too. */
    uint64_t faults;        /**< The number of calls to `reporter`. */
    rkv_reporter *reporter; /**< Yours to set, or NULL. */
    void *reporter_context;
} rkv_report;

/* clang-format off */
#define RKV_REPORT_INIT {sizeof(rkv_report), RKV_RECOVERY_NONE, false, 0, 0, 0, NULL, NULL}
/* clang-format on */

/**
 * Verifies every record, index and allocator list of the store at `path`, and that no block is
 * leaked. It changes nothing: a crashed file is checked as recovery would leave it. `report` may be
 * NULL. Gives RKV_CORRUPT if there is a fault. Openers wait until it has ended.
 *
 * If the store is in use, it keeps nobody waiting, and verifies only the records of one snapshot
 * and the paths to them. With `exclusive` it gives RKV_BUSY instead.
 */
RKV_API rkv_status rkv_check(const char *path, const rkv_options *options, rkv_report *report);

/**
 * Copies every intact record of a damaged store to a new one, and reports what it could not save.
 * It needs neither header nor index, and only reads `path`. Records whose map has lost its name go
 * to a map named "lost+found-N". Gives RKV_OK if the new store was made, whatever was lost,
 * RKV_EXISTS if `new_path` is taken, and RKV_BUSY if the store is in use.
 */
RKV_API rkv_status rkv_salvage(const char *path, const char *new_path, const rkv_options *options,
                               rkv_report *report);

/**
 * Writes one instant of the store, which others may go on writing, to a new, compact store. That
 * appears whole and durable or not at all, though on a file system without hard links a crash may
 * leave an empty file. Gives RKV_EXISTS if `new_path` is taken.
 */
RKV_API rkv_status rkv_backup(rkv_store *store, const char *new_path, const rkv_options *options);

/**
 * Replaces the store at `path` by a copy without its free space, so it needs room for both. A crash
 * leaves the one or the other. The permissions stay, whatever `mode` says. It opens the store as
 * `exclusive`.
 */
RKV_API rkv_status rkv_compact(const char *path, const rkv_options *options);

#ifdef __cplusplus
}
#endif

#endif
