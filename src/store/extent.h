#pragma once

#include <cstdint>
#include <vector>

#include "nearfs/base/range.h"
#include "nearfs/store/store.h"

namespace nearfs::store {

inline constexpr Stamp kNoStamp{0};

// A run of a file's bytes that are alike in state and, if they are data, adjacent in the pool.
struct Extent {
  enum class Kind : uint8_t { kHole, kData, kLost };
  enum class Transit : uint8_t {
    kUnsent,
    kSent,
    kOvertaken,  // Unsent, while the bytes that it replaced are in a shipment.
  };

  Range range;
  Kind kind = Kind::kHole;

  // What the checksums cover: `range`, and perhaps more of its first and last page. That lets an
  // extent be cut anywhere without reading it.
  Range covered;
  uint64_t address = 0;             // Of `covered.begin`. Equal to it modulo a block, or `packed`.
  bool packed = false;              // It shares its block with other small files.
  std::vector<uint32_t> checksums;  // One for each page.

  Stamp stamp = kNoStamp;  // Of the newest change in it.
  Stamp since = kNoStamp;  // Of the oldest unacknowledged change that it holds or supersedes.
  uint32_t ddr = 0;        // The dirty data record of dirty data.

  // Not stored: a restart sends, and tries to read, everything again.
  Transit transit = Transit::kUnsent;
  bool damaged = false;

  bool dirty() const { return since != kNoStamp; }
  bool unsent() const { return dirty() && !damaged && transit != Transit::kSent; }
  bool in_pool() const { return kind == Kind::kData; }
  uint64_t AddressOf(uint64_t offset) const { return address + (offset - covered.begin); }

  // The part of the volume that it keeps in use. Extents of one page may share a block.
  Range Footprint() const;
  // About what it takes in the index.
  uint64_t RowBytes() const;

  // The same bytes, cut to `part`, which must overlap them.
  Extent Slice(Range part) const;

  bool CanJoin(const Extent& next) const;
  void Join(const Extent& next);

  // Gives up the bytes, which must be dirty, and remembers that they are owed.
  void Lose();
};

}  // namespace nearfs::store
