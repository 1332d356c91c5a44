/*
 * For salvage: which versions that still name a commit's descriptor have taken effect.
 *
 * That the descriptor says DONE is not enough. Recovery leaves an interrupted commit's versions in
 * free blocks, and a later commit may use the descriptor's block. So the descriptor must list the
 * version too, as it does until all of its versions are stamped.
 */
#ifndef KV_FILES_COMMITTED_H
#define KV_FILES_COMMITTED_H

#include "files/salvaged.h"

/* Fills an empty vector, which the caller frees. Returns false if memory runs out. */
bool committed_list(const struct salvaged *salvaged, struct vector *committed);

bool committed_has(const struct vector *committed, const struct version *version);

#endif
