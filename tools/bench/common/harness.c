#include "common/harness.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define NS_PER_SECOND 1000000000

void die(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    fprintf(stderr, "%s: ", program_invocation_short_name);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    _exit(EXIT_BROKEN);
}

void *allocate_zeroed(size_t count, size_t size)
{
    void *memory = calloc(count, size);
    if (memory == NULL)
        die("out of memory");
    return memory;
}

void *allocate_shared(size_t size)
{
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED)
        die("out of memory");
    return memory;
}

uint64_t now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * NS_PER_SECOND + (uint64_t)now.tv_nsec;
}

double seconds_since(uint64_t start_ns)
{
    return (double)(now_ns() - start_ns) / NS_PER_SECOND;
}

struct task {
    struct worker worker;
    worker_body *body;
    pthread_barrier_t *barrier;
    pthread_t thread;
    uint64_t start_ns, end_ns, operations;
};

static void *run_worker(void *argument)
{
    struct task *task = argument;
    pthread_barrier_wait(task->barrier);
    task->start_ns = now_ns();
    task->operations = task->body(&task->worker);
    task->end_ns = now_ns();
    return NULL;
}

/* Joins every thread, and raises `time_is_up` if that takes more than `seconds`. */
static void join_all(const struct task *tasks, unsigned threads, double seconds,
                     atomic_bool *time_is_up)
{
    struct timespec deadline;
    clock_gettime(CLOCK_REALTIME, &deadline);
    const int64_t ns = deadline.tv_nsec + (int64_t)(seconds * NS_PER_SECOND);
    deadline = (struct timespec){deadline.tv_sec + ns / NS_PER_SECOND, ns % NS_PER_SECOND};

    unsigned joined = 0;
    if (seconds > 0) {
        while (joined < threads && pthread_timedjoin_np(tasks[joined].thread, NULL, &deadline) == 0)
            joined++;
        atomic_store(time_is_up, true);
    }
    for (; joined < threads; joined++)
        pthread_join(tasks[joined].thread, NULL);
}

/* Gives each of `count` tasks a worker of its own, and otherwise what the first has. */
static void init_workers(struct task *tasks, unsigned count, const char *name)
{
    uint64_t seed = 0;
    for (; *name != '\0'; name++)
        seed = mix64(seed + (uint8_t)*name);
    for (unsigned i = 0; i < count; i++) {
        tasks[i] = tasks[0];
        tasks[i].worker.index = i;
        tasks[i].worker.count = count;
        tasks[i].worker.random = random_next(&seed);
    }
}

static double rate_of(const struct task *tasks, unsigned count)
{
    uint64_t start_ns = UINT64_MAX, end_ns = 0, operations = 0;
    for (unsigned i = 0; i < count; i++) {
        start_ns = tasks[i].start_ns < start_ns ? tasks[i].start_ns : start_ns;
        end_ns = tasks[i].end_ns > end_ns ? tasks[i].end_ns : end_ns;
        operations += tasks[i].operations;
    }
    return (double)operations * NS_PER_SECOND / (double)(end_ns - start_ns);
}

double run_workers(const char *name, unsigned threads, double seconds, worker_body *body,
                   void *context)
{
    struct {
        _Alignas(128) atomic_bool raised; /* alone on its line, as every worker polls it */
    } time_is_up = {false};
    pthread_barrier_t barrier;
    pthread_barrier_init(&barrier, NULL, threads + 1);
    struct task tasks[MAX_THREADS] = {{{.context = context, .time_is_up = &time_is_up.raised},
                                       .body = body,
                                       .barrier = &barrier}};
    init_workers(tasks, threads, name);

    for (unsigned i = 0; i < threads; i++) {
        const int error = pthread_create(&tasks[i].thread, NULL, run_worker, &tasks[i]);
        if (error != 0)
            die("cannot start a thread: %s", strerror(error));
    }
    pthread_barrier_wait(&barrier);
    join_all(tasks, threads, seconds, &time_is_up.raised);
    pthread_barrier_destroy(&barrier);
    return rate_of(tasks, threads);
}

/* As fork(), and the child ends with its parent. */
static pid_t start_child(void)
{
    fflush(NULL);
    const pid_t child = fork();
    if (child < 0)
        die("cannot fork: %s", strerror(errno));
    if (child == 0)
        prctl(PR_SET_PDEATHSIG, SIGTERM);
    return child;
}

double run_worker_processes(const char *name, unsigned processes, struct process_hooks hooks,
                            worker_body *body, void *context)
{
    static const atomic_bool never;
    struct {
        struct task tasks[MAX_THREADS];
        pthread_barrier_t barrier;
    } *group = allocate_shared(sizeof *group);
    pthread_barrierattr_t shared;
    pthread_barrierattr_init(&shared);
    pthread_barrierattr_setpshared(&shared, PTHREAD_PROCESS_SHARED);
    pthread_barrier_init(&group->barrier, &shared, processes);
    group->tasks[0] = (struct task){
        {.context = context, .time_is_up = &never}, .body = body, .barrier = &group->barrier};
    init_workers(group->tasks, processes, name);

    for (unsigned i = 0; i < processes; i++) {
        if (start_child() == 0) {
            hooks.begin(context);
            run_worker(&group->tasks[i]);
            pthread_barrier_wait(&group->barrier);
            hooks.end(context);
            _exit(EXIT_SUCCESS);
        }
    }
    for (unsigned i = 0; i < processes; i++) {
        int status = 0;
        if (wait(&status) < 0 || status != 0)
            die("a process failed (wait status %#x)", (unsigned)status);
    }
    const double rate = rate_of(group->tasks, processes);
    munmap(group, sizeof *group);
    return rate;
}

pid_t start_job(void (*job)(void *), void *context)
{
    const pid_t child = start_child();
    if (child == 0) {
        job(context);
        _exit(EXIT_SUCCESS);
    }
    return child;
}

static int wait_status(pid_t child)
{
    int status = 0;
    if (waitpid(child, &status, 0) != child)
        die("cannot wait for a child: %s", strerror(errno));
    return status;
}

bool finish_job(pid_t child)
{
    const int status = wait_status(child);
    if (WIFSIGNALED(status))
        fprintf(stderr, "%s: %s\n", program_invocation_short_name, strsignal(WTERMSIG(status)));
    return status == 0;
}

void run_until_crash(void (*job)(void *), void *context)
{
    const int status = wait_status(start_job(job, context));
    if (!WIFSIGNALED(status) || WTERMSIG(status) != SIGKILL)
        die("a process failed before it was to be killed (wait status %#x)", (unsigned)status);
}

void crash(void)
{
    raise(SIGKILL);
    abort();
}
