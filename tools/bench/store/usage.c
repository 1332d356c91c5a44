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

static uint64_t read_memory_size(const char *path, const char *label)
{
    uint64_t kibibytes = 0;
    if (!read_counter(path, label, &kibibytes))
        die("%s has no %s", path, label);
    return kibibytes * 1024;
}

uint64_t anonymous_memory(void)
{
    return read_memory_size("/proc/self/status", "RssAnon:");
}

uint64_t available_memory(void)
{
    return read_memory_size("/proc/meminfo", "MemAvailable:");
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
