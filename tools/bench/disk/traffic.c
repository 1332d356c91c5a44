#include "disk/traffic.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#define SECTOR_SIZE 512

/* The fields of a device's `stat` file in sysfs. */
enum {
    READ_REQUESTS = 0,
    SECTORS_READ = 2,
    SECTORS_WRITTEN = 6,
    FLUSHES = 15,
    FIELDS
};

bool traffic_since(const char *path, const struct traffic *before, struct traffic *traffic)
{
    struct stat status;
    if (stat(path, &status) != 0)
        return false;
    char name[64], line[512];
    snprintf(name, sizeof name, "/sys/dev/block/%u:%u/stat", major(status.st_dev),
             minor(status.st_dev));
    FILE *file = fopen(name, "re");
    if (file == NULL)
        return false;
    char *next = fgets(line, sizeof line, file);
    fclose(file);
    if (next == NULL)
        return false;

    uint64_t fields[FIELDS];
    for (size_t i = 0; i < FIELDS; i++)
        fields[i] = strtoull(next, &next, 10);
    const struct traffic start = before != NULL ? *before : (struct traffic){0};
    *traffic = (struct traffic){
        .read_requests = fields[READ_REQUESTS] - start.read_requests,
        .bytes_read = fields[SECTORS_READ] * SECTOR_SIZE - start.bytes_read,
        .bytes_written = fields[SECTORS_WRITTEN] * SECTOR_SIZE - start.bytes_written,
        .flushes = fields[FLUSHES] - start.flushes,
    };
    return true;
}

bool sync_file_system(const char *path)
{
    const int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return false;
    const bool synced = syncfs(file) == 0;
    close(file);
    return synced;
}
