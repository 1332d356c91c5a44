/*
 * What a storage engine needs of the allocator beyond <ralloc/ralloc.h>.
 *
 * This header is released in step with the store and promises users nothing. An "engine" owns a
 * heap file: it has a part of the header, decides when the file is dirty or synced, and drives
 * recovery in separate steps.
 */
#ifndef RALLOC_ENGINE_H
#define RALLOC_ENGINE_H

#include <ralloc/engine/arithmetic.h>
#include <ralloc/engine/blocks.h>
#include <ralloc/engine/cache.h>
#include <ralloc/engine/collector.h>
#include <ralloc/engine/durability.h>
#include <ralloc/engine/evacuation.h>
#include <ralloc/engine/invariant.h>
#include <ralloc/engine/live.h>
#include <ralloc/engine/open.h>
#include <ralloc/engine/paging.h>
#include <ralloc/engine/process.h>
#include <ralloc/engine/sealed.h>
#include <ralloc/engine/sharing.h>

#endif
