/* Sorting numbers, several times faster than qsort() does. */
#ifndef KV_BASE_SORT_H
#define KV_BASE_SORT_H

#include <stddef.h>
#include <stdint.h>

/* Ascending and in place. It needs no memory but 12 KiB of stack. */
void sort_words(uint64_t *words, size_t count);

#endif
