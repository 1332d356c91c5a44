/* Making a system call again when a signal has interrupted it. */
#ifndef RALLOC_OS_RETRY_H
#define RALLOC_OS_RETRY_H

#include <errno.h>

/* The call's result. Only glibc has TEMP_FAILURE_RETRY. */
#define RETRY(call)                                                                                \
    __extension__({                                                                                \
        long result;                                                                               \
        do                                                                                         \
            result = (call);                                                                       \
        while (result == -1 && errno == EINTR);                                                    \
        result;                                                                                    \
    })

/* 0, or the call's errno. */
#define ERROR_OF(call) (RETRY(call) < 0 ? errno : 0)

#endif
