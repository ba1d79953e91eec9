#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include <absl/container/flat_hash_map.h>
#include <absl/functional/function_ref.h>

#include "nearfs/base/mutex.h"
#include "nearfs/base/result.h"
#include "nearfs/store/counters.h"
#include "store/file.h"
#include "store/index.h"

namespace nearfs::store {

// The working set: files in memory, each under its own lock. A file is read from the index when it
// is needed, and may be dropped once the index has all its changes. Thread-safe.
class FileTable {
 public:
  FileTable(const Index& index, uint64_t budget_bytes, Counters& counters)
      : index_(index), counters_(counters), budget_bytes_(budget_bytes), trim_at_(budget_bytes) {}

  // Both run `use` under the file's lock, also for an unknown file. It must not take another.
  Status View(FileId id, absl::FunctionRef<Status(const File&)> use);
  Status Edit(FileId id, absl::FunctionRef<Status(File&)> use);

  // Stages the changes of every Edit that began before this call, and then calls `write`. If that
  // fails the store must stop, since they will not be staged again. Calls must not overlap.
  Status Save(absl::FunctionRef<Status(Database::Batch&)> write);

  // Unsaved files keep it over its budget.
  bool wants_checkpoint() const { return wants_checkpoint_; }

 private:
  struct Slot {
    Mutex mutex;
    std::optional<File> file ABSL_GUARDED_BY(mutex);
    bool listed ABSL_GUARDED_BY(mutex) = false;  // Among its shard's `edited`.
    uint64_t memory_bytes ABSL_GUARDED_BY(mutex) = 0;
    uint64_t last_use ABSL_GUARDED_BY(mutex) = 0;
  };
  // A slot is in use as long as anything but `slots` points at it.
  using SlotPtr = std::shared_ptr<Slot>;

  // Locks are taken in this order: `mutex`, a slot's, `edited_mutex`.
  struct alignas(64) Shard {
    Mutex mutex;
    absl::flat_hash_map<FileId, SlotPtr> slots ABSL_GUARDED_BY(mutex);
    Mutex edited_mutex;
    std::vector<SlotPtr> edited ABSL_GUARDED_BY(edited_mutex);
  };

  Shard& ShardOf(FileId id) { return shards_[Raw(id) % shards_.size()]; }
  SlotPtr Find(FileId id);
  Status Use(FileId id, bool edits, absl::FunctionRef<Status(File&)> use);
  void Trim();

  const Index& index_;
  Counters& counters_;
  const uint64_t budget_bytes_;
  std::array<Shard, 61> shards_;
  std::atomic<uint64_t> clock_ = 0;
  std::atomic<uint64_t> memory_bytes_ = 0;
  std::atomic<uint64_t> trim_at_;
  std::atomic<bool> wants_checkpoint_ = false;
  Mutex trimming_;
  std::vector<SlotPtr> never_saved_;  // Only Save uses it.
};

}  // namespace nearfs::store
