/* A radix sort from the top, which permutes in place (McIlroy, Bostic and McIlroy, 1993). */
#include "base/sort.h"

enum {
    DIGIT_BITS = 7,
    DIGITS = 1 << DIGIT_BITS,
    FEW = 32,
};

static void sort_few(uint64_t *words, size_t count)
{
    for (size_t i = 1; i < count; i++) {
        const uint64_t word = words[i];
        size_t at = i;
        for (; at > 0 && words[at - 1] > word; at--)
            words[at] = words[at - 1];
        words[at] = word;
    }
}

/* Groups the words by their digit at `shift`. Those of digit d then end at ends[d]. */
__attribute__((noinline)) static void distribute(uint64_t *words, size_t count, unsigned shift,
                                                 size_t ends[DIGITS])
{
    size_t next[DIGITS];
    for (size_t i = 0; i < count; i++)
        ends[(words[i] >> shift) % DIGITS]++;
    for (size_t digit = 0, sum = 0; digit < DIGITS; digit++) {
        next[digit] = sum;
        ends[digit] = sum += ends[digit];
    }

    for (size_t digit = 0; digit < DIGITS; digit++) {
        while (next[digit] < ends[digit]) {
            const uint64_t word = words[next[digit]];
            const size_t home = next[(word >> shift) % DIGITS]++;
            if (home >= ends[digit])
                words[next[digit]] = words[home];
            words[home] = word;
        }
    }
}

/* Each level settles DIGIT_BITS more, so it recurses at most ten deep. */
void sort_words(uint64_t *words, size_t count)
{
    if (count <= FEW) {
        sort_few(words, count);
        return;
    }
    uint64_t differing = 0;
    for (size_t i = 1; i < count; i++)
        differing |= words[i] ^ words[0];
    if (differing == 0)
        return;

    const unsigned width = 64 - (unsigned)__builtin_clzll(differing);
    size_t ends[DIGITS] = {0};
    distribute(words, count, width > DIGIT_BITS ? width - DIGIT_BITS : 0, ends);
    for (size_t digit = 0, start = 0; digit < DIGITS; start = ends[digit++])
        sort_words(words + start, ends[digit] - start);
}
