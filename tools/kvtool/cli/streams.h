/* Standard input and output. Output goes through stdio, and its failure is the command's. */
#ifndef KVTOOL_STREAMS_H
#define KVTOOL_STREAMS_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

void streams_start(void);

/* The bytes that are left if standard input is a regular file, or else 0. */
uint64_t stdin_size(void);

/* As read(2), but never EINTR. */
ssize_t stdin_read(char *bytes, size_t capacity);

bool stdout_is_terminal(void);
bool stdout_is_file(void);

/* How keys, values and names must be escaped in a line of output. */
unsigned stdout_escapes(void);

/* Call it just after writing, while errno still has the cause. */
bool stdout_good(void);

/* Finds a closed pipe without writing to it, and then acts as if a write had found it. */
bool stdout_has_reader(void);

/* Flushes and closes standard output, and complains if anything was lost. */
bool stdout_finish(void);

#endif
