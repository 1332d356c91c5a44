/* Where the journal lies in a file's bytes, for tests that damage it or must know that it is used.
 */
#ifndef TESTS_FAULTS_FRAMES_H
#define TESTS_FAULTS_FRAMES_H

#include <stddef.h>
#include <stdint.h>

enum {
    JOURNAL_TABLE_OFFSET = 26624,
    JOURNAL_KEY_OFFSET = JOURNAL_TABLE_OFFSET + 496,
    JOURNAL_CONFIRMED_OFFSET = JOURNAL_KEY_OFFSET + 8,
    FRAME_HEADER_SIZE = 56,
    BIRTH_HEADER_SIZE = 28,
};

struct frames {
    size_t count;
    struct {
        size_t offset;
        size_t size; /* of as much as lies in its first segment */
    } at[256];
};

/* The whole frames that follow the last checkpoint. */
struct frames frames_in(const uint8_t *bytes, size_t size);

#endif
