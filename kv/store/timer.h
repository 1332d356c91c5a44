/* The thread that flushes, takes checkpoints, and reclaims what idle threads have left behind. */
#ifndef KV_STORE_TIMER_H
#define KV_STORE_TIMER_H

#include "base/store.h"

rkv_status timer_start(rkv_store *store, uint32_t pause_ms);

/* Does nothing if none was started. */
void timer_stop(rkv_store *store);

#endif
