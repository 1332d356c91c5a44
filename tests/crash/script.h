/* Words for scripted lives: particular calls, and the power cuts that tell the most. */
#ifndef TESTS_CRASH_SCRIPT_H
#define TESTS_CRASH_SCRIPT_H

#include "inside.h"
#include "life.h"

#define SCRIPT(name) cmocka_unit_test_teardown(name, print_counts)

extern rkv_store *store;

/* Opens the store, and starts each writer with a map of its own. */
void open_store(rkv_durability durability);

/* The same, and then gives writer 0 its first `keys` and a hot one, and syncs. */
void open_and_fill(uint32_t keys);

struct writer *writer_of(unsigned number);

/* Each put stores a value unlike all before it. */
void put(unsigned writer, uint32_t key);
void put_sized(unsigned writer, uint32_t key, uint32_t size);
void erase(unsigned writer, uint32_t key);
void commit(unsigned writer, uint32_t first, uint32_t count, uint64_t erased);
void transfer(unsigned writer, uint32_t from, uint32_t to);
void change_map(unsigned writer, enum call_kind kind);
void put_hot(unsigned writer);
void erase_hot(unsigned writer);
void get_hot(unsigned writer);
void sync_store(void);

/* Closes the last of several handles. The dead may have leaked blocks, and done no worse. */
void close_last(void);

/* For the only handle left. A live collection must leave each block either free or in use, and the
 * counts must be exact. */
void collect_and_audit(void);

/* Fails the life if it still goes on after so much simulated time. It must not end by returning. */
void demand_an_end_within(uintptr_t seconds);

/* Frees all that the store will let go of. */
void reclaim(void);

/* What has reached the medium. */
medium_chooser nothing;
medium_chooser only_the_last_store; /* so whatever had to be durable before it is missed */
medium_chooser only_the_header;
medium_chooser all_but_the_thread_digests;
medium_chooser only_units_new_since; /* the uint32_t time that the context points to */

/* Whether the store before this event only went on with a loop that clears a node, or that links
 * blocks which never held anything. Call it at every event. */
bool follows_dull_store(enum event event);

/* Writes once more, and judges a cut that must go back to the last checkpoint. */
void imagine_heap_scan(void);

#endif
