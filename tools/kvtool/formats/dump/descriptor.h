/*
 * LMDB's unnamed database holds a record for each named one: the name, and a descriptor of its
 * B-tree. Without -a, mdb_dump prints those records and none of the named databases' own.
 */
#ifndef KVTOOL_DUMP_DESCRIPTOR_H
#define KVTOOL_DUMP_DESCRIPTOR_H

#include "base/buffer.h"

bool looks_like_lmdb_descriptor(struct span value);

#endif
