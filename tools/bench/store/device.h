/* A loop device for one trial, so that all it counts is that trial's. */
#ifndef BENCH_DEVICE_H
#define BENCH_DEVICE_H

#include "disk/loop.h"
#include "disk/traffic.h"
#include "trial.h"

/* Mounts an empty ext4 in the scratch directory. scratch_use() then moves the files there. */
void device_create(struct loop *loop, const struct trial *trial);
void device_destroy(const struct loop *loop);

/* Writes out what is dirty on the device in use, and then is traffic_since() for it. */
struct traffic device_traffic(const struct traffic *before);

#endif
