/* What a block device has counted. */
#ifndef DISK_TRAFFIC_H
#define DISK_TRAFFIC_H

#include <stdbool.h>
#include <stdint.h>

struct traffic {
    uint64_t read_requests;
    uint64_t bytes_read;
    uint64_t bytes_written;
    uint64_t flushes; /* of the device's cache: a sync makes one or two */
};

/* What anybody has asked of the device that holds `path`, less `*before` unless that is NULL. False
 * if there is no such device. */
bool traffic_since(const char *path, const struct traffic *before, struct traffic *traffic);

/* Writes out all that is dirty in the file system of `path`. False with errno if that fails. */
bool sync_file_system(const char *path);

#endif
