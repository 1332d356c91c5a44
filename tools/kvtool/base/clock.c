#include "base/clock.h"

#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "base/text.h"

static uint64_t read_clock(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

uint64_t wall_clock_ms(void)
{
    return read_clock(CLOCK_REALTIME);
}

uint64_t steady_clock_ms(void)
{
    return read_clock(CLOCK_MONOTONIC);
}

uint64_t time_after(uint64_t start_ms, uint64_t duration_ms)
{
    return duration_ms < FOREVER - start_ms ? start_ms + duration_ms : FOREVER;
}

uint64_t time_left(uint64_t now_ms, uint64_t end_ms)
{
    return end_ms > now_ms ? end_ms - now_ms : 0;
}

bool duration_parse(const char *word, uint64_t *duration_ms)
{
    static const struct {
        const char *name;
        uint64_t ms;
    } units[] = {{"ms", 1}, {"s", 1000}, {"m", 60000}, {"h", 3600000}, {"d", 86400000}};

    if (strcmp(word, "forever") == 0 || strcmp(word, "0") == 0) {
        *duration_ms = word[0] == '0' ? 0 : FOREVER;
        return true;
    }
    const size_t digits = strspn(word, "0123456789");
    const uint64_t count = strtoull(word, NULL, 10); /* The greatest, if it overflows. */
    for (size_t i = 0; digits > 0 && i < COUNT_OF(units); i++) {
        if (strcmp(word + digits, units[i].name) == 0 && count < FOREVER / units[i].ms) {
            *duration_ms = count * units[i].ms;
            return true;
        }
    }
    return false;
}
