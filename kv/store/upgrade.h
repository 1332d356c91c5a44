/*
 * Upgrading a file of format 1. Format 2 only adds the journal, so no record moves and no space is
 * needed. Each writer does this before its first write. So a file that only readers have opened
 * keeps its format, and never has anything to flush.
 */
#ifndef KV_STORE_UPGRADE_H
#define KV_STORE_UPGRADE_H

#include "base/store.h"

rkv_status upgrade(rkv_store *store);

#endif
