/* A small store with a checkpoint and three frames after it. */
#ifndef TESTS_FAULTS_JOURNALED_H
#define TESTS_FAULTS_JOURNALED_H

#include "frames.h"
#include "image.h"
#include "subject.h"

/* Keys, by what the frames do to them. */
enum {
    UNTOUCHED,
    REPLACED,          /* by the first frame, and again by the second */
    REPLACED_ONCE,     /* by the second */
    BORN_AND_DELETED,  /* by the first and the second */
    OLD_AND_DELETED,   /* by the second */
    BORN_IN_THE_FIRST, /* and never changed */
    BORN_IN_THE_LAST,
    KEYS,

    FRAMES = 3,
    VALUE_SIZE = 24,
};

/* As a kill leaves the store at its checkpoint, and then after each frame. All keys are in the hash
 * map. */
extern struct journaled {
    struct image images[1 + FRAMES];
    struct model models[1 + FRAMES];
    struct frames frames;
} journaled;

/* These suit cmocka's setup and teardown. */
int journaled_make(void **state);
int journaled_free(void **state);

/* A copy of the last image that only a replay recovers. */
struct image journaled_torn(void);

/* Flips a bit of that byte in place. */
struct image flipped(struct image image, size_t offset);

#endif
