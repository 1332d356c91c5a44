/* The library's own threads on Linux. */
#include "os/os.h"

#include "os/cancel.h"

#include <errno.h>
#include <link.h>
#include <linux/futex.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#define LEAST_STACK ((size_t)128 << 10)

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

/* glibc can be told to keep room in each stack for the libraries that are loaded later. */
static size_t tls_kept_in_reserve(void)
{
    static const char name[] = "glibc.rtld.optional_static_tls=";
    size_t size = 0;
    for (const char *at = getenv("GLIBC_TUNABLES"); at != NULL && (at = strstr(at, name)) != NULL;)
        size = strtoul(at += strlen(name), NULL, 0);
    return size;
}

/* What is loaded later takes nothing more from stacks. And in a forked child the loader's lock may
 * be held for good. */
__attribute__((constructor(101))) static void measure_tls(void)
{
    tls_size = tls_kept_in_reserve();
    (void)dl_iterate_phdr(add_tls, NULL);
}

/* A thread inherits its creator's mask. */
static int create_with_signals_blocked(pthread_t *thread, const pthread_attr_t *attributes,
                                       void *(*run)(void *), void *argument)
{
    sigset_t all;
    sigset_t before;
    (void)sigfillset(&all);
    (void)pthread_sigmask(SIG_SETMASK, &all, &before);
    const int error = pthread_create(thread, attributes, run, argument);
    (void)pthread_sigmask(SIG_SETMASK, &before, NULL);
    return error;
}

int ralloc_os_start_thread(pthread_t *thread, size_t stack_size, void *(*run)(void *),
                           void *argument)
{
    pthread_attr_t attributes;
    int error = pthread_attr_init(&attributes);
    if (error != 0)
        return error;
    if (stack_size == 0)
        error = pthread_attr_getstacksize(&attributes, &stack_size);
    if (error == 0)
        error = pthread_attr_setstacksize(
            &attributes, (stack_size > LEAST_STACK ? stack_size : LEAST_STACK) + tls_size);
    if (error == 0)
        error = create_with_signals_blocked(thread, &attributes, run, argument);

    /* The C library keeps more of each stack than we know of, and may accept its own default. */
    if (error == EINVAL)
        error = create_with_signals_blocked(thread, NULL, run, argument);
    (void)pthread_attr_destroy(&attributes);
    return error;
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
