/*
 * Sharing a file. Its handles keep what they share in the header's "shared state", and each has a
 * "handle slot": a number, a word in the header and a lock byte.
 *
 *   SH1 The first handle works on shared state of its own, and copies it to the header when it
 *       admits others. The last zeroes it. So what a crash leaves there is read only by one who
 *       resumes.
 *   SH2 A handle slot's word is set only while its byte is locked, and cleared before that is let
 *       go. So a word that is set, under a byte that can be locked, is a dead handle's.
 *   SH3 Whoever locks that byte reaps it. The handle slot is not given out again before that has
 *       ended.
 *   SH4 A newcomer announces its mapping limit (OL2) and then reads `growing_to`. A grower sets
 * that and then looks for mapping limits. So the file never outgrows a mapping, and neither waits.
 */
#ifndef RALLOC_FILE_SHARING_H
#define RALLOC_FILE_SHARING_H

#include "file/file.h"

/* The layout and the use of all that handles share. Unlike the format it is not kept in a file. */
#define SHARING_PROTOCOL 2

/* These two are for a holder of the open lock, and leave it. */

/* For the first handle, which is mapped. */
ralloc_status ralloc_sharing_start(struct heap_file *file);

/* For a later one, which is not. `size` is the file's. */
ralloc_status ralloc_sharing_join(struct heap_file *file, uint64_t size);

/* So does this, for a first opener that is mapped and joins the dead (resume.c). */
ralloc_status ralloc_sharing_resume(struct heap_file *file);

void ralloc_sharing_forbid_resuming(const struct heap_file *file);

/* Makes ralloc_sharing_is_last() say no. */
void ralloc_sharing_suspend(struct heap_file *file);

/* Takes the open lock for good, and tells whether no other handle lives. */
bool ralloc_sharing_is_last(struct heap_file *file);

/* After that, frees the handle slot. The last handle takes the shared state with it; no other may
 * use it. */
void ralloc_sharing_leave(struct heap_file *file);

/* Tells the handle slot that the handle may allocate, and that its caches hold `change` more bytes.
 */
void ralloc_sharing_note_cached(struct heap_file *file, uint64_t change);
/* Takes that back, for a handle whose caches are empty. */
void ralloc_sharing_stop_allocating(struct heap_file *file);
bool ralloc_sharing_others_allocate(const struct heap_file *file, bool only_living);

void ralloc_sharing_note_leak(const struct heap_file *file, uint64_t bytes);

unsigned ralloc_sharing_count(const struct heap_file *file);
void ralloc_sharing_reap(struct heap_file *file, ralloc_reaper *reap, void *context);

#endif
