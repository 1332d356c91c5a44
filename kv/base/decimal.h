/* Numbers as text, whatever the locale. */
#ifndef KV_BASE_DECIMAL_H
#define KV_BASE_DECIMAL_H

#include <rkv/rkv.h>

enum {
    DECIMAL_SIZE = sizeof "-9223372036854775808" - 1
};

/* Takes a sign, if any, and then only digits. Gives RKV_INVALID or RKV_TOO_BIG, with no message. */
rkv_status decimal_parse(rkv_bytes text, int64_t *number);

/* The text lies in `room`. */
rkv_bytes decimal_format(int64_t number, char room[DECIMAL_SIZE]);

#endif
