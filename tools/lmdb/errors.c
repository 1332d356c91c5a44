#include "errors.h"

#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Programs compare these, so they are what LMDB gives. */
static const char *const texts[] = {
    "MDB_KEYEXIST: Key/data pair already exists",
    "MDB_NOTFOUND: No matching key/data pair found",
    "MDB_PAGE_NOTFOUND: Requested page not found",
    "MDB_CORRUPTED: Located page was wrong type",
    "MDB_PANIC: Update of meta page failed or environment had fatal error",
    "MDB_VERSION_MISMATCH: Database environment version mismatch",
    "MDB_INVALID: File is not an LMDB file",
    "MDB_MAP_FULL: Environment mapsize limit reached",
    "MDB_DBS_FULL: Environment maxdbs limit reached",
    "MDB_READERS_FULL: Environment maxreaders limit reached",
    "MDB_TLS_FULL: Thread-local storage keys full - too many environments open",
    "MDB_TXN_FULL: Transaction has too many dirty pages - transaction too big",
    "MDB_CURSOR_FULL: Internal error - cursor stack limit reached",
    "MDB_PAGE_FULL: Internal error - page has no more space",
    "MDB_MAP_RESIZED: Database contents grew beyond environment mapsize",
    "MDB_INCOMPATIBLE: Operation and DB incompatible, or DB flags changed",
    "MDB_BAD_RSLOT: Invalid reuse of reader locktable slot",
    "MDB_BAD_TXN: Transaction must abort, has a child, or is invalid",
    "MDB_BAD_VALSIZE: Unsupported size of key/DB name/data, or wrong DUPFIXED size",
    "MDB_BAD_DBI: The specified DBI handle was closed/changed unexpectedly",
};

_Static_assert(sizeof texts / sizeof *texts == MDB_BAD_DBI - MDB_KEYEXIST + 1, "one for each");

/* rkv's own thread-local data puts this in the static TLS block too, of which a library that is
 * loaded late gets little. So the text is on the heap. */
struct cause {
    int code;
    char text[1024];
};

static pthread_key_t cause_key;
static bool has_cause_key;

__attribute__((constructor)) static void make_cause_key(void)
{
    has_cause_key = pthread_key_create(&cause_key, free) == 0;
}

static struct cause *last_cause(void)
{
    return has_cause_key ? pthread_getspecific(cause_key) : NULL;
}

static const char *plain_text(int code)
{
    return code >= MDB_KEYEXIST && code <= MDB_BAD_DBI ? texts[code - MDB_KEYEXIST]
                                                       : strerror(code);
}

int lmdb_fail(int code, const char *format, ...)
{
    struct cause *cause = last_cause();
    if (cause == NULL) {
        cause = has_cause_key ? malloc(sizeof *cause) : NULL;
        if (cause == NULL || pthread_setspecific(cause_key, cause) != 0) {
            free(cause);
            return code;
        }
    }

    /* The cause follows the name of one of LMDB's codes, or the system's text. */
    const char *plain = plain_text(code);
    const int start =
        snprintf(cause->text, sizeof cause->text, "%.*s: ", (int)strcspn(plain, ":"), plain);
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(cause->text + start, sizeof cause->text - (size_t)start, format, arguments);
    va_end(arguments);
    cause->code = code;
    return code;
}

static int without_cause(int code)
{
    struct cause *cause = last_cause();
    if (cause != NULL)
        cause->code = MDB_SUCCESS;
    return code;
}

static int system_error_or(int otherwise)
{
    return rkv_error_number() != 0 ? rkv_error_number() : otherwise;
}

static int with_rkv_cause(int code)
{
    return lmdb_fail(code, "%s", rkv_error_message());
}

int lmdb_failure_of(rkv_status status)
{
    switch (status) {
    case RKV_FULL: /* Not MDB_MAP_FULL, at which a program enlarges the map and tries again. */
        return with_rkv_cause(system_error_or(ENOSPC));
    case RKV_CORRUPT:
        return with_rkv_cause(MDB_CORRUPTED);
    case RKV_NEWER_FORMAT:
        return with_rkv_cause(MDB_VERSION_MISMATCH);
    case RKV_BUSY:
        return with_rkv_cause(EAGAIN);
    case RKV_WRONG_KIND:
        return lmdb_fail(ENOTSUP, "a database must be a skiplist: %s", rkv_error_message());
    case RKV_CONFLICT:
        return lmdb_fail(EBUSY, "a writer without the writer lock changed what the transaction "
                                "read, so nothing was written");
    case RKV_NO_MAP:
        return MDB_BAD_DBI;
    case RKV_NOT_A_STORE:
        return without_cause(system_error_or(MDB_INVALID));
    case RKV_TOO_BIG:
        return MDB_BAD_VALSIZE;
    case RKV_NO_MEMORY:
        return ENOMEM;
    case RKV_NO_FILE:
        return without_cause(system_error_or(ENOENT));
    case RKV_DENIED:
    case RKV_READ_ONLY:
        return without_cause(system_error_or(EACCES));
    case RKV_EXISTS:
        return EEXIST;
    case RKV_INVALID:
        return EINVAL;
    default:
        return with_rkv_cause(system_error_or(EIO));
    }
}

char *mdb_strerror(int err)
{
    if (err == MDB_SUCCESS)
        return "Successful return: 0";
    struct cause *cause = last_cause();
    return cause != NULL && cause->code == err ? cause->text : (char *)plain_text(err);
}

char *mdb_version(int *major, int *minor, int *patch)
{
    if (major != NULL)
        *major = MDB_VERSION_MAJOR;
    if (minor != NULL)
        *minor = MDB_VERSION_MINOR;
    if (patch != NULL)
        *patch = MDB_VERSION_PATCH;
    return MDB_VERSION_STRING;
}
