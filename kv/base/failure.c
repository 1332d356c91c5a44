#include "base/failure.h"

THREAD_LOCAL bool is_speculating;

void set_failure(const char *path, int number, const char *format, ...)
{
    if (is_speculating)
        return;
    va_list arguments;
    va_start(arguments, format);
    ralloc_set_failure(RALLOC_INVALID, path, number, format, arguments);
    va_end(arguments);
}

rkv_status status_from_ralloc(ralloc_status status)
{
    switch (status) {
    case RALLOC_OK:
        return RKV_OK;
    case RALLOC_INVALID:
        return RKV_INVALID;
    case RALLOC_NO_MEMORY:
        return RKV_NO_MEMORY;
    case RALLOC_FULL:
        return RKV_FULL;
    case RALLOC_CORRUPT:
        return RKV_CORRUPT;
    case RALLOC_BUSY:
        return RKV_BUSY;
    case RALLOC_NO_FILE:
        return RKV_NO_FILE;
    case RALLOC_DENIED:
        return RKV_DENIED;
    case RALLOC_WRONG_FILE:
        return RKV_NOT_A_STORE;
    case RALLOC_NEWER_FORMAT:
        return RKV_NEWER_FORMAT;
    case RALLOC_READ_ONLY:
        return RKV_READ_ONLY;
    case RALLOC_EXISTS:
        return RKV_EXISTS;
    default:
        return RKV_IO;
    }
}

const char *rkv_strerror(rkv_status status)
{
    static const char *const texts[] = {
        [RKV_OK] = "success",
        [RKV_NOT_FOUND] = "no such key",
        [RKV_BUFFER_TOO_SMALL] = "the buffer is too small",
        [RKV_FULL] = "the store is full",
        [RKV_CORRUPT] = "the file is damaged",
        [RKV_BUSY] = "the store is in use",
        [RKV_IO] = "input or output failed",
        [RKV_TOO_BIG] = "the key, value or name is too big",
        [RKV_CONFLICT] = "another write came first",
        [RKV_INVALID] = "invalid argument",
        [RKV_NO_MEMORY] = "out of memory",
        [RKV_NO_FILE] = "no such file",
        [RKV_DENIED] = "permission denied",
        [RKV_NOT_A_STORE] = "not a store",
        [RKV_NEWER_FORMAT] = "the file has a newer format",
        [RKV_READ_ONLY] = "the store is open for reading only",
        [RKV_WRONG_KIND] = "the map is of the other kind",
        [RKV_NO_MAP] = "no such map",
        [RKV_EXISTS] = "it exists already",
        [RKV_CANCELLED] = "cancelled",
        [RKV_TIMED_OUT] = "the wait timed out",
    };
    return (size_t)status < sizeof texts / sizeof *texts ? texts[status] : "unknown status";
}

const char *rkv_error_message(void)
{
    return ralloc_error_message();
}

int rkv_error_number(void)
{
    return ralloc_error_number();
}
