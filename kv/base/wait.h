/* Time, for the calls that may wait. */
#ifndef KV_BASE_WAIT_H
#define KV_BASE_WAIT_H

#include <linux/futex.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdint.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define MICROSECOND UINT64_C(1000)
#define MILLISECOND (1000 * MICROSECOND)
#define SECOND      (1000 * MILLISECOND)

static inline uint64_t now_ns(void)
{
    struct timespec now = {0, 0};
    (void)clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec;
}

/* The clock that files get their times from. It is the cheapest, as it moves only in ticks. */
static inline uint64_t coarse_wall_clock_ns(void)
{
    struct timespec now = {0, 0};
    (void)clock_gettime(CLOCK_REALTIME_COARSE, &now);
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec;
}

/* What deadlines are measured by. It may jump. */
static inline uint64_t wall_clock_ms(void)
{
    struct timespec now = {0, 0};
    (void)clock_gettime(CLOCK_REALTIME, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / MILLISECOND;
}

static inline uint64_t now_ms(void)
{
    return now_ns() / MILLISECOND;
}

/* Up to a tick behind now_ms(), and much cheaper. */
static inline uint64_t coarse_now_ms(void)
{
    struct timespec now = {0, 0};
    (void)clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / MILLISECOND;
}

/* For up to a second. Unlike nanosleep(), it is no point at which the thread can be cancelled. */
static inline void nap(uint64_t nanoseconds)
{
    (void)syscall(SYS_nanosleep, &(struct timespec){0, (long)nanoseconds}, NULL);
}

/* Naps likewise, but only until a count in the file is no longer `seen`. */
static inline void await_change(_Atomic uint32_t *count, uint32_t seen, uint64_t nanoseconds)
{
    (void)syscall(SYS_futex, count, FUTEX_WAIT, seen, &(struct timespec){0, (long)nanoseconds});
}

static inline void wake_waiters(_Atomic uint32_t *count)
{
    (void)syscall(SYS_futex, count, FUTEX_WAKE, INT32_MAX);
}

static inline void announce_change(_Atomic uint32_t *count)
{
    atomic_fetch_add(count, 1);
    wake_waiters(count);
}

/* The phases of a wait, in rounds. */
enum {
    SPIN_ROUNDS = 200,  /* outlast a put that is running on another processor */
    YIELD_ROUNDS = 200, /* let a thread that has lost this processor finish */
    FIRST_NAP_ROUND = SPIN_ROUNDS + YIELD_ROUNDS,
    NAPS_PER_MILLISECOND = 10,
};

/* One pause in a wait that has lasted `round` of them: at first none, then a yield, then a nap. */
static inline void pause_round(uint64_t round)
{
    if (round >= FIRST_NAP_ROUND)
        nap(MILLISECOND / NAPS_PER_MILLISECOND);
    else if (round >= SPIN_ROUNDS)
        (void)sched_yield();
}

/* Watches a count of someone else's progress. */
struct watch {
    uint64_t progress;
    uint64_t moved_ns; /* 0 before the first look */
};

static inline bool has_stood_still(struct watch *watch, uint64_t progress, uint64_t patience_ns)
{
    const uint64_t now = now_ns();
    if (watch->moved_ns == 0 || progress != watch->progress)
        *watch = (struct watch){progress, now};
    return now - watch->moved_ns > patience_ns;
}

#endif
