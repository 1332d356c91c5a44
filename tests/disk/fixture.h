/* A real file system for one test, on a loop device. */
#ifndef TESTS_DISK_FIXTURE_H
#define TESTS_DISK_FIXTURE_H

#include "support/support.h"

#include "disk/loop.h"

#include <rkv/rkv.h>

struct disk {
    struct loop loop;
    char store[PATH_MAX + 16]; /* a path on it */
};

/* Mounts an empty one, or skips the test with a message. */
const struct disk *disk_mount(enum file_system file_system);

/* The teardown of a test that calls disk_mount(). */
int disk_unmount(void **state);

/* Takes the result of a loop_ call. */
void assert_no_failure(const char *failure);

/* Fails with the library's message. */
#define assert_ok(call) assert_ok_at(call, __FILE__, __LINE__)
void assert_ok_at(rkv_status status, const char *file, int line);

#endif
