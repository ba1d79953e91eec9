#pragma once

#include <atomic>
#include <cstdint>
#include <optional>
#include <vector>

#include "nearfs/base/mutex.h"
#include "nearfs/base/result.h"
#include "store/allocator.h"
#include "store/journals.h"

namespace nearfs::store {

// Makes records durable, and then makes that known. Thread-safe.
//
// The journals and the pool are one file, so one flush commits a record, its data and its whole
// chain. But recovery cannot tell that it happened, and verifies the data of every record that is
// not known to be committed. A seal tells it: written after one flush, and durable after the next.
// Only then may the blocks that those records gave up be reused.
class Committer {
 public:
  Committer(Volume& volume, const Checkpoint& checkpoint, Journals& journals, Allocator& allocator,
            Health& health, Counters& counters);

  // Joins a flush that covers the record, or starts one without waiting for those that do not.
  Status Commit(Link record);
  // Commits every record so far, and writes a seal. Touches nothing if both have been done.
  Status CommitAll();
  // Frees all space that has been retired so far, as a rule with two flushes.
  Status Reclaim();

  Positions committed() const;

  // Data that recovery would have to verify.
  void AddUnsealed(uint64_t bytes) { placed_bytes_ += bytes; }
  uint64_t unsealed_bytes() const;

 private:
  // What a flush covers.
  struct Coverage {
    uint64_t epoch = 0;
    uint64_t placed_bytes = 0;
    Positions heads;
  };

  // Waits for a flush to end, or runs one. Each journal may have one running, up to the volume's
  // limit.
  Status Advance(bool running_flush_will_do) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  Status Flush() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  Status WriteSeal() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Volume& volume_;
  Journals& journals_;
  Allocator& allocator_;
  Health& health_;
  Counters& counters_;
  const uint64_t store_id_;
  const uint64_t generation_;

  std::atomic<uint64_t> placed_bytes_ = 0;
  std::atomic<uint64_t> sealed_bytes_ = 0;

  mutable Mutex mutex_;
  CondVar flushed_;
  size_t running_ ABSL_GUARDED_BY(mutex_) = 0;
  Coverage started_ ABSL_GUARDED_BY(mutex_);
  Coverage durable_ ABSL_GUARDED_BY(mutex_);
  Coverage sealed_ ABSL_GUARDED_BY(mutex_);
  // While the newest seal is not durable: the last flush that began before it was written.
  std::optional<uint64_t> seal_written_after_ ABSL_GUARDED_BY(mutex_);
  uint64_t seals_written_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t freed_epoch_ ABSL_GUARDED_BY(mutex_) = 0;
};

// The seals on the volume that check out, of any generation.
std::vector<Seal> ReadSeals(Volume& volume, uint64_t store_id);

}  // namespace nearfs::store
