/* A file's bytes in memory. One taken of an open, idle store is what a kill would leave. */
#ifndef TESTS_FAULTS_IMAGE_H
#define TESTS_FAULTS_IMAGE_H

#include "require.h"

enum {
    LINE = 64,
    SECTOR = 512,
    SUPERBLOCK = 65536,
    THREAD_DIGESTS_OFFSET = 45056,
};

struct image {
    uint8_t *bytes;
    size_t size;
};

struct image image_take(const char *path);
struct image image_copy(struct image image);
void image_free(struct image image);

/* Writes over the file in place, so it needs no more disk space than the result. */
void image_put(struct image image, const char *path);
bool image_matches(struct image image, const char *path);

/* A power cut: every other sector that has changed since `synced` goes back to what it was. */
void image_tear(struct image image, struct image synced);

/* The least that a power cut can lose and so rule out the trace. */
void image_lose_thread_digests(struct image image);

/* The offsets of the lines that hold anything, less most of those that only repeat a pattern. */
struct lines {
    uint32_t offsets[8192];
    size_t count;
};

void image_list_lines(struct image image, struct lines *lines);

#endif
