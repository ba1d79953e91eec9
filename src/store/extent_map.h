#pragma once

#include <cstdint>
#include <limits>
#include <utility>
#include <vector>

#include <absl/container/btree_map.h>
#include <absl/container/btree_set.h>
#include <absl/functional/function_ref.h>

#include "store/extent.h"
#include "store/load.h"

namespace nearfs::store {

inline constexpr Range kWholeFile{.begin = 0, .end = std::numeric_limits<int64_t>::max()};

// One file's extents. A byte that none of them holds is missing. Not thread-safe.
class ExtentMap {
 public:
  // What edits have done that concerns the rest of the store.
  struct Effects {
    std::vector<Range> released;                 // Of the volume; no extent here uses it now.
    absl::btree_map<uint64_t, int64_t> weights;  // The change in each chunk's weight.
  };

  // Adds an extent as the index has it. That is not an edit.
  void Restore(Extent extent);

  // Replaces whatever lies in its range. It inherits `since` from the dirty bytes there.
  void Put(Extent extent);
  void Drop(Range range);
  // Cuts at the ends of `range` and calls `edit` on each extent inside. It must not move them.
  void Edit(Range range, absl::FunctionRef<void(Extent&)> edit);

  // Visits in order the extents that overlap `range`, uncut.
  void Visit(Range range, absl::FunctionRef<void(const Extent&)> visit) const;
  // Pointers last until the next edit.
  const Extent* At(uint64_t offset) const;
  const Extent* OldestUnsent() const;
  std::vector<Range> Gaps(Range range) const;
  std::vector<Range> Holes(Range range) const;

  // The lowest `since`, or kNoStamp if all is clean.
  Stamp OldestDirty() const { return dirty_.empty() ? kNoStamp : dirty_.begin()->first; }
  // The DDR that `bytes` more of dirty data belong in.
  uint32_t DdrFor(uint64_t bytes) const;

  size_t size() const { return extents_.size(); }
  size_t ddrs() const { return ddr_bytes_.size(); }
  bool any_sent() const { return sent_ > 0; }
  bool any_damaged() const { return damaged_ > 0; }
  const Load& load() const { return load_; }

  Effects TakeEffects() { return std::exchange(effects_, {}); }
  // Visits each offset whose row is out of date, with its extent or null, and forgets them.
  void TakeUnsaved(absl::FunctionRef<void(uint64_t offset, const Extent*)> visit);

 private:
  using Extents = absl::btree_map<uint64_t, Extent>;
  using ByAge = absl::btree_set<std::pair<Stamp, uint64_t>>;

  Extents::const_iterator FirstEndingAfter(uint64_t offset) const;
  std::vector<Extent> Cut(Range range);
  void Release(Range range, const std::vector<Extent>& gone);
  void InsertJoined(Extent extent);
  void Insert(Extent extent);
  Extent Remove(uint64_t offset);
  void Count(const Extent& extent, int64_t sign);

  Extents extents_;
  ByAge dirty_;
  ByAge unsent_;
  absl::btree_map<uint32_t, int64_t> ddr_bytes_;
  int64_t sent_ = 0;
  int64_t damaged_ = 0;
  Load load_;
  Effects effects_;
  absl::btree_map<uint64_t, bool> unsaved_;  // By offset: whether the index has a row there.
};

}  // namespace nearfs::store
