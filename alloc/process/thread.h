/* Thread numbers, which index all per-thread state. */
#ifndef RALLOC_PROCESS_THREAD_H
#define RALLOC_PROCESS_THREAD_H

#include <ralloc/engine.h>

/* 0 until this thread calls ralloc_thread_number(). */
extern THREAD_LOCAL unsigned ralloc_this_thread __attribute__((visibility("hidden")));

/* `hook` runs on each numbered thread as it ends, before its number is free again. */
void ralloc_on_thread_exit(void (*hook)(unsigned number));

/* No number at or above this was ever given out. */
unsigned ralloc_thread_number_bound(void);

#endif
