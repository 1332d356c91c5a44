/*
 * Shrinking a store that is in use. It moves the blocks out of sparse spans, then out of sparse
 * chunks of the file, and has the file system take the empty chunks back.
 *
 *   E3  A record moves by an ordinary write, of a copy that is flagged VERSION_MOVED. So snapshots,
 *       flushes and recovery need to know nothing of it, and it may stop anywhere.
 *   E4  It moves only if every open transaction can see it. So one that has read the key and meets
 *       such a copy knows that nothing has changed.
 */
#ifndef KV_SPACE_SHRINK_H
#define KV_SPACE_SHRINK_H

#include "base/store.h"

/* The caller holds no epoch slot. */
rkv_status shrink(rkv_store *store);

#endif
