/* The process: its threads, memory and failures. */
#ifndef RALLOC_ENGINE_PROCESS_H
#define RALLOC_ENGINE_PROCESS_H

#include <ralloc/ralloc.h>

#include <stdarg.h>

#define RALLOC_MAX_THREADS 65536

/* A small number that no other living thread has; an ended thread's is given out again. Takes no
 * lock. 0 if none could be had, which sets no failure. */
RALLOC_API unsigned ralloc_thread_number(void);

/* Zeroed pages from the kernel, for paths that must not meet malloc()'s locks. NULL on failure. */
RALLOC_API void *ralloc_pages(size_t size);
RALLOC_API void ralloc_pages_free(void *pages, size_t size);

RALLOC_API uint64_t ralloc_random(void);

/* What to add to a new thread's stack, since the program's thread-local storage comes out of it. */
RALLOC_API size_t ralloc_tls_size(void);

/* Sets this thread's failure to "PATH: MESSAGE: strerror(number)", leaving out a NULL path and a
 * zero number. Arguments may point into the present message. */
RALLOC_API void ralloc_set_failure(ralloc_status status, const char *path, int number,
                                   const char *format, va_list arguments)
    __attribute__((format(printf, 4, 0)));
RALLOC_API ralloc_status ralloc_failure(void);

#endif
