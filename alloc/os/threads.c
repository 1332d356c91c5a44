/* The library's own threads on Linux. */
#include "os/os.h"

#include "os/cancel.h"

#include <link.h>
#include <linux/futex.h>
#include <signal.h>
#include <sys/syscall.h>
#include <unistd.h>

#define SMALL_STACK ((size_t)128 << 10)

static size_t tls_size;

/* The C library rounds to the alignment several times as it lays out a stack. */
static int add_tls(struct dl_phdr_info *object, size_t size, void *unused)
{
    (void)size, (void)unused;
    for (size_t i = 0; i < object->dlpi_phnum; i++)
        if (object->dlpi_phdr[i].p_type == PT_TLS)
            tls_size += object->dlpi_phdr[i].p_memsz + 4 * object->dlpi_phdr[i].p_align;
    return 0;
}

/* What is loaded later takes nothing more from stacks. And in a forked child the loader's lock may
 * be held for good. */
__attribute__((constructor(101))) static void measure_tls(void)
{
    (void)dl_iterate_phdr(add_tls, NULL);
}

size_t ralloc_os_tls_size(void)
{
    return tls_size;
}

/* With a `stack_size` of 0 it has the program's default. */
static int start(pthread_t *thread, size_t stack_size, void *(*run)(void *), void *argument)
{
    pthread_attr_t attributes;
    sigset_t all;
    (void)sigfillset(&all);
    int error = pthread_attr_init(&attributes);
    if (error != 0)
        return error;
    if (stack_size == 0)
        error = pthread_attr_getstacksize(&attributes, &stack_size);
    if (error == 0)
        error = pthread_attr_setstacksize(
            &attributes, (stack_size > SMALL_STACK ? stack_size : SMALL_STACK) + tls_size);
    if (error == 0)
        error = pthread_attr_setsigmask_np(&attributes, &all);
    if (error == 0)
        error = pthread_create(thread, &attributes, run, argument);
    (void)pthread_attr_destroy(&attributes);
    return error;
}

int ralloc_os_start_thread(pthread_t *thread, void *(*run)(void *), void *argument)
{
    return start(thread, 0, run, argument);
}

int ralloc_os_start_small_thread(pthread_t *thread, void *(*run)(void *), void *argument)
{
    return start(thread, SMALL_STACK, run, argument);
}

void ralloc_os_join_thread(pthread_t thread)
{
    NO_CANCELLATION;
    (void)pthread_join(thread, NULL);
}

void ralloc_os_wait(_Atomic uint64_t *counter, uint64_t seen, unsigned timeout_ms)
{
    const struct timespec timeout = {timeout_ms / 1000, timeout_ms % 1000 * 1000000L};
    (void)syscall(SYS_futex, counter, FUTEX_WAIT, (uint32_t)seen, timeout_ms != 0 ? &timeout : NULL,
                  NULL, 0);
}

void ralloc_os_wake(_Atomic uint64_t *counter)
{
    (void)syscall(SYS_futex, counter, FUTEX_WAKE, INT32_MAX, NULL, NULL, 0);
}
