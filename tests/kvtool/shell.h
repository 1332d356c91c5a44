/*
 * Runs command lines as a user would: in bash, with the kvtool that was built first in PATH, in an
 * empty directory of the test's own. The scripts stop at their first failure, in a pipe too.
 */
#ifndef TESTS_KVTOOL_SHELL_H
#define TESTS_KVTOOL_SHELL_H

#include <sys/types.h>

#include "support/support.h"

#define SHELL_TEST(name) cmocka_unit_test_setup(name, enter_new_directory)

int enter_new_directory(void **state);

/* The texts are valid until the next command. */
struct result {
    int status; /* 128 and the signal's number, if one ended it. */
    const char *out;
    const char *err;
};

struct result shell(const char *script);

/* It succeeds, prints exactly `out`, and says nothing on standard error. */
void expect_output(const char *script, const char *out);

/* The same, but it has a note that holds `note`. */
void expect_note(const char *script, const char *out, const char *note);

/* It prints nothing, and explains itself in one line that holds `cause`. */
void expect_failure(const char *script, int status, const char *cause);

/* An input that is given to `kvtool load`, and what must come of it. */
struct load_case {
    const char *name; /* Of the file. */
    const char *options;
    const char *content;
    const char *records; /* As scan prints them, or NULL if the load must be refused. */
    const char *message; /* Part of the refusal or of a note, or NULL if nothing may be said. */
};

/* A refusal must also leave no store behind. */
void expect_loads(const struct load_case *cases, size_t count);

/* Skips the test, and says why, unless the shell test succeeds. */
void skip_unless(const char *condition, const char *package);

/* Starts a script with the given standard descriptors; -1 means /dev/null. */
pid_t shell_start(const char *script, int in, int out, int err);
int shell_wait(pid_t child);

/* Leaves a store whose writer was killed. */
void crash_after_writing(const char *path, uint32_t records);

#endif
