#pragma once

#include "cache/node.h"
#include "nearfs/store/store.h"

// Keeps st_blocks of a file that is changed locally close to what the origin will say. Where a
// sparse file's bytes are not cached, it errs upwards: programs take a low count to mean holes.
// Each function looks at the node and the store as they are before the change.
namespace nearfs::cache {

bool LooksSparse(const Attributes& attributes);
uint64_t SectorsAfterFilling(store::Store& store, const Node& node, Range range);
uint64_t SectorsAfterEmptying(store::Store& store, const Node& node, Range range);

}  // namespace nearfs::cache
