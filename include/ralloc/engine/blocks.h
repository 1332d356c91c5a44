/* Finding blocks by their descriptors. */
#ifndef RALLOC_ENGINE_BLOCKS_H
#define RALLOC_ENGINE_BLOCKS_H

#include <ralloc/engine/open.h>

typedef struct ralloc_block {
    uint64_t size; /* 0 if no block starts there */
    uint64_t salt; /* new each time that the block's superblock is carved */
} ralloc_block;

/* What the descriptors say starts at `address`, free or not. Safe for any address, in a crashed or
 * damaged heap too. The whole block lies inside the file. */
RALLOC_API ralloc_block ralloc_inspect(const ralloc_heap *heap, const void *address);

/* Starts to fetch the first `size` bytes at any address, and what ralloc_inspect() reads for it. */
RALLOC_API void ralloc_prefetch(const ralloc_heap *heap, const void *address, size_t size);

/* A salt is 40 random bits and 24 that check them. */
RALLOC_API bool ralloc_is_salt(uint64_t word);

typedef struct ralloc_span {
    uint8_t *start;
    uint64_t offset; /* of `start` in the file */
    uint64_t count;  /* of blocks */
    ralloc_block block;
    uint64_t file_size;
} ralloc_span;

/* Whether the span's block at `address` starts with the link that a listed free block has. */
RALLOC_API bool ralloc_is_free_block(const ralloc_span *span, const void *address);

typedef bool ralloc_span_visitor(void *context, const ralloc_span *span); /* false stops */

/* Visits, in file order, each descriptor that heads a span inside the file, even one that lies
 * inside another span: after a power cut either may be the stale one. */
RALLOC_API void ralloc_scan_spans(const ralloc_heap *heap, ralloc_span_visitor *visit,
                                  void *context);

/* The same for a file too damaged to open. It is only read, and needs no header. A superblock
 * whose descriptor is lost is visited with `count` 0, and `block.size` the bytes up to the end of
 * the file. The file stays mapped until `done`, whose status is returned. */
RALLOC_API ralloc_status ralloc_scavenge(const char *path, const ralloc_engine *engine,
                                         ralloc_span_visitor *visit,
                                         ralloc_status (*done)(void *context), void *context);

#endif
