#include "image.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const uint8_t zeros[SECTOR];

struct image image_take(const char *path)
{
    struct image image;
    image.bytes = file_read(path, &image.size);
    return image;
}

struct image image_copy(struct image image)
{
    uint8_t *bytes = malloc(image.size);
    require(bytes != NULL);
    return (struct image){memcpy(bytes, image.bytes, image.size), image.size};
}

void image_free(struct image image)
{
    free(image.bytes);
}

void image_put(struct image image, const char *path)
{
    const int file = open(path, O_WRONLY | O_CREAT, 0600);
    require(file >= 0 && ftruncate(file, (off_t)image.size) == 0);
    require(write(file, image.bytes, image.size) == (ssize_t)image.size);
    require(close(file) == 0);
}

bool image_matches(struct image image, const char *path)
{
    const struct image found = image_take(path);
    const bool same = found.size == image.size && memcmp(found.bytes, image.bytes, image.size) == 0;
    image_free(found);
    return same;
}

void image_tear(struct image image, struct image synced)
{
    size_t changed = 0;
    for (size_t at = 0; at + SECTOR <= image.size; at += SECTOR) {
        const uint8_t *old = at < synced.size ? synced.bytes + at : zeros;
        if (memcmp(image.bytes + at, old, SECTOR) != 0 && changed++ % 2 == 0)
            memcpy(image.bytes + at, old, SECTOR);
    }
    require(changed > 2);
}

void image_lose_thread_digests(struct image image)
{
    memset(image.bytes + THREAD_DIGESTS_OFFSET, 0, SECTOR);
}

static size_t words_in(const uint8_t *line)
{
    size_t words = 0;
    for (size_t at = 0; at < LINE; at += 8)
        words += memcmp(line + at, zeros, 8) != 0;
    return words;
}

/* Each superblock gives only its first few lines of two sorts: nearly empty ones, such as a free
 * block's, and those that equal the one before, such as unused roots or a long value's. */
void image_list_lines(struct image image, struct lines *lines)
{
    lines->count = 0;
    for (size_t at = 0, sparse = 0, repeated = 0; at + LINE <= image.size; at += LINE) {
        const uint8_t *line = image.bytes + at;
        if (at % SUPERBLOCK == 0)
            sparse = repeated = 0;
        if (words_in(line) == 0)
            continue;
        if (at != 0 && memcmp(line, line - LINE, LINE) == 0
                ? ++repeated > 16
                : at >= 2 * SUPERBLOCK && words_in(line) <= 2 && ++sparse > 12)
            continue;
        require(lines->count < COUNT_OF(lines->offsets));
        lines->offsets[lines->count++] = (uint32_t)at;
    }
}
