/*
 * What the store keeps in its heap, apart from the indexes. docs/format.md accounts for each byte.
 *
 * A record is a chain of immutable "versions", newest first. Times are readings of one store-wide
 * clock, and a version is "visible at t" if born <= t < died. The "digest" of a set of versions is
 * the sum of their checksums, tombstones left out.
 *
 * Nothing here holds an address: blocks are named by pptr or by their offset in the file.
 */
#ifndef KV_BASE_FORMAT_H
#define KV_BASE_FORMAT_H

#include <ralloc/engine.h>
#include <ralloc/pptr.h>

#include <stdalign.h>

enum {
    STORE_MAGIC = 0x31766b72, /* "rkv1" */
    STORE_FORMAT = 2,
    FORMAT_WITH_JOURNAL = 2,
    INDEX_LAYOUT = 1,
    STORE_PROTOCOL = 2, /* of sharing: all that handles must agree on, and no closed file keeps */
    CATALOG_ROOT = 0,   /* the ralloc root that leads to everything */
    CATALOG_MAP = 0,    /* the map id of the catalog */
    LINE = 64,
    SECTOR = 512,
};

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "the format is little-endian");
_Static_assert(sizeof(void *) == 8 && ATOMIC_LLONG_LOCK_FREE == 2, "64-bit atomics are needed");

/* Stamps are sealed. Real times lie below NEVER. */
#define NEVER   (UINT64_C(1) << 54) /* `died` of a newest version */
#define PENDING (UINT64_C(1) << 55) /* `born` not yet known; a commit adds its offset */

enum {
    VERSION_TOMBSTONE = 1,
    VERSION_HAS_INDEX = 2, /* the catalog's record of a map: a link lies at INDEX_LINK_OFFSET */
    VERSION_MOVED = 4,   /* a copy of the version before, which every open transaction could see */
    VERSION_EXPIRES = 8, /* a deadline of as many bytes follows the value, and counts in its size */
    VERSION_ALIGNMENT = 32, /* so the first three words reach the disk together */
    INDEX_LINK_OFFSET = 56,
};

struct version {
    _Atomic uint64_t checksum; /* of all from `map` on; written last, cleared before the free */
    _Atomic uint64_t born;
    _Atomic uint64_t died;
    pptr previous; /* may dangle once no snapshot is older than `born` */
    uint32_t map;
    uint32_t value_size;
    uint16_t key_size;
    uint16_t flags;
    uint8_t bytes[]; /* the key, then the value */
};

#define VERSION_HEADER offsetof(struct version, bytes)
_Static_assert(VERSION_HEADER == 44, "version layout");

enum commit_state {
    COMMIT_LINKING = 1,
    COMMIT_LINKED,
    COMMIT_DONE,
    COMMIT_ABORTED
};

/* A transaction on its way in. Recovery reads only `state`. */
struct commit {
    _Atomic uint64_t state; /* sealed */
    _Atomic uint64_t born;  /* 0 until it is linked; no other commit or snapshot has this time */
    _Atomic uint64_t progress;
    uint64_t incarnation; /* the shared one, so that damage is never taken for a commit */
    uint32_t patience;    /* microseconds that it may stand still before a writer overtakes it */
    uint32_t write_count;
    uint32_t is_guarded; /* `reads` is its coverage, and its owner has checked them: txn/guard.h */
    uint32_t is_closing; /* see records/closing.h */
    uint64_t catalog_changes;
    uint64_t reads_size;
    uint8_t reads[]; /* packed reads; then struct commit_write */
};

_Static_assert(sizeof(struct commit) == LINE, "commit layout");

struct checkpoint_slot {
    alignas(SECTOR) uint64_t time;
    uint64_t digest; /* of what is visible at `time` */
    uint64_t checksum;
    uint64_t position; /* in the journal, of the first frame after `time` */
};

enum {
    JOURNAL_SEGMENTS = 31,
    SEGMENT_UNIT = 65536,
    FRAME_ALIGNMENT = 64,
};

/* A block of the heap that holds one stretch of the journal. Both words are sealed. */
struct segment_entry {
    _Atomic uint64_t place; /* its offset above 24 bits of size, both in units; or 0 */
    _Atomic uint64_t start; /* the position of its first byte, over FRAME_ALIGNMENT */
};

struct journal_table {
    alignas(SECTOR) struct segment_entry segments[JOURNAL_SEGMENTS];
    _Atomic uint64_t key;       /* sealed; random, and new whenever the journal has been empty */
    _Atomic uint64_t confirmed; /* sealed: the end of a frame that is durable, or 0 (J6) */
};

/* A frame is this, the offset of each version that has died, and each that was born. */
struct frame_header {
    uint64_t checksum; /* of all the rest, under the journal's key */
    uint64_t position;
    uint64_t size;     /* without the padding up to FRAME_ALIGNMENT */
    uint64_t previous; /* the time of the flush before */
    uint64_t time;
    uint64_t digest; /* of what is visible at `time` */
    uint32_t deaths;
    uint32_t thread_digests; /* how many were in use */
};

/* The version's key and value follow, with no padding. */
struct __attribute__((packed)) frame_birth {
    uint64_t offset;
    uint64_t checksum;
    uint32_t map;
    uint32_t value_size;
    uint16_t key_size;
    uint16_t flags;
};

_Static_assert(sizeof(struct journal_table) == SECTOR, "journal layout");
_Static_assert(sizeof(struct frame_header) == 56 && sizeof(struct frame_birth) == 28,
               "frame layout");

/* What one thread's writes have done to the digest of the live records. */
struct thread_digest {
    alignas(LINE) _Atomic uint64_t sum;
    _Atomic uint64_t after;   /* what `digest` will be if the attempt succeeds */
    _Atomic uint64_t attempt; /* offset of a version, or of a commit plus ATTEMPT_COMMIT, or 0 */
    _Atomic uint64_t owner;   /* a handle slot, below its thread's number; or 0 (T4) */
    _Atomic uint64_t frame;   /* the journal's key plus the end of the last frame (T3) */
};

enum {
    ATTEMPT_COMMIT = 1,
    ATTEMPT_DRAFT = 2, /* only in an epoch slot: the version is not yet fit to link */
};

/* A list of chunks of retired blocks, by offset. */
struct queue {
    uint64_t head;
    uint64_t tail;
};

/* What an epoch slot's writes have changed since a flush: see durability/changes.h. */
struct change_log {
    _Atomic uint64_t newest; /* the offset of a chunk, or 0 */
    uint64_t bytes;          /* that a frame of it would take at most, or CHANGES_LOST */
};

/* What a call needs while it runs. Only its holder writes it, or else its holder's reaper. */
struct epoch_slot {
    alignas(LINE) _Atomic uint64_t state;
    _Atomic uint64_t sums[2]; /* changes to the digest, by the low bit of `born` */
    _Atomic uint64_t writes;
    _Atomic uint64_t retired_bytes; /* of blocks that are not yet free */
    uint64_t open;                  /* the chunk being filled */
    uint32_t open_bytes;            /* retired since reclaiming last ran, up to a limit */
    uint32_t backlog;               /* chunks filled since then */
    uint64_t intent;                /* the write under way, as a thread digest's attempt names it */
    alignas(LINE) uint64_t old;     /* the version that it replaces, or 0 */
    uint64_t due;                   /* the total of `sums` once it has succeeded */
    struct queue pinned;            /* a snapshot may see them */
    struct queue waiting;           /* a running call may hold them */
    struct queue held;              /* a flush sees them */

    alignas(LINE) struct change_log changes[2]; /* by the low bit of `born` */
    uint64_t counted; /* the version whose write `counts_due` includes, or 0 */
    uint64_t counts_due[2];
};

_Static_assert(sizeof(struct epoch_slot) == 3 * LINE, "epoch slot layout");

enum {
    SNAPSHOT_GROUP_LEVELS = 3
};

/* A snapshot's published time. */
struct snapshot_slot {
    alignas(LINE) _Atomic uint64_t state;
    _Atomic uint32_t number;                          /* its place in the table, once it is taken */
    _Atomic uint32_t occupied[SNAPSHOT_GROUP_LEVELS]; /* of the groups that start here (P3) */
    _Atomic uint64_t began_ms;
    _Atomic uint64_t handle_slot; /* of the handle that has it, or 0 */
    _Atomic uint64_t drafts;      /* a transaction's list of chunks that name its drafts, or 0 */
    _Atomic uint64_t draft_bytes;
};

enum {
    TABLE_BLOCKS = 15,
    HEADER_EPOCH_SLOTS = 80,
    HEADER_SNAPSHOT_SLOTS = 64,
    TABLE_EXTENDERS = 16,
    HEADER_THREAD_DIGESTS = 256,
};

/* The rest of an array whose first entries are in the header. Block k is 64 KiB << k long. */
struct table {
    _Atomic uint64_t used;
    pptr blocks[TABLE_BLOCKS];
};

/* When the records of each superblock expire: see base/deadlines.h. */
struct deadline_table {
    _Atomic uint64_t earliest; /* a note for the whole store */
    _Atomic uint64_t is_lost;  /* not 0 if records may have deadlines that no note covers */
    pptr blocks[TABLE_BLOCKS]; /* of notes, as long as a table's; 0 until one is needed */
};

enum {
    COMMIT_GUARDS = 6,
    PRIORITY_MAPS = 8,
    PRIORITY_WORDS = 64,
};

/* The one transaction that writers give way to: see records/priority.h. */
struct priority {
    alignas(LINE) _Atomic uint64_t holder; /* a number that no other has had, or 0 */
    _Atomic uint64_t lease_ns;
    alignas(LINE) _Atomic uint64_t progress;
    _Atomic uint64_t claim[1 + 3 * PRIORITY_MAPS + PRIORITY_WORDS]; /* a struct claim */
};

/* What all threads of all handles share. A first open starts it from zero. */
struct shared {
    alignas(LINE) _Atomic uint64_t clock; /* a snapshot or commit adds 2, a flush 1 */
    _Atomic uint64_t open_snapshots;
    _Atomic uint64_t guards[COMMIT_GUARDS]; /* offsets of commits, or 0 */

    alignas(LINE) _Atomic uint64_t epoch;

    alignas(LINE) _Atomic uint64_t catalog_changes;
    _Atomic uint64_t closing; /* marks of names: see records/closing.h */
    _Atomic uint64_t durable; /* the time of the last flush that has ended */
    uint64_t incarnation;     /* random */
    uint64_t opened_at;       /* the clock at the first open */

    /* Under the catalog's lock. */
    alignas(LINE) _Atomic uint64_t catalog_held; /* 1 from taking it to letting it go */
    uint64_t catalog_abandoned;                  /* 1 once a holder has died */
    uint64_t collection_took_ms;
    uint64_t collection_ms;         /* when the last one ended, or was put off */
    uint64_t next_map;              /* 0 until the catalog first changes */
    _Atomic uint64_t expiry_passes; /* that have begun */
    _Atomic uint64_t expiring;      /* the handle slot that is in one, or 0 */

    alignas(LINE) _Atomic uint64_t splicing; /* the handle slot that has the right to, or 0 */
    _Atomic uint64_t has_graveyards;

    struct priority priority;

    /* Written under the flush lock. */
    alignas(LINE) _Atomic uint64_t flush_ms; /* when the last one ended */
    _Atomic uint64_t flush_took_ns;
    _Atomic uint32_t turns;  /* how often the lock was let go */
    uint64_t expected;       /* how many writes the next one may have to cover */
    uint64_t begun;          /* the time of the latest one */
    uint64_t base_digest;    /* at the open */
    uint64_t sums[2];        /* the epoch slots' sums, as the last flush of each parity saw them */
    uint64_t durable_digest; /* of what is visible at `durable` */
    _Atomic uint64_t writes; /* the epoch slots' writes that `durable` covers */
    _Atomic uint64_t is_upgraded; /* 1 once a writer has seen to the format */
    uint64_t journal_head;        /* the position of the next frame */
    uint64_t journal_blank;       /* blocks from this position on may never have been written */
    uint64_t slot;                /* which of the two holds the last checkpoint */
    uint64_t checkpoint_ms;       /* when that ended */
    struct {
        _Atomic uint64_t time; /* or 0 if none is wanted */
        uint64_t digest;
        uint64_t position;
        _Atomic uint64_t synced; /* `time`, once the file is; written under the checkpoint lock */
    } next_checkpoint;

    alignas(LINE) _Atomic uint64_t extenders[TABLE_EXTENDERS]; /* who is adding to a table */
    struct table epoch_slot_table;
    struct table snapshot_slot_table;
    struct epoch_slot epoch_slots[HEADER_EPOCH_SLOTS];
};

/* The store's part of the file's header. */
struct store_header {
    uint64_t seed;
    uint32_t index_layout;
    uint32_t unused;
    uint64_t checksum;

    struct checkpoint_slot slots[2];

    /* Both are sealed, and count as true unless they hold 0. */
    alignas(SECTOR) _Atomic uint64_t rebuilding; /* the indexes and thread digests mean nothing */
    _Atomic uint64_t dropped_maps; /* some map may have lost its name, and wait to be emptied */
    alignas(LINE) struct table digest_table;
    struct deadline_table deadlines; /* all zeros in format 1 */

    struct journal_table journal; /* means nothing in format 1 */

    alignas(SECTOR) struct shared shared;

    alignas(4096) struct thread_digest thread_digests[HEADER_THREAD_DIGESTS];
    struct snapshot_slot snapshot_slots[HEADER_SNAPSHOT_SLOTS]; /* part of what is shared */
};

_Static_assert(offsetof(struct store_header, slots) == 512, "header layout");
_Static_assert(offsetof(struct store_header, rebuilding) == 1536, "header layout");
_Static_assert(offsetof(struct store_header, digest_table) == 1600, "header layout");
_Static_assert(offsetof(struct store_header, deadlines) == 1728, "header layout");
_Static_assert(offsetof(struct store_header, journal) == 2048, "header layout");
_Static_assert(offsetof(struct store_header, shared) == 2560, "header layout");
_Static_assert(offsetof(struct store_header, thread_digests) == 20480, "header layout");
_Static_assert(sizeof(struct store_header) <= RALLOC_ENGINE_HEADER_SIZE, "header layout");

#endif
