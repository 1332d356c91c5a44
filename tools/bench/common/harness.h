/* What both suites need in order to measure: a clock, random numbers, threads and processes. */
#ifndef BENCH_HARNESS_H
#define BENCH_HARNESS_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

enum {
    MAX_THREADS = 64,
    EXIT_USAGE = 2,
    EXIT_BROKEN = 3
};

/* Ends the process that is measuring. A figure from a run that went wrong is worth nothing. */
_Noreturn void die(const char *format, ...) __attribute__((format(printf, 1, 2)));

void *allocate_zeroed(size_t count, size_t size);

/* Zeroed memory that later children share. munmap() frees it. */
void *allocate_shared(size_t size);

uint64_t now_ns(void);
double seconds_since(uint64_t start_ns);

/* A bijection that mixes its input: the finaliser of Steele, Lea and Flood's SplitMix. */
static inline uint64_t mix64(uint64_t word)
{
    word = (word ^ word >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    word = (word ^ word >> 27) * UINT64_C(0x94d049bb133111eb);
    return word ^ word >> 31;
}

static inline uint64_t random_next(uint64_t *state)
{
    return mix64(*state += UINT64_C(0x9e3779b97f4a7c15));
}

static inline uint32_t random_below(uint64_t *state, uint32_t bound)
{
    return (uint32_t)((random_next(state) >> 32) * bound >> 32);
}

/* One of the threads that run a workload together. */
struct worker {
    _Alignas(128) unsigned index;
    unsigned count;  /* of workers */
    uint64_t random; /* differs between workers and workloads, but not between engines */
    void *context;
    const atomic_bool *time_is_up;
};

static inline bool worker_has_time(const struct worker *worker)
{
    return !atomic_load_explicit(worker->time_is_up, memory_order_relaxed);
}

/* Returns the number of operations that it did. */
typedef uint64_t worker_body(struct worker *worker);

/* Runs `body` on `threads` new threads, and returns their operations a second, from the first
 * start to the last end. Their time is up after `seconds`, or never if that is 0. `name` seeds
 * their random numbers. */
double run_workers(const char *name, unsigned threads, double seconds, worker_body *body,
                   void *context);

/* What each process does before and after it is timed. */
struct process_hooks {
    void (*begin)(void *context);
    void (*end)(void *context);
};

/* The same in new processes, with no limit of time. The caller must have no other threads. */
double run_worker_processes(const char *name, unsigned processes, struct process_hooks hooks,
                            worker_body *body, void *context);

/* Runs `job` in a child. The caller must have no other threads. */
pid_t start_job(void (*job)(void *), void *context);

/* Waits for that child, and tells whether its job returned. */
bool finish_job(pid_t child);

/* Both, for a job that ends with crash(). Any other end is fatal to the caller. */
void run_until_crash(void (*job)(void *), void *context);
_Noreturn void crash(void);

#endif
