#include "store/options.h"

#include "base/failure.h"

rkv_status options_read(const rkv_options *given, rkv_options *options)
{
    *options = (rkv_options)RKV_OPTIONS_INIT;
    if (given == NULL)
        return RKV_OK;
    if (given->size < sizeof *options || given->size > 4096)
        return fail_at(RKV_INVALID, NULL, 0, "the options do not start from RKV_OPTIONS_INIT");
    for (size_t at = sizeof *options; at < given->size; at++) {
        if (((const uint8_t *)given)[at] != 0)
            return fail_at(RKV_INVALID, NULL, 0, "an option of a later release is set");
    }
    *options = *given;
    if (options->durability != RKV_BUFFERED && options->durability != RKV_SYNC)
        return fail_at(RKV_INVALID, NULL, 0, "there is no durability %d", (int)options->durability);
    return RKV_OK;
}
