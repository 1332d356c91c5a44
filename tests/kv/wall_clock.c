#include "kv/wall_clock.h"

#include "sharing/wrap.h"

#include <time.h>

static _Atomic int64_t *wall_ms; /* or 0 for the real clock */
static _Thread_local void (*hook_before)(void);
static _Thread_local void (*hook_after)(void);

static void run_once(void (**next)(void))
{
    void (*hook)(void) = *next;
    *next = NULL;
    if (hook != NULL)
        hook();
}

WRAP(int, clock_gettime, (clockid_t clock, struct timespec *time))
{
    if (clock != CLOCK_REALTIME || wall_ms == NULL || *wall_ms == 0)
        return __real_clock_gettime(clock, time);
    run_once(&hook_before);
    const int64_t now = *wall_ms;
    run_once(&hook_after);
    *time = (struct timespec){now / 1000, now % 1000 * 1000000};
    return 0;
}

struct fixture *stop_the_clock(void **state, uint64_t max_size)
{
    struct fixture *f = *state;
    fixture_close(f);
    if (wall_ms == NULL)
        wall_ms = memory_for_children(sizeof *wall_ms);
    *wall_ms = INT64_C(1700000000000);
    f->options.checkpoint_ms = 0;
    f->options.max_size = max_size;
    f->syncs_to_close = true;
    fixture_open(f);
    return f;
}

void move_the_clock(int64_t milliseconds)
{
    *wall_ms += milliseconds;
}

void use_the_real_clock(void)
{
    *wall_ms = 0;
}

void before_the_clock_is_read(void (*hook)(void))
{
    hook_before = hook;
}

void after_the_clock_is_read(void (*hook)(void))
{
    hook_after = hook;
}

void put_for(rkv_map *map, uint64_t key, size_t size, uint64_t lifetime_ms)
{
    uint64_t words[MOST_FILLED / sizeof key];
    for (size_t i = 0; i * sizeof key < size; i++)
        words[i] = key;
    must(rkv_put_expiring(map, key_for(key).bytes, sizeof key, words, size, lifetime_ms));
}

uint64_t lifetime_of(rkv_map *map, uint64_t key)
{
    uint64_t lifetime = 1;
    const rkv_status status = rkv_get_lifetime(map, key_for(key).bytes, sizeof key, &lifetime);
    expect(status, lifetime != 0 ? RKV_OK : RKV_NOT_FOUND);
    return lifetime;
}
