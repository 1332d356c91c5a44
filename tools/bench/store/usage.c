#include "usage.h"

#include "common/suite.h"
#include "disk/traffic.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Reads the number that follows `label` in a small text file. */
static bool read_counter(const char *path, const char *label, uint64_t *counter)
{
    FILE *file = fopen(path, "re");
    if (file == NULL)
        return false;
    char text[4096];
    text[fread(text, 1, sizeof text - 1, file)] = '\0';
    fclose(file);

    const char *next = strstr(text, label);
    if (next == NULL)
        return false;
    *counter = strtoull(next + strlen(label), NULL, 10);
    return true;
}

uint64_t anonymous_memory(void)
{
    uint64_t kibibytes = 0;
    if (!read_counter("/proc/self/status", "RssAnon:", &kibibytes))
        die("/proc/self/status has no RssAnon");
    return kibibytes * 1024;
}

bool bytes_dirtied(uint64_t *bytes)
{
    return read_counter("/proc/self/io", "\nwrite_bytes:", bytes);
}

bool bytes_written_to_disk(uint64_t *bytes)
{
    struct traffic traffic = {0};
    const bool counted = traffic_since(scratch_directory(), NULL, &traffic);
    *bytes = traffic.bytes_written;
    return counted;
}
