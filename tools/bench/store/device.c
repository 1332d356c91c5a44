#include "device.h"

#include <stdio.h>

static void check(const char *failure)
{
    if (failure != NULL)
        die("%s", failure);
}

void device_create(struct loop *loop, const struct trial *trial)
{
    static unsigned made;
    char name[32];
    snprintf(name, sizeof name, "device-%u", made++);
    const struct path directory = scratch_path(name);
    const uint64_t mebibytes = 512 + (16 * trial_data_bytes(trial) >> 20);
    check(loop_create(loop, EXT4, directory.text, mebibytes << 20));

    scratch_use(loop->directory);
    scratch_clear(); /* of lost+found */
    scratch_use(NULL);
}

void device_destroy(const struct loop *loop)
{
    check(loop_destroy(loop));
}

struct traffic device_traffic(const struct traffic *before)
{
    struct traffic traffic;
    scratch_sync();
    if (!traffic_since(scratch_directory(), before, &traffic))
        die("%s: cannot read the device's counters", scratch_directory());
    return traffic;
}
