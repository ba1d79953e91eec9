#pragma once

#include <cstdint>

#include "store/extent.h"
#include "store/layout.h"

namespace nearfs::store {

// What some files take of the things that are rationed. Signed, to serve as a difference too.
struct Load {
  int64_t dirty_bytes = 0;
  // The blocks that dirty data keeps in use. A shared block counts for each of its extents.
  int64_t frozen_bytes = 0;
  int64_t dirty_row_bytes = 0;
  int64_t clean_row_bytes = 0;  // Only of rows that eviction can remove.

  static Load Of(const Extent& extent) {
    const auto row = static_cast<int64_t>(extent.RowBytes());
    if (!extent.dirty()) return {.clean_row_bytes = row};
    if (extent.kind == Extent::Kind::kHole) return {.dirty_row_bytes = row};
    return {.dirty_bytes = static_cast<int64_t>(extent.range.size()),
            .frozen_bytes = static_cast<int64_t>(Widen(extent.Footprint(), kBlockBytes).size()),
            .dirty_row_bytes = row};
  }

  void Add(const Load& other, int64_t times = 1) {
    dirty_bytes += times * other.dirty_bytes;
    frozen_bytes += times * other.frozen_bytes;
    dirty_row_bytes += times * other.dirty_row_bytes;
    clean_row_bytes += times * other.clean_row_bytes;
  }
};

// A clean extent is evicted with the chunk in which it begins, and adds this to its weight.
inline uint64_t ChunkOf(const Extent& extent) { return extent.range.begin / kChunkBytes; }
inline int64_t WeightOf(const Extent& extent) {
  return static_cast<int64_t>(extent.Footprint().size() + extent.RowBytes());
}

}  // namespace nearfs::store
