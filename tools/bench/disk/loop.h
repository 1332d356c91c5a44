/*
 * A new file system on a loop device of its own. Its image is in memory, so devices do not queue
 * for a disk.
 *
 * Nothing outlasts the process and its children, however they end: the mount is in a private
 * namespace, the image has no name, and the device detaches itself at its last close.
 *
 * The calls that return a string give NULL, or else say what failed, until the next call.
 */
#ifndef DISK_LOOP_H
#define DISK_LOOP_H

#include <limits.h>
#include <stdint.h>

enum file_system {
    EXT4,
    XFS /* needs 300 MB */
};

struct loop {
    enum file_system file_system;
    int device;
    char device_path[32];
    char directory[PATH_MAX];
};

/* Enters the private namespace. If it fails, this user or this machine cannot have such a loop. */
const char *loop_prepare(enum file_system file_system);

/* Makes `directory`, and mounts a device of `size` bytes on it. Only what is written takes room. */
const char *loop_create(struct loop *loop, enum file_system file_system, const char *directory,
                        uint64_t size);

/* Stops the file system at once. What has not been sent to the device is lost. */
const char *loop_cut_power(const struct loop *loop);

/* Leaves nothing in the page cache, and replays the file system's log. No file may be open. */
const char *loop_remount(const struct loop *loop);

/* Removes the directory too. */
const char *loop_destroy(const struct loop *loop);

#endif
