/* Checks that work on any thread and outside cmocka, and say which of many trials has failed. */
#ifndef TESTS_FAULTS_REQUIRE_H
#define TESTS_FAULTS_REQUIRE_H

#include "support/support.h"

#include <rkv/rkv.h>

#define require(condition)           ((condition) ? (void)0 : give_up(__FILE__, __LINE__, #condition, NULL))
#define require_status(call, wanted) compare_statuses(call, wanted, __FILE__, __LINE__, #call)
#define require_ok(call)             require_status(call, RKV_OK)

_Noreturn void give_up(const char *file, int line, const char *what, const char *found);

static inline void compare_statuses(rkv_status found, rkv_status wanted, const char *file, int line,
                                    const char *call)
{
    if (found != wanted)
        give_up(file, line, call, rkv_strerror(found));
}

/* Names the trial that begins. A signal, or a hang of two minutes, ends the program with that. */
void trial_begin(const char *format, ...) __attribute__((format(printf, 1, 2)));

#endif
