#include "store/options.h"

#include "base/failure.h"

#include <string.h>

/* The options of the first release end here, and those of this one there. */
#define FIRST_SIZE offsetof(rkv_options, large_pages)
#define KNOWN_SIZE offsetof(rkv_options, reserved)

_Static_assert(KNOWN_SIZE + sizeof(((rkv_options *)0)->reserved) == sizeof(rkv_options),
               "a later field must not land in padding that callers have left unset");

rkv_status options_read(const rkv_options *given, rkv_options *options)
{
    *options = (rkv_options)RKV_OPTIONS_INIT;
    if (given == NULL)
        return RKV_OK;
    if (given->size < FIRST_SIZE || given->size > 4096)
        return fail_at(RKV_INVALID, NULL, 0, "the options do not start from RKV_OPTIONS_INIT");
    for (size_t at = KNOWN_SIZE; at < given->size; at++) {
        if (((const uint8_t *)given)[at] != 0)
            return fail_at(RKV_INVALID, NULL, 0, "an option of a later release is set");
    }

    memcpy(options, given, least(given->size, sizeof *options));
    options->size = sizeof *options;
    if (options->durability != RKV_BUFFERED && options->durability != RKV_SYNC)
        return fail_at(RKV_INVALID, NULL, 0, "there is no durability %d", (int)options->durability);
    if (options->mode > 0777)
        return fail_at(RKV_INVALID, NULL, 0, "the mode 0%o has more than permission bits",
                       (unsigned)options->mode);
    return RKV_OK;
}
