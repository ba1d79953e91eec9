#pragma once

#include <cstdint>

#include "nearfs/base/range.h"

namespace nearfs::store {

// The unit of the pool. A page is the same span of a file.
inline constexpr uint64_t kBlockBytes = 4 * kKiB;
inline constexpr uint64_t kSectorBytes = 512;
// The unit of eviction: an aligned span of a file.
inline constexpr uint64_t kChunkBytes = 1 * kMiB;
// The volume starts with two seals of a block each. The journals follow, then the pool.
inline constexpr uint64_t kJournalsAddress = 2 * kBlockBytes;

// `range`, grown to multiples of `unit`.
constexpr Range Widen(Range range, uint64_t unit) {
  return {.begin = RoundDown(range.begin, unit), .end = RoundUp(range.end, unit)};
}

// How a store's size is shared out.
struct Layout {
  static Layout For(uint64_t size_bytes, int journals);

  uint64_t size_bytes = 0;
  int journals = 0;
  uint64_t journal_bytes = 0;  // Of each.
  Range pool;                  // Ends the volume.
  // What the index's rows may add up to. Its files get room for several times that.
  uint64_t row_bytes = 0;
};

// How much RocksDB may gather in memory, and so in its log, in a store of this size.
uint64_t WriteBufferBytes(uint64_t size_bytes);

}  // namespace nearfs::store
