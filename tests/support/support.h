/* What every test program needs: cmocka, a seed, a scale and a scratch directory. */
#ifndef TESTS_SUPPORT_H
#define TESTS_SUPPORT_H

#include <setjmp.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#define COUNT_OF(array) (sizeof(array) / sizeof *(array)) /* NOLINT(bugprone-sizeof-expression) */

/* RKV_TEST_SEED, or else a fixed one. It is printed at the first call. */
uint64_t test_seed(void);

/* `usual` times RKV_TEST_SCALE (a real number, 1 if unset), and at least 1. */
size_t test_rounds(size_t usual);

uint64_t random_next(uint64_t *state);
uint64_t random_below(uint64_t *state, uint64_t bound);

struct test_path {
    char text[256];
};

/* A path at which nothing exists, in a directory that is removed at exit. The directory is under
 * RKV_TEST_DIR, or else in memory if possible. */
struct test_path test_path(const char *name);

/* What a statically linked library is told of any file. */
extern bool scratch_is_in_memory;

uint64_t file_size(const char *path);

/* The file's bytes, to be freed by the caller. */
uint8_t *file_read(const char *path, size_t *size);
void file_write(const char *path, const void *bytes, size_t size);

#endif
