/*
 * The layout of a heap file; docs/heap-format.md accounts for every byte.
 *
 * The file is an array of superblocks. Superblock 0 is the header. Each superblock has a
 * descriptor in the table of its "zone". Zone 0 is the first 1,024 superblocks, with its table in
 * superblock 1, and each later zone doubles the file. Nothing in the file is an address.
 */
#ifndef RALLOC_FILE_FORMAT_H
#define RALLOC_FILE_FORMAT_H

#include <ralloc/engine.h>

#define FORMAT_MAGIC  "\x89ralloc\n"
#define FORMAT_NUMBER 1

#define UNFINISHED_MAGIC                                                                           \
    "\x89"                                                                                         \
    "making\n" /* see adopt.c */

#define SUPERBLOCK_SHIFT 16
#define SUPERBLOCK_SIZE  (UINT64_C(1) << SUPERBLOCK_SHIFT)
#define MAX_SUPERBLOCKS  (UINT32_C(1) << 24)
#define FIRST_DATA       2U    /* the first superblock that can hold blocks */
#define REGION           1024U /* superblocks whose descriptors fill one superblock */
#define DISTRICT         (128 * REGION)
#define ZONES            15U
#define LISTS            64U

#define GOLDEN UINT64_C(0x9e3779b97f4a7c15) /* 2^64 over the golden ratio: spreads bits upwards */

/* What a superblock holds. Kinds from 1 to CLASS_END - 1 are size classes. */
enum {
    KIND_NONE = 0,
    RESERVE_CLASS = 56, /* from here on they are only for the reserve */
    CLASS_END = 60,
    KIND_LARGE = 0x80,      /* the start of a block of whole superblocks */
    KIND_LARGE_TAIL = 0x81, /* the rest of it */
    KIND_FREE = 0x82,
    KIND_METADATA = 0x83 /* the header or a descriptor table */
};

/* A descriptor's flags. */
enum {
    FLAG_HOLE = 1,      /* in the first of a chunk: it may lack disk space; see holes.c */
    FLAG_EVACUATED = 2, /* see heap/evacuation.c */
};

struct descriptor {
    /* The identity: see descriptor.h. It changes only while the superblock holds no block. */
    _Atomic uint64_t shape;
    _Atomic uint64_t salt;
    _Atomic uint64_t check;

    /* For the head of a size class's span: see heap/spans.h. */
    _Atomic uint64_t anchor;
    _Atomic uint64_t next;

    /* In the first descriptors of a region, for the whole region: see heap/extents.c. */
    _Atomic uint64_t free_bits;
    _Atomic uint64_t hint;

    _Atomic uint64_t flags;
};

/* Only an upgrade changes it. Every later format keeps `magic` and `format` where they are. */
struct label {
    char magic[8];
    uint64_t format; /* sealed */
    uint32_t engine_magic;
    uint32_t engine_format;
    uint32_t reserve; /* superblocks, from FIRST_DATA on */
    uint8_t spare[476];
    uint64_t checksum;
};

/* All sealed. */
struct state {
    _Atomic uint64_t condition; /* a ralloc_condition: what an opener would find now */
    _Atomic uint64_t superblocks;
    _Atomic uint64_t sync_failed;   /* 1: the disk may lack pages that the kernel takes for clean */
    _Atomic uint64_t trimmed;       /* 1: free space may be holes */
    _Atomic uint64_t tables[ZONES]; /* the first superblock of each zone's table, or 0 */
    uint64_t spare[45];
};

struct partial_list {
    _Atomic uint64_t head;      /* sealed: a count of changes above 24 bits of superblock */
    _Atomic uint64_t emptied;   /* about how many listed spans became empty since the last purge */
    _Atomic uint64_t survivors; /* how many spans that purge left */
    uint64_t spare[5];
};

/* Where and when the handles had the file open: see resume.c. */
struct residence {
    _Atomic uint64_t identity;     /* a hash of the boot, the mount and the inode; or 0 */
    _Atomic uint64_t clock_offset; /* nanoseconds from the boot's clock to the wall's */
    _Atomic uint64_t read_at;      /* the access time, or 0 if a read would not show in it */
    _Atomic uint64_t stored_at;    /* the wall's coarse clock, after the last store */
};

/* What the handles that have the file open share: see sharing.h. Zeros in a closed file. */
struct shared_state {
    _Atomic uint64_t length;     /* bytes; its release publishes the tables */
    _Atomic uint64_t sync_error; /* the errno of a sync that failed, or 0 */
    _Atomic uint64_t protocol;   /* of sharing: the allocator's number above the engine's */
    _Atomic uint64_t pmem;       /* 1: flushes make stores durable */
    _Atomic uint64_t dirty;      /* 1: the dirty flag is durable */
    _Atomic uint64_t growing_to; /* bytes; `length`, unless a growth is under way */
    _Atomic uint64_t last_slot;  /* the highest that was ever taken */
    _Atomic uint64_t leaked;     /* about how many bytes, since the last collection */

    _Atomic uint64_t synced_length;
    _Atomic uint64_t purges_begun;
    _Atomic uint64_t purges_ended;
    _Atomic uint64_t roots_set;     /* calls of ralloc_set_root() */
    _Atomic uint64_t roots_durable; /* how many of them are known to be */

    _Atomic uint64_t aside[LISTS];  /* by class: heads of the spans that purges have passed over */
    _Atomic uint64_t parked[LISTS]; /* likewise, of those that are being evacuated */
    _Atomic uint64_t has_leaked;    /* 1: only a collection of the quiet heap lets it be closed */
    _Atomic uint64_t sweeper;   /* the handle slot that is sweeping it, or died doing so; or 0 */
    _Atomic uint64_t evacuator; /* the handle slot that is evacuating superblocks, or 0 */
    _Atomic uint64_t extension_requests; /* a counter to wait on: see extension.h */
    uint64_t padding;

    /* Read by each of an engine's calls, and seldom written. */
    _Atomic uint64_t collector;  /* the handle slot that is collecting beside the others, or 0 */
    _Atomic uint64_t generation; /* of caches: times given up, above times recalled */
    struct residence residence;
};

struct header {
    struct label label;
    struct state state;
    struct partial_list lists[LISTS]; /* by class */
    _Atomic uint64_t hints[MAX_SUPERBLOCKS / DISTRICT];
    struct shared_state shared;
    uint8_t spare[2048 - sizeof(struct shared_state)];
    _Atomic uint64_t roots[RALLOC_ROOTS]; /* sealed offsets, or a sealed 0 */
    _Atomic uint16_t handle_slots[RALLOC_HANDLE_SLOTS];
    uint8_t engine_header[RALLOC_ENGINE_HEADER_SIZE];
};

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "the format is little-endian");
_Static_assert(sizeof(void *) == 8 && ATOMIC_LLONG_LOCK_FREE == 2, "a 64-bit machine is needed");
_Static_assert(sizeof(struct descriptor) * REGION == SUPERBLOCK_SIZE, "a descriptor is one line");
_Static_assert(sizeof(struct label) == 512 && sizeof(struct state) == 512, "one sector each");
_Static_assert(offsetof(struct header, hints) == 5120, "format 1");
_Static_assert(offsetof(struct header, shared) == 6144, "format 1");
_Static_assert(offsetof(struct header, roots) == 8192, "format 1");
_Static_assert(offsetof(struct header, engine_header) == RALLOC_ENGINE_HEADER_OFFSET, "format 1");
_Static_assert(sizeof(struct header) == SUPERBLOCK_SIZE, "the header is one superblock");
_Static_assert(SUPERBLOCK_SIZE *MAX_SUPERBLOCKS == RALLOC_MAX_SIZE, "24 bits name a superblock");

static inline uint64_t bytes_in(uint32_t superblocks)
{
    return (uint64_t)superblocks << SUPERBLOCK_SHIFT;
}

static inline uint32_t superblock_of(uint64_t offset)
{
    return (uint32_t)(offset >> SUPERBLOCK_SHIFT);
}

static inline unsigned zone_of(uint32_t superblock)
{
    return (unsigned)(31 ^ __builtin_clz(superblock / (REGION / 2) | 1));
}

static inline uint32_t zone_end(unsigned zone)
{
    return REGION << zone;
}

static inline uint32_t zone_start(unsigned zone)
{
    return zone == 0 ? 0 : zone_end(zone - 1);
}

/* In superblocks. */
static inline uint32_t table_length(unsigned zone)
{
    return (zone_end(zone) - zone_start(zone)) / REGION;
}

/* For words that carry their own checks, or that some other access orders. */

static inline uint64_t peek(const _Atomic uint64_t *word)
{
    return atomic_load_explicit(word, memory_order_relaxed);
}

static inline void poke(_Atomic uint64_t *word, uint64_t value)
{
    atomic_store_explicit(word, value, memory_order_relaxed);
}

/* Spares the page a write-back if the word is right already. */
static inline void amend(_Atomic uint64_t *word, uint64_t value)
{
    if (peek(word) != value)
        poke(word, value);
}

/* Memory order: a load that sees the value sees what came before it, as in known_length_of().
 * Persist order: none, as no such word outlives a crash. */
static inline void raise_to(_Atomic uint64_t *word, uint64_t value)
{
    uint64_t seen = atomic_load(word);
    while (seen < value && !atomic_compare_exchange_weak(word, &seen, value)) {
    }
}

#endif
