/* Rounds of writes that take a small store's journal through all its states, and the crashes that
 * tell the most about them. */
#ifndef TESTS_CRASH_ROUNDS_H
#define TESTS_CRASH_ROUNDS_H

#include "script.h"

enum {
    ROUND_KEYS = 6,
    MOST_ROUNDS = 100,
    SMALL_STORE = 24 << 16, /* a max_size that keeps the journal short, and images cheap */
};

/* Starts on an empty store of that size. Lives after each call are alike if their scripts are. */
void begin_small_world(enum storage storage, unsigned writers);

/* Opens a store in which a checkpoint holds each writer's ROUND_KEYS, and the journal is empty. */
void open_at_a_checkpoint(void);

/* Replaces and deletes some of them, in blocks that earlier rounds have left. It does not sync. */
void write_round(unsigned writer, uint32_t round);

/* Syncs through `handle`, and counts the milestones. */
void sync_and_count(rkv_store *handle);

/* Whether a crash at this event may leave what one at the last could not. Call it at each. */
bool is_new_step(enum event event);

/* An observer. At a lower RKV_TEST_SCALE it passes over some steps. */
void crash_at_every_step(enum event event);

/* The cuts of that observer, for a sync that is about to end. */
void imagine_cuts_in_a_sync(void);

/* Writes once more, and judges a cut that must replay frames. */
void imagine_replay(void);

#endif
