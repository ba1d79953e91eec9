#pragma once

#include <atomic>
#include <cstdint>
#include <vector>

#include <absl/container/btree_set.h>

#include "nearfs/base/mutex.h"
#include "store/file.h"
#include "store/layout.h"
#include "store/load.h"
#include "store/recency.h"

namespace nearfs::store {

// Sums up all files, in memory or not, and holds the limits on those sums. Thread-safe.
class Ledger {
 public:
  Ledger(const Layout& layout, uint64_t generation);

  // Counts a file that was in the index when the store was opened.
  void Restore(const File& file);
  // Counts what has happened to a file since it stood at `before`.
  void Post(const File& file, const File::Standing& before, const ExtentMap::Effects& effects);

  // Holds room for a write until it has been posted. False if write-back must come first.
  bool Reserve(const Load& load, bool urgent);
  void Unreserve(const Load& load) { Add(load, -1); }

  Load total() const;
  uint64_t pinned_bytes() const { return pinned_bytes_; }
  bool WantsWriteBack() const;
  // Whether all that is dirty would have been admitted.
  bool DirtyFits() const { return Admits(total(), /*urgent=*/true); }
  // Whether the index is more than `percent` full, and eviction can help.
  bool RowsExceed(int percent) const;

  std::vector<FileId> HeldFiles() const;
  // Clean extents, by the chunk that they begin in.
  Recency& chunks() { return chunks_; }
  // Files that may be forgotten, each as its chunk 0.
  Recency& bare_files() { return bare_files_; }

 private:
  void Add(const Load& load, int64_t times);
  bool Admits(const Load& load, bool urgent) const;
  void SetHeld(FileId file, bool held);

  const int64_t pool_bytes_;
  const int64_t row_bytes_;

  std::atomic<int64_t> dirty_bytes_ = 0;
  std::atomic<int64_t> frozen_bytes_ = 0;
  std::atomic<int64_t> dirty_row_bytes_ = 0;
  std::atomic<int64_t> clean_row_bytes_ = 0;
  std::atomic<uint64_t> pinned_bytes_ = 0;

  Recency chunks_;
  Recency bare_files_;
  mutable Mutex held_mutex_;
  absl::btree_set<FileId> held_ ABSL_GUARDED_BY(held_mutex_);
};

}  // namespace nearfs::store
