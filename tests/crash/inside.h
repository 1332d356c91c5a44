/* The little that these tests need to know of the store's insides. No verdict rests on it. */
#ifndef TESTS_CRASH_INSIDE_H
#define TESTS_CRASH_INSIDE_H

#include <rkv/rkv.h>

/* Whether the file at `path` names a later checkpoint than the one that `store` began at. */
bool has_later_slot(const rkv_store *store, const char *path);

/* For a store that a heap scan of that file has recovered: whether it went on through frames. */
bool has_replayed(const rkv_store *store, const char *path);

bool is_in_header(uint64_t offset);
bool is_in_slots(uint64_t offset);
bool is_in_journal_table(uint64_t offset);
bool is_in_thread_digests(uint64_t offset);
bool is_in_heap_state(uint64_t offset);
bool is_in_shared_state(uint64_t offset); /* which no recovery reads */

/* The superblock whose descriptor lies there, or 0. */
uint64_t superblock_described_at(uint64_t offset);

/* Where its salt lies, which is 0 while it is free. */
uint64_t salt_offset(uint64_t superblock);

/* The block of the map's first record, or NULL. */
const uint8_t *first_version(rkv_store *store, rkv_map *map);
size_t version_header_size(void);

/* Takes space that nothing links to, without writing to it. */
bool hog_space(rkv_store *store, size_t size);

/* Loses blocks, as a dead process does. Returns the last. */
const void *leak_blocks(rkv_store *store, size_t size, size_t count);

/* Loses what has been retired since the last reclaiming, as a death in that does. */
void lose_retired_blocks(rkv_store *store);

/* For these two, no other thread may be in a call. */
size_t leaves_of(rkv_map *map);
bool hints_lead_to_towers(rkv_map *skiplist);

/* A live collection, as the timer runs it. False if it has given up. */
bool collect_now(rkv_store *store);

/* Frees the journal, the graveyards and all that is retired, and empties the handle's caches. No
 * snapshot may be open. */
void free_everything(rkv_store *store);

/* Frees what can be freed, as the timer does. */
void reclaim_now(rkv_store *store, bool thorough);

/* Empties the dropped maps that may be emptied, as the timer does. */
void tidy_now(rkv_store *store);
bool has_dropped_maps(const rkv_store *store);

/* Removes the expired records, as the timer does. */
void expire_now(rkv_store *store);

/* Runs `body` while the thread's usual epoch slot is held, so what it retires goes to another. */
void in_another_slot(rkv_store *store, void (*body)(void));

/* Takes an entry out of a change log, as a fault in the library might. False if there is none. */
bool drop_a_noted_change(rkv_store *store);

/* For a file that has never had a frame. The journal's table gets bytes that mean nothing. */
void make_format_1(const char *path);

/* 0 if the label's checksum is of another format. */
uint32_t format_of(const char *path);

#endif
