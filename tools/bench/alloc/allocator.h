/*
 * The allocators under test. Each is a shared library, and each call takes the same way into it: a
 * call through this struct to an adapter, and from there a jump through a pointer.
 */
#ifndef BENCH_ALLOCATOR_H
#define BENCH_ALLOCATOR_H

#include "common/results.h"

struct allocator {
    struct engine engine;
    void (*open)(void);             /* may be NULL */
    void (*close)(void);            /* may be NULL */
    void *(*allocate)(size_t size); /* NULL if the allocator is not installed */
    void (*release)(void *block);
};

extern const struct allocator allocator_ralloc, allocator_glibc, allocator_jemalloc,
    allocator_mimalloc, allocator_libpmemobj;

#endif
