#include "disk/fixture.h"

#include <stdio.h>

#define DISK_SIZE (UINT64_C(2) << 30)

static struct disk disk;
static bool mounted;

const struct disk *disk_mount(enum file_system file_system)
{
    const char *obstacle = loop_prepare(file_system);
    if (obstacle != NULL) {
        print_message("skipped: %s\n", obstacle);
        skip();
    }
    const struct test_path directory = test_path("disk");
    assert_no_failure(loop_create(&disk.loop, file_system, directory.text, DISK_SIZE));
    mounted = true;
    (void)snprintf(disk.store, sizeof disk.store, "%s/store.rkv", directory.text);
    return &disk;
}

int disk_unmount(void **state)
{
    (void)state;
    if (mounted)
        assert_no_failure(loop_destroy(&disk.loop));
    mounted = false;
    return 0;
}

void assert_no_failure(const char *failure)
{
    if (failure != NULL)
        fail_msg("%s", failure);
}

void assert_ok_at(rkv_status status, const char *file, int line)
{
    if (status != RKV_OK)
        fail_msg("%s:%d: %s: %s", file, line, rkv_strerror(status), rkv_error_message());
}
