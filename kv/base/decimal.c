#include "base/decimal.h"

rkv_status decimal_parse(rkv_bytes text, int64_t *number)
{
    const char *bytes = text.data;
    const bool has_sign = text.size > 0 && (bytes[0] == '-' || bytes[0] == '+');
    if (text.size == has_sign)
        return RKV_INVALID;

    const int sign = bytes[0] == '-' ? -1 : 1;
    bool overflows = false;
    *number = 0;
    for (size_t at = has_sign; at < text.size; at++) {
        if (bytes[at] < '0' || bytes[at] > '9')
            return RKV_INVALID;
        overflows = overflows || __builtin_mul_overflow(*number, 10, number) ||
                    __builtin_add_overflow(*number, sign * (bytes[at] - '0'), number);
    }
    return overflows ? RKV_TOO_BIG : RKV_OK;
}

rkv_bytes decimal_format(int64_t number, char room[DECIMAL_SIZE])
{
    size_t at = DECIMAL_SIZE;
    uint64_t rest = number < 0 ? -(uint64_t)number : (uint64_t)number;
    do
        room[--at] = (char)('0' + rest % 10);
    while ((rest /= 10) != 0);
    if (number < 0)
        room[--at] = '-';
    return (rkv_bytes){room + at, DECIMAL_SIZE - at};
}
