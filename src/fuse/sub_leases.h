#pragma once

#include <array>
#include <atomic>
#include <string>
#include <string_view>
#include <vector>

#include <absl/container/flat_hash_map.h>

#include "nearfs/base/executor.h"
#include "nearfs/base/ids.h"
#include "nearfs/base/mutex.h"

namespace nearfs::fuse {

// Which attributes and names the kernel may still be using, and until when. Thread-safe.
class SubLeases {
 public:
  struct Outstanding {
    Instant until;  // After this, none is left.
    std::vector<std::string> names;
    std::vector<uint32_t> threads;  // That were given the answers.
  };

  explicit SubLeases(Executor& timers) : timers_(timers) {}

  // For the file's attributes, or for a name in it.
  void Note(FileId file, std::string_view name, Duration ttl, uint32_t thread);
  // What is left of a name's sub-lease.
  Duration Left(FileId directory, const std::string& name);
  Outstanding Of(FileId file);

 private:
  struct Leases {
    Instant until;
    absl::flat_hash_map<std::string, Instant> names;
    absl::flat_hash_map<uint32_t, Instant> threads;
  };
  struct Shard {
    Mutex mutex;
    absl::flat_hash_map<FileId, Leases> files ABSL_GUARDED_BY(mutex);
  };

  Shard& ShardOf(FileId file) { return shards_[Raw(file) % shards_.size()]; }
  void SchedulePurge();
  void Purge();

  Executor& timers_;
  std::array<Shard, 16> shards_;
  std::atomic<bool> purge_scheduled_ = false;
};

}  // namespace nearfs::fuse
