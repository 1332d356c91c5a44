/* What is left of a damaged store: its intact versions, found without header or index. */
#ifndef KV_FILES_SALVAGED_H
#define KV_FILES_SALVAGED_H

#include "base/progress.h"
#include "base/vector.h"
#include "files/report.h"
#include "files/rescue.h"

struct salvaged {
    /* The caller sets these, and zeroes the rest. */
    struct progress progress;
    rkv_report *report; /* is told of each block that was a record, but is not intact */

    rkv_status status;
    const uint8_t *base;
    uint64_t end;           /* of the bytes that are known to be in the file */
    struct vector versions; /* of pointers */
    struct rescue rescue;
};

/* A visitor for ralloc_scavenge(). `context` is the salvaged records. */
bool salvaged_collect(void *context, const ralloc_span *span);

/* Keeps only the present record of each key, in order of map and key. */
rkv_status salvaged_sift(struct salvaged *salvaged);

void salvaged_free(struct salvaged *salvaged);

/* The `size` bytes at `offset`, or NULL if they may lie outside the file. */
const void *salvaged_at(const struct salvaged *salvaged, uint64_t offset, size_t size);

/* Writes a short, quotable form of `key`. */
void key_describe(struct key key, char text[64]);

#endif
