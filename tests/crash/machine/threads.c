#include "machine/threads.h"

#include "machine/machine.h"
#include "oracle/demand.h"

#include <link.h>
#include <linux/futex.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <time.h>
#include <ucontext.h>

enum {
    STACK_SIZE = 256 * 1024,
    STEP_NANOSECONDS = 1000,
    WAIT_STEPS = 30,
};

struct thread {
    ucontext_t context;
    void (*body)(void *context);
    void *argument;
    void *locals; /* its copy of the program's thread-local data */
    uint64_t wakes_at;
    uint64_t allowance;
    unsigned process;
    bool ended;
    bool joined;
    void *stack;
    const struct thread *joins;
};

unsigned thread_number;

static struct thread threads[MAX_THREADS];
static unsigned thread_count;
static struct thread *running;
static ucontext_t scheduler;
static void (*errand)(void);

static uint64_t random_state;
static uint64_t steps;
static uint64_t burst;
static uint32_t stall_odds;
static uint32_t delicate_odds;

/* The mutexes that are held. */
static struct {
    pthread_mutex_t *mutex;
    unsigned process;
} holds[MAX_THREADS];
static size_t hold_count;

static void *locals;
static size_t locals_size;

/* The first object is the program, which has the libraries linked in. */
static int find_locals(struct dl_phdr_info *object, size_t size, void *context)
{
    (void)size, (void)context;
    for (size_t i = 0; i < object->dlpi_phnum; i++) {
        if (object->dlpi_phdr[i].p_type == PT_TLS) {
            DEMAND(object->dlpi_phdr[i].p_filesz == 0, "thread-local data must start as zeros");
            locals_size = object->dlpi_phdr[i].p_memsz;
        }
    }
    locals = object->dlpi_tls_data;
    return 1;
}

static void leave(void)
{
    swapcontext(&running->context, &scheduler);
}

static void enter(void)
{
    running->body(running->argument);
    running->ended = true;
}

struct thread *thread_start(void (*body)(void *context), void *context)
{
    struct thread *thread = threads;
    while (thread < threads + thread_count && !thread->joined)
        thread++;
    if (thread == threads + thread_count) {
        DEMAND(thread_count++ < MAX_THREADS, "too many threads");
        thread->locals = calloc(1, locals_size);
        thread->stack = malloc(STACK_SIZE);
        DEMAND(thread->locals != NULL && thread->stack != NULL, "out of memory");
    }
    thread->body = body;
    thread->argument = context;
    thread->allowance = UINT64_MAX;
    thread->process = thread_process();
    thread->ended = thread->joined = false;
    getcontext(&thread->context);
    thread->context.uc_stack = (stack_t){.ss_sp = thread->stack, .ss_size = STACK_SIZE};
    thread->context.uc_link = &scheduler;
    makecontext(&thread->context, enter, 0);
    return thread;
}

struct thread *thread_start_process(void (*body)(void *context), void *context)
{
    static unsigned processes;
    struct thread *thread = thread_start(body, context);
    thread->process = ++processes;
    return thread;
}

unsigned thread_process(void)
{
    return running != NULL ? running->process : 0;
}

static bool stands_still(const struct thread *thread)
{
    return thread->ended || thread->allowance == 0;
}

/* One that is awake, or else the first to wake. NULL once all have ended. */
static struct thread *choose(void)
{
    struct thread *chosen = NULL;
    uint64_t awake = 0;
    for (struct thread *thread = threads; thread < threads + thread_count; thread++) {
        if (stands_still(thread) || (thread->joins != NULL && !stands_still(thread->joins)))
            continue;
        if (thread->wakes_at <= steps
                ? ONE_IN(&random_state, ++awake)
                : chosen == NULL || (awake == 0 && thread->wakes_at < chosen->wakes_at))
            chosen = thread;
    }
    if (chosen != NULL && chosen->wakes_at > steps)
        steps = chosen->wakes_at;
    return chosen;
}

void threads_run(uint64_t seed, void (*body)(void *context), void *context)
{
    dl_iterate_phdr(find_locals, NULL);
    random_state = seed;
    stall_odds = ONE_OF(&random_state, 100, 1000, 10000);
    delicate_odds = ONE_OF(&random_state, 4, 20, 200);
    const struct thread *first = thread_start(body, context);

    for (struct thread *next = choose(); next != NULL;) {
        burst = ONE_OF(&random_state, 1, 3, 10, 40, 200);
        memcpy(locals, next->locals, locals_size);
        running = next;
        thread_number = (unsigned)(next - threads) + 1;
        swapcontext(&scheduler, &next->context);
        running = NULL;
        thread_number = 0;
        memcpy(next->locals, locals, locals_size);
        if (errand == NULL) {
            next = choose();
            continue;
        }
        errand();
        errand = NULL;
    }
    DEMAND(first->ended, "every thread stands still");
}

void thread_sleep(uint64_t duration)
{
    if (running == NULL)
        return;
    running->wakes_at = steps + duration;
    leave();
}

void thread_step(bool delicate)
{
    steps++;
    if (--running->allowance == 0 || --burst == 0)
        leave();
    else if (ONE_IN(&random_state, delicate ? delicate_odds : stall_odds))
        thread_sleep(ONE_OF(&random_state, 50, 200, 1000, 5000));
}

void thread_allow(struct thread *thread, uint64_t allowance)
{
    thread->allowance = allowance;
}

void thread_stop(void)
{
    running->allowance = 0;
    leave();
}

void thread_await(const struct thread *thread)
{
    running->joins = thread;
    leave();
    running->joins = NULL;
}

bool thread_has_ended(const struct thread *thread)
{
    return thread->ended;
}

void thread_join(struct thread *thread)
{
    thread_allow(thread, UINT64_MAX);
    thread_await(thread);
    thread->joined = true;
}

void threads_aside(void (*body)(void))
{
    errand = body;
    leave();
}

void threads_end_process(void)
{
    /* The processes share the libraries' static mutexes, as real ones would not. */
    for (size_t i = hold_count; i-- > 0;) {
        if (holds[i].process == running->process)
            pthread_mutex_unlock(holds[i].mutex);
    }
    for (struct thread *thread = threads; thread < threads + thread_count; thread++) {
        if (thread->process != running->process || thread->ended)
            continue;
        thread->ended = true;
        thread->joins = NULL;
        thread->wakes_at = 0;
        memset(thread == running ? locals : thread->locals, 0, locals_size);
        machine_drop_flushes((unsigned)(thread - threads) + 1);
    }
    leave();
    abort();
}

/* What the libraries call instead of libc. A wait counts as a step. */

void thread_wait(uint64_t duration)
{
    if (running != NULL)
        running->allowance--;
    thread_sleep(duration);
}

int __real_pthread_mutex_trylock(pthread_mutex_t *mutex);
int __real_pthread_mutex_unlock(pthread_mutex_t *mutex);

int __wrap_pthread_mutex_lock(pthread_mutex_t *mutex)
{
    if (running == NULL)
        return 0;
    while (__real_pthread_mutex_trylock(mutex) != 0)
        thread_wait(WAIT_STEPS);
    DEMAND(hold_count < COUNT_OF(holds), "too many mutexes are held");
    holds[hold_count].mutex = mutex;
    holds[hold_count++].process = running->process;
    return 0;
}

int __wrap_pthread_mutex_trylock(pthread_mutex_t *mutex)
{
    return running != NULL ? __real_pthread_mutex_trylock(mutex) : 0;
}

int __wrap_pthread_mutex_unlock(pthread_mutex_t *mutex)
{
    if (running == NULL)
        return 0;
    for (size_t i = hold_count; i-- > 0;) {
        if (holds[i].mutex == mutex)
            holds[i] = holds[--hold_count];
    }
    return __real_pthread_mutex_unlock(mutex);
}

int __wrap_pthread_cond_wait(pthread_cond_t *condition, pthread_mutex_t *mutex)
{
    (void)condition;
    __wrap_pthread_mutex_unlock(mutex);
    thread_wait(WAIT_STEPS);
    return __wrap_pthread_mutex_lock(mutex);
}

int __wrap_sched_yield(void)
{
    thread_wait(WAIT_STEPS);
    return 0;
}

int __wrap_nanosleep(const struct timespec *duration, struct timespec *left)
{
    (void)left;
    thread_wait((uint64_t)duration->tv_nsec / STEP_NANOSECONDS);
    return 0;
}

long __real_syscall(long number, long a, long b, long c, long d, long e, long f);

/* Whatever the call, libc too reads six arguments. */
long __wrap_syscall(long number, long a, long b, long c, long d, long e, long f)
{
    if (number == SYS_nanosleep)
        return __wrap_nanosleep((const struct timespec *)a, NULL);
    if (number == SYS_futex && b == FUTEX_WAIT)
        return __wrap_sched_yield();
    return __real_syscall(number, a, b, c, d, e, f);
}

int __wrap_clock_gettime(clockid_t clock, struct timespec *time)
{
    const uint64_t now = clock != CLOCK_REALTIME_COARSE ? steps * STEP_NANOSECONDS : 0;
    *time = (struct timespec){(time_t)(1 + now / 1000000000), (long)(now % 1000000000)};
    return 0;
}
