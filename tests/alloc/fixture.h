/* What the allocator's tests share. The functions assert, so only a test's main thread calls them.
 */
#ifndef TESTS_ALLOC_FIXTURE_H
#define TESTS_ALLOC_FIXTURE_H

#include "support/support.h"

#include <ralloc/engine.h>
#include <ralloc/pptr.h>

#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/types.h>
#include <unistd.h>

#define KIB        ((size_t)1024)
#define MIB        (1024 * KIB)
#define SUPERBLOCK (64 * KIB)

#if defined(__has_feature)
#if __has_feature(thread_sanitizer) || __has_feature(address_sanitizer)
#define SANITIZED true
#endif
#endif
#if !defined(SANITIZED) && (defined(__SANITIZE_THREAD__) || defined(__SANITIZE_ADDRESS__))
#define SANITIZED true
#endif
#ifndef SANITIZED
#define SANITIZED false
#endif

/* A sanitizer's own mappings dwarf the store's. qemu-user ignores limits on memory, and takes
 * memory for all address space. */
#define skip_if_memory_is_distorted() (SANITIZED || EMULATED ? skip() : (void)0)

#define assert_ok(call) check_status(call, RALLOC_OK, NULL, __FILE__, __LINE__)

/* The call gives `status`, and a message that contains `words`. */
#define assert_fails(call, status, words) check_status(call, status, words, __FILE__, __LINE__)
#define assert_no_block(call, status, words)                                                       \
    assert_fails((call) == NULL ? ralloc_failure() : RALLOC_OK, status, words)

/* For other threads and for children, where a cmocka assertion cannot jump back. */
#define require(condition) ((condition) ? (void)0 : give_up(#condition, __FILE__, __LINE__))

void check_status(ralloc_status found, ralloc_status due, const char *words, const char *file,
                  int line);
_Noreturn void give_up(const char *condition, const char *file, int line);

/* The path of the test's heap. fresh_heap() replaces what is there. */
const char *heap_path(void);
ralloc_heap *fresh_heap(uint64_t max_size);
ralloc_heap *open_heap(uint64_t max_size);

/* Checks the heap and closes it. */
void close_heap(ralloc_heap *heap);

/* Leaves the file as a kill would. */
void abandon(ralloc_heap *heap);

void *allocate(ralloc_heap *heap, size_t size);
ralloc_statistics statistics_of(const ralloc_heap *heap);
uint64_t offset_in(const ralloc_heap *heap, const void *address);
uint64_t disk_space(const char *path);

/* Where the file keeps the descriptor of a block in the first 64 MiB. */
uint64_t descriptor_offset(uint64_t block_offset);
void patch_file(uint64_t offset, const void *bytes, size_t size);
void assert_file_holds(const uint8_t *bytes, size_t size);

/* A list of items, each filled with a pattern that its size and number give. */
struct item {
    pptr next;
    uint32_t size;
    uint32_t number;
    uint8_t bytes[];
};

/* NULL if the heap is full. */
struct item *item_make(ralloc_heap *heap, size_t size, uint32_t number, const struct item *next);
bool item_is_whole(const struct item *item);
void item_filter(ralloc_gc *gc, void *block);

/* Requires each item to be a whole block. */
size_t list_length(const ralloc_heap *heap, const struct item *first);
void list_free(ralloc_heap *heap, struct item *first);

/* From 16 up to `most`, with each power of two about as likely. */
size_t random_size(uint64_t *random, size_t most);

/* Runs `body` on `count` threads, each with its index, and waits for them. */
void run_threads(size_t count, void (*body)(void *context, size_t index), void *context);

/* Makes whole pages read-only. The first store to each calls `hook`, and then goes ahead. It takes
 * over SIGSEGV, so it is for a child. */
void trap_stores(void *start, size_t size, void (*hook)(void));

/* Runs `body` in a child, which then exits with 0. */
pid_t start_child(void (*body)(void *context), void *context);
void assert_child_succeeds(pid_t child);

#endif
