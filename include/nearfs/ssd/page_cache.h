#pragma once

#include <bitset>
#include <cstdint>
#include <functional>
#include <utility>

#include <absl/container/btree_map.h>
#include <absl/container/flat_hash_map.h>

#include "nearfs/base/range.h"
#include "nearfs/ssd/device.h"

namespace nearfs::ssd {

// The kernel's page cache, between a program's calls and the drive. It rounds to 4 KiB pages,
// gathers writes until they are written out, and serves the reads that it can. Ranges are
// addresses on the drive. Not thread-safe.
class PageCache {
 public:
  // Gets each request for the drive. None is larger than 1 MiB.
  using Issue = std::function<void(Request::Kind, Range)>;

  PageCache(uint64_t size_bytes, Issue issue) : size_bytes_(size_bytes), issue_(std::move(issue)) {}

  void Read(Range range);
  void Write(Range range);
  void WriteOut(Range range);
  // Forgets the pages, dirty or not.
  void Drop(Range range);

  bool dirty() const { return !dirty_.empty(); }

 private:
  static constexpr uint64_t kPageBytes = 4 * kKiB;
  static constexpr uint64_t kChunkBytes = 1 * kMiB;
  using Pages = std::bitset<kChunkBytes / kPageBytes>;
  struct Chunk {
    Pages cached;
    uint64_t last_use = 0;  // The value of `loaded_bytes_` then.
  };

  static Range ChunksOf(Range range);
  static Pages PagesOf(uint64_t chunk, Range range);
  // Makes the pages cached, and returns those that were not.
  Pages Load(uint64_t chunk, Pages pages);
  template <typename Visit>
  void TakeDirty(Range range, Visit visit);
  void IssueRuns(Request::Kind kind, uint64_t chunk, const Pages& pages) const;

  const uint64_t size_bytes_;
  const Issue issue_;
  absl::flat_hash_map<uint64_t, Chunk> chunks_;
  absl::btree_map<uint64_t, Pages> dirty_;
  uint64_t loaded_bytes_ = 0;
};

}  // namespace nearfs::ssd
