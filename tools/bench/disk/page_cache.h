/*
 * Sets how the page cache holds a closed file. That decides how much one store into a mapping makes
 * the kernel write, as `cp` and `cat` leave a file in units larger than a page.
 *
 * Each call leaves the file clean, and gives false with errno if it fails.
 */
#ifndef DISK_PAGE_CACHE_H
#define DISK_PAGE_CACHE_H

#include <stdbool.h>

typedef bool cache_action(const char *path);

cache_action cache_evict;

/* Replaces the file by a copy. */
cache_action cache_by_cp;

/* Evicts it first. */
cache_action cache_by_cat;

#endif
