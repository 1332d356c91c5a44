/* One store with a past, in each of the states in which an open can find it. */
#ifndef TESTS_FAULTS_SPECIMEN_H
#define TESTS_FAULTS_SPECIMEN_H

#include "image.h"
#include "subject.h"

enum ending {
    CLOSED,
    KILLED,
    TORN, /* by a power cut, so that only the heap scan recovers it */
    ENDINGS
};

enum {
    FEW_KEYS = 72,   /* a map: one leaf of a hash map, and two of a skiplist */
    MANY_KEYS = 400, /* a branch, hints above the bottom level, and a value of its own superblock */
};

extern const char *const ending_names[ENDINGS];

struct specimen {
    bool syncs_often; /* The caller may set this, to leave frames in the journal. */
    struct image images[ENDINGS];
    struct model synced; /* at the last checkpoint before the end */
    struct model latest; /* no key has had a third value since `synced` */
};

/* The sample stores were made by this, so the writes that it makes may not change. */
void specimen_make(struct specimen *specimen, uint32_t keys);
void specimen_free(struct specimen *specimen);

static inline const struct model *specimen_model(const struct specimen *specimen,
                                                 enum ending ending)
{
    return ending == TORN ? &specimen->synced : &specimen->latest;
}

/* What an open must say of an undamaged image. */
static inline rkv_recovery recovery_after(enum ending ending)
{
    return ending == CLOSED   ? RKV_RECOVERY_NONE
           : ending == KILLED ? RKV_RECOVERY_KEPT_ALL
                              : RKV_RECOVERY_CHECKPOINT;
}

/* Overwrites, deletes, inserts enough to replace leaves, and commits, in both maps. */
void subject_exercise(struct subject *subject, uint64_t seed);

#endif
