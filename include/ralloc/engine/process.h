/* The process: its threads, memory and failures. */
#ifndef RALLOC_ENGINE_PROCESS_H
#define RALLOC_ENGINE_PROCESS_H

#include <ralloc/ralloc.h>

#include <pthread.h>
#include <stdarg.h>

#define RALLOC_MAX_THREADS 65536

/* Never allocated lazily, which would take malloc()'s locks. glibc has to be told so, and has
 * little room for such variables in a library that dlopen() brings in, so they must stay few and
 * small. musl allocates all of them at once, and refuses to load a library that asks. */
#ifdef __GLIBC__
#define THREAD_LOCAL _Thread_local __attribute__((tls_model("initial-exec")))
#else
#define THREAD_LOCAL _Thread_local
#endif

/* A small number that no other living thread has; an ended thread's is given out again. Takes no
 * lock. 0 if none could be had, which sets no failure. */
RALLOC_API unsigned ralloc_thread_number(void);

/* Zeroed pages from the kernel, for paths that must not meet malloc()'s locks. NULL on failure. */
RALLOC_API void *ralloc_pages(size_t size);
RALLOC_API void ralloc_pages_free(void *pages, size_t size);

RALLOC_API uint64_t ralloc_random(void);

/* The thread blocks all signals, and has `stack_size` bytes of stack whatever the program's
 * thread-local storage takes. Returns an errno. Joining is no cancellation point. */
RALLOC_API int ralloc_start_thread(pthread_t *thread, size_t stack_size, void *(*run)(void *),
                                   void *argument);
RALLOC_API void ralloc_join_thread(pthread_t thread);

/* Sets this thread's failure to "PATH: MESSAGE: strerror(number)", leaving out a NULL path and a
 * zero number. Arguments may point into the present message. */
RALLOC_API void ralloc_set_failure(ralloc_status status, const char *path, int number,
                                   const char *format, va_list arguments)
    __attribute__((format(printf, 4, 0)));
RALLOC_API ralloc_status ralloc_failure(void);

#endif
