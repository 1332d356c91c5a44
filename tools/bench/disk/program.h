/* Runs other programs. */
#ifndef DISK_PROGRAM_H
#define DISK_PROGRAM_H

#include <stdbool.h>

/* Waits for the program and discards its standard output. `arguments` ends with NULL. False, with
 * errno set, if it could not be run or failed. */
bool run_program(const char *const *arguments);

#endif
