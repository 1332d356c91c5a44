/*
 * A trial is one life in which a "victim" process is killed in the middle of a scene. The first
 * process survives it. It writes on, reclaims and syncs, and what a kill or a power cut would then
 * leave is judged. At last it closes, and a first open must leave the file without a leak.
 *
 * A "step" is a store to the file, a fence, a sync, or a change to a lock or to the file's length.
 * A death anywhere between two of them leaves the same.
 */
#ifndef TESTS_CRASH_TRIAL_H
#define TESTS_CRASH_TRIAL_H

#include "script.h"

/* Writers. Each starts with keys 0 to FIRST_KEYS - 1, and there is a hot key. */
enum {
    SURVIVOR,
    VICTIM,
    FIRST_KEYS = 6,
};

/* The victim's handle, which its writer uses. The survivor's is `store`. */
extern rkv_store *victim;

struct scene {
    const char *name;
    void (*act)(void);     /* what the victim dies in */
    void (*prepare)(void); /* what it does before, or NULL */
    void (*follow)(void);  /* what the survivor does first once it has reaped, or NULL */
    uint32_t rounds;       /* if set, it acts so many times, and dies in the longest */
    uint32_t most_steps;   /* if set, it dies in the first so many */
    uint64_t max_size;     /* if set, of the file */
    bool watched;          /* the survivor holds a snapshot from before all that */
    bool alone;            /* the survivor opens its handle only after the death */
    bool resumable;        /* a first open may be quick */
};

/* Which round the victim is in. */
extern uint32_t scene_round;

enum {
    NEVER_DIES = INT32_MAX
};

enum sequel {
    REAP_FIRST,
    OVERWRITE_FIRST, /* the victim's keys */
    REAPER_DIES,     /* a third process */
    REAPER_IS_OVERTAKEN,
};

struct trial {
    const struct scene *scene;
    enum storage storage;
    uint32_t round;
    uint32_t step; /* before which the victim dies; with too few it dies after its last */
    enum sequel sequel;
    uint32_t reaper_step;
    bool rehearsal; /* it ends once all is reaped */
};

struct outcome {
    uint32_t longest_round;
    uint32_t steps; /* of that round */
    uint32_t reaper_steps;
    bool took_effect;
};

/* Fails the test if the trial fails. A scene makes the same steps in each. */
struct outcome trial_hold(struct trial chosen);

#endif
