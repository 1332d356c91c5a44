/* Assertions that also hold in the child processes where a store lives and dies. */
#ifndef TESTS_CRASH_DEMAND_H
#define TESTS_CRASH_DEMAND_H

#include "support/support.h"

#include <rkv/rkv.h>

/* Prints the message, then fails the test, or in a child exits with status 1. */
_Noreturn void broken(const char *format, ...) __attribute__((format(printf, 1, 2)));

#define DEMAND(condition, ...) ((condition) ? (void)0 : broken(__VA_ARGS__))
#define DEMAND_OK(call)        DEMAND((call) == RKV_OK, "%s: %s", #call, rkv_error_message())

/* Runs `body` in a child, and returns its status as waitpid() gives it. */
int in_child(void (*body)(void));

/* Zeroed memory that children share with their parent. */
void *shared_memory(size_t size);

#define ONE_IN(random, count) (random_below(random, count) == 0)
#define ONE_OF(random, ...)                                                                        \
    ((const uint32_t[]){                                                                           \
        __VA_ARGS__}[random_below(random, COUNT_OF(((const uint32_t[]){__VA_ARGS__})))])

#endif
