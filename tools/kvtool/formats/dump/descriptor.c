#include "formats/dump/descriptor.h"

#include <stdint.h>

/* A descriptor has three small fields in 8 bytes, and then five words of the writer's size. */
enum {
    FLAGS_OFFSET = 4,
    DEPTH_OFFSET = 6,
    WORDS_OFFSET = 8,
    DEEPEST_TREE = 32
};

enum word {
    BRANCH_PAGES,
    LEAF_PAGES,
    OVERFLOW_PAGES,
    ENTRIES,
    ROOT_PAGE,
    WORD_COUNT
};

static uint64_t number_at(const char *bytes, size_t size, bool big_endian)
{
    uint64_t number = 0;
    for (size_t i = 0; i < size; i++)
        number = number << 8 | (uint8_t)bytes[big_endian ? i : size - 1 - i];
    return number;
}

static bool describes_a_tree(const char *bytes, size_t word_size, bool big_endian)
{
    uint64_t words[WORD_COUNT];
    for (size_t i = 0; i < WORD_COUNT; i++)
        words[i] = number_at(bytes + WORDS_OFFSET + i * word_size, word_size, big_endian);
    const uint64_t depth = number_at(bytes + DEPTH_OFFSET, 2, big_endian);
    if (number_at(bytes, FLAGS_OFFSET, big_endian) > UINT16_MAX ||
        number_at(bytes + FLAGS_OFFSET, 2, big_endian) > UINT8_MAX || depth > DEEPEST_TREE)
        return false;

    const uint64_t no_page = UINT64_MAX >> (64 - 8 * word_size);
    if (depth == 0)
        return words[ENTRIES] == 0 && words[ROOT_PAGE] == no_page;
    return words[LEAF_PAGES] > 0 && words[LEAF_PAGES] <= words[ENTRIES] &&
           words[BRANCH_PAGES] < words[LEAF_PAGES] && words[BRANCH_PAGES] >= depth - 1 &&
           words[ROOT_PAGE] >= 2 && words[ROOT_PAGE] >> 48 == 0;
}

bool looks_like_lmdb_descriptor(struct span value)
{
    for (size_t word_size = 4; word_size <= 8; word_size += 4) {
        if (value.size == WORDS_OFFSET + WORD_COUNT * word_size)
            return describes_a_tree(value.data, word_size, false) ||
                   describes_a_tree(value.data, word_size, true);
    }
    return false;
}
