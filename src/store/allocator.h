#pragma once

#include <atomic>
#include <cstdint>
#include <deque>
#include <functional>
#include <utility>
#include <vector>

#include <absl/container/btree_map.h>
#include <absl/container/flat_hash_map.h>

#include "nearfs/base/mutex.h"
#include "nearfs/base/result.h"
#include "nearfs/store/disk.h"

namespace nearfs::store {

// Too few blocks are free just now. Never leaves the store: the caller makes room and retries.
inline constexpr int kPoolFull = ENOBUFS;

// The pool's free space, in one region for each core. None of it is stored: opening the store
// derives it from the extents. Thread-safe.
//
// Space that a record gives up is retired, not free: recovery could still need its bytes. It is
// freed when the epoch in which it was retired has been sealed.
class Allocator {
 public:
  // All of `pool` is free but for `used`, which is sorted, disjoint and made of whole sectors.
  // `on_free` is an Experiment's.
  Allocator(Volume& volume, Range pool, int regions, const std::vector<Range>& used,
            std::function<void(Range)> on_free = nullptr);

  // Runs of blocks that add up to `bytes`, from the core's own region while that lasts.
  Result<std::vector<Range>> TakeBlocks(unsigned core, uint64_t bytes);
  // A run of sectors within one block.
  Result<Range> TakeSectors(unsigned core, uint64_t bytes);
  // Gives up the blocks that TakeSectors has begun, so that they can become free.
  void StopPacking();

  // For space that no record has pointed at.
  void Free(Range range);

  // Call it once the record that gives the space up has been appended.
  void Retire(Range range);
  // Returns the epoch that has ended. They count from 1.
  uint64_t EndEpoch() { return epoch_++; }
  void FreeRetired(uint64_t through_epoch);

  uint64_t capacity_bytes() const { return pool_.size(); }
  uint64_t free_bytes() const { return free_bytes_; }
  uint64_t retired_bytes() const { return retired_bytes_; }
  uint64_t used_bytes() const;

 private:
  struct Region {
    Mutex mutex;
    absl::btree_map<uint64_t, uint64_t> runs ABSL_GUARDED_BY(mutex);  // From end to begin.
    // How much is free of blocks that small files share. They are reused when all of it is.
    absl::flat_hash_map<uint64_t, uint64_t> crumbs ABSL_GUARDED_BY(mutex);
    Range packing ABSL_GUARDED_BY(mutex);  // The rest of the block that is being shared out.
    std::deque<std::pair<uint64_t, Range>> retired ABSL_GUARDED_BY(mutex);  // With its epoch.
    uint64_t provisioned_end ABSL_GUARDED_BY(mutex) = 0;
    uint64_t small_bytes ABSL_GUARDED_BY(mutex) = 0;  // Taken by small writes since that moved.
  };

  template <typename Visit>
  void ForEachPart(Range range, Visit visit);
  bool Reserve(uint64_t bytes);
  Range TakeRun(Region& region, uint64_t most) ABSL_EXCLUSIVE_LOCKS_REQUIRED(region.mutex);
  void ExtendRunway(Region& region, Range run, Range taken)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(region.mutex);
  void FreeIn(Region& region, Range range) ABSL_EXCLUSIVE_LOCKS_REQUIRED(region.mutex);
  void AddRun(Region& region, Range run) ABSL_EXCLUSIVE_LOCKS_REQUIRED(region.mutex);

  Volume& volume_;
  const Range pool_;
  const uint64_t region_bytes_;
  const std::function<void(Range)> on_free_;
  std::vector<Region> regions_;
  std::atomic<uint64_t> free_bytes_ = 0;  // Never more than the regions' runs hold.
  std::atomic<uint64_t> retired_bytes_ = 0;
  std::atomic<uint64_t> epoch_ = 1;
};

}  // namespace nearfs::store
