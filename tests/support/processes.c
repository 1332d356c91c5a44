#include "support/processes.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define SECOND UINT64_C(1000000000)

static void need(bool condition, const char *what)
{
    if (condition)
        return;
    fprintf(stderr, "cannot %s (%s)\n", what, strerror(errno));
    _exit(EXIT_FAILURE);
}

void *memory_for_children(size_t size)
{
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    need(memory != MAP_FAILED, "share memory");
    return memory;
}

uint64_t clock_ns(void)
{
    struct timespec time;
    need(clock_gettime(CLOCK_MONOTONIC, &time) == 0, "read the clock");
    return (uint64_t)time.tv_sec * SECOND + (uint64_t)time.tv_nsec;
}

void await_longer(uint64_t began, const char *condition, const char *file, int line)
{
    if (clock_ns() - began > 60 * SECOND) {
        fprintf(stderr, "%s:%d: waited in vain for %s\n", file, line, condition);
        _exit(EXIT_FAILURE);
    }
    (void)usleep(100);
}

static size_t threads_awake(void)
{
    glob_t found;
    size_t awake = 0;
    need(glob("/proc/self/task/*/stat", 0, NULL, &found) == 0, "list the threads");
    for (size_t i = 0; i < found.gl_pathc; i++) {
        char state = 'S';
        FILE *file = fopen(found.gl_pathv[i], "r");
        if (file != NULL) {
            awake += fscanf(file, "%*s %*s %c", &state) == 1 && state != 'S';
            (void)fclose(file);
        }
    }
    globfree(&found);
    return awake;
}

static _Atomic uint64_t timers_sleep_until;

int __real_pthread_cond_timedwait(pthread_cond_t *condition, pthread_mutex_t *mutex,
                                  const struct timespec *until);
int __wrap_pthread_cond_timedwait(pthread_cond_t *condition, pthread_mutex_t *mutex,
                                  const struct timespec *until);

/* Only a store's timer waits in this way. */
int __wrap_pthread_cond_timedwait(pthread_cond_t *condition, pthread_mutex_t *mutex,
                                  const struct timespec *until)
{
    const int error = __real_pthread_cond_timedwait(condition, mutex, until);
    while (timers_sleep_until != 0 && clock_ns() < timers_sleep_until)
        (void)usleep(1000);
    return error;
}

static void wake_timers(void)
{
    timers_sleep_until = 0;
}

__attribute__((constructor)) static void watch_forks(void)
{
    need(pthread_atfork(NULL, wake_timers, wake_timers) == 0, "watch forks");
}

void await_sleeping_threads(void)
{
    timers_sleep_until = clock_ns() + SECOND;
    await(threads_awake() <= 1);
}

void die_after(uint64_t nanoseconds)
{
    static timer_t timer;
    static pid_t owner; /* A child inherits no timer. */
    if (owner != getpid()) {
        struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGKILL};
        need(timer_create(CLOCK_MONOTONIC, &event, &timer) == 0, "make a timer");
        owner = getpid();
    }
    const struct itimerspec when = {
        .it_value = {(time_t)(nanoseconds / SECOND), (long)(nanoseconds % SECOND)}};
    need(timer_settime(timer, 0, &when, NULL) == 0, "set a timer");
}

static int status_of(pid_t child, int flags)
{
    int status = 0;
    need(waitpid(child, &status, flags) == child, "wait for a child");
    return status;
}

void await_stop(pid_t child)
{
    const int status = status_of(child, WUNTRACED);
    need(WIFSTOPPED(status), "go on, as a child has ended instead of stopping");
}

void resume_child(pid_t child)
{
    need(kill(child, SIGCONT) == 0, "resume a child");
}

void await_kill(pid_t child)
{
    const int status = status_of(child, 0);
    need(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL,
         "go on, as a child has ended before its kill");
}

void kill_child(pid_t child)
{
    need(kill(child, SIGKILL) == 0, "kill a child");
    await_kill(child);
}

static bool map_to_itself(const char *path, unsigned id)
{
    const int file = open(path, O_WRONLY | O_CLOEXEC);
    return file >= 0 && dprintf(file, "%u %u 1", id, id) > 0 && close(file) == 0;
}

/* Anyone but root needs a user namespace too. */
static bool try_to_unshare(int kinds)
{
    const uid_t user = geteuid();
    return unshare(kinds) == 0 ||
           (unshare(kinds | CLONE_NEWUSER) == 0 && map_to_itself("/proc/self/uid_map", user));
}

void skip_unless_unshared(int kinds)
{
    const pid_t child = fork();
    need(child >= 0, "fork");
    if (child == 0)
        _exit(try_to_unshare(kinds) ? EXIT_SUCCESS : EXIT_FAILURE);
    if (status_of(child, 0) != 0) {
        print_message("skipped: making a namespace is not permitted\n");
        skip();
    }
}

void enter_namespaces(int kinds)
{
    need(try_to_unshare(kinds), "make a namespace");
}

static void go_on_in_a_child(void)
{
    const pid_t child = fork();
    need(child >= 0, "fork");
    if (child == 0) {
        (void)prctl(PR_SET_PDEATHSIG, SIGKILL);
        return;
    }
    const int status = status_of(child, 0);
    const int code = WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status);
    if (code == 128 + SIGKILL)
        (void)kill(getpid(), SIGKILL);
    _exit(code);
}

void enter_container(void)
{
    enter_namespaces(CLONE_NEWPID);
    go_on_in_a_child();
    go_on_in_a_child(); /* Process 1 cannot kill itself. */
    need(getpid() == 2, "get the process id 2");
}

static bool mistaken;

void mistake_the_storage(void)
{
    mistaken = true;
}

#if HAS_LIBPMEM
int __real_pmem_is_pmem(const void *start, size_t size);
int __wrap_pmem_is_pmem(const void *start, size_t size);

int __wrap_pmem_is_pmem(const void *start, size_t size)
{
    return (__real_pmem_is_pmem(start, size) != 0) != mistaken;
}
#endif
